"""The designer federate: trains rules, and pushes them to the agents as messages.

It follows the feeder's messages and not its every step. Sitting just before the feeder's horizon,
it lets the others run up to there, and holds them there until the rules that are due have gone out.
"""

from __future__ import annotations

from dataclasses import replace

from threadpoolctl import threadpool_limits

from voltvar.results.folder import RunFolder
from voltvar.results.rewinding import refuse_if_past
from voltvar.rules.ruleset import RuleSet
from voltvar.simulation.designer.scenarios import DesignModel
from voltvar.simulation.designer.service import Designer
from voltvar.simulation.external.site import open_site
from voltvar.simulation.messages import Horizon, Notice, decode, encode
from voltvar.simulation.setup.site import Site
from voltvar.study.loader import load_study

from .runtime import Context, serve


def work(context: Context) -> None:
    plan, link = context.plan, context.join()
    refuse_if_past(RunFolder(plan.out), plan.resume_step)  # before it replaces saved designs
    threadpool_limits(1)
    study = load_study(plan.study)
    site = open_site(study)
    designer = Designer(
        study, site.der_config(), plan, DesignModel(site) if isinstance(site, Site) else site
    )

    def send(message: RuleSet | Notice) -> None:
        link.send(f"{plan.prefix}feeder/messages", encode(message))
        if isinstance(message, RuleSet):
            for host, indices in plan.hosts().items():
                own = RuleSet(tuple(replace(message.ders[i], safe=None) for i in indices))
                own = replace(own, version=message.version, from_s=message.from_s)
                link.send(f"{plan.prefix}{host}/messages", encode(own))

    context.watchdog.enter("training")
    first = designer.start()
    link.initialize([f"{plan.prefix}feeder"])
    send(first)
    link.execute()
    if study.federation.plant or plan.settle:
        link.advance(0)  # the first message then comes after time 0, so do not hold it there
    while designer.horizon < plan.steps:
        message = decode(link.wait_for_command())
        context.watchdog.enter("training")
        for reply in designer.receive(message):
            send(reply)
        if isinstance(message, Horizon):
            link.advance(message.step - 1 - plan.first_step)
    designer.close()
    link.leave()


if __name__ == "__main__":
    serve(work, __doc__)
