"""The agent federate: inverter agents that read their own voltages and publish their setpoints."""

from __future__ import annotations

from voltvar.errors import InputError, suggest
from voltvar.simulation.agents.host import Agents
from voltvar.simulation.messages import encode

from .agent_link import AgentLink
from .runtime import Context, serve
from .substep_slots import following_time, settling_time


def work(context: Context) -> None:
    plan, link = context.plan, context.join()
    host, hosts = link.name.removeprefix(plan.prefix), plan.hosts()
    if host not in hosts:
        raise InputError(f"the plan has no agent federate '{host}'", remedy=suggest(host, hosts))
    agents = Agents(plan, [plan.agents[index] for index in hosts[host]])
    feeder = AgentLink(link, agents, plan.prefix, host, len(hosts[host]))
    link.initialize([f"{plan.prefix}feeder"])
    link.execute()
    for step in range(plan.steps - plan.first_step):
        if agents.rests_before_step:
            feeder.answer_within(step, settling_time)
        feeder.answer_step(step)
        if agents.substeps.follow_step:
            feeder.answer_within(step, following_time)
        for notice in agents.take_notices():
            link.send(f"{plan.prefix}feeder/messages", encode(notice))
    link.advance(plan.steps - plan.first_step)  # the feeder leaves first, with the last setpoints
    link.leave()


if __name__ == "__main__":
    serve(work, __doc__)
