"""Central dispatch, the yardstick for local rules: it sees every voltage and acts a step later."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voltvar.analysis.floor import Dispatcher
from voltvar.arrays import Floats
from voltvar.grid.linear import LinearModel
from voltvar.results.rows import Decision, Solution
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.substeps import Substeps
from voltvar.simulation.designer.scenarios import DesignModel
from voltvar.simulation.designer.service import Designer
from voltvar.simulation.feeder.loop import FeederLoop
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.feeder.plant import OpenDssPlant
from voltvar.simulation.feeder.schedule import period_steps
from voltvar.simulation.messages import Message, Notice, Request, Swap
from voltvar.simulation.setup.plan import Plan
from voltvar.simulation.setup.site import Site

CENTRAL = "central"
_STAND_IN = "untrained"
_STEPS_AT_ONCE = 64


class CentralController:
    """Solves the bounded least squares on a model linearized at the feeder's present solution."""

    def __init__(self, site: Site) -> None:
        self._feeder, self._target_pu = site.feeder, site.study.design.target_pu
        self._dispatcher: Dispatcher | None = None

    def renew(self) -> None:
        """Linearize again at the next call."""
        self._dispatcher = None

    def __call__(
        self, monitored_pu: Floats, q_kvar: Floats, available_kvar: Floats | None = None
    ) -> Floats:
        if self._dispatcher is None:
            x = LinearModel(self._feeder).x
            self._dispatcher = Dispatcher(x, self._feeder.capability.kvar_max, self._target_pu)
        seen_pu = np.nan_to_num(monitored_pu, nan=self._target_pu)  # a dead bus asks for nothing
        return self._dispatcher.solve(seen_pu - self._dispatcher.x @ q_kvar, available_kvar)


class _CentralPeers(Peers):
    """The controller in the agents' place. There is no rule to swap.

    A designer runs only for designed devices. It takes the DERs for integrators, which come
    closest to central dispatch.
    """

    def __init__(self, site: Site, plan: Plan, plant: OpenDssPlant) -> None:
        self._plan, self._plant, self._step = plan, plant, 0
        self._designer: Designer | None = None
        self._replies: list[RuleSet | Notice] = []
        if site.designed:
            copy = Site.build(site.study.model_copy(update={"rule": _STAND_IN}))
            self._designer = Designer(copy.study, copy.der_config(), plan, DesignModel(copy))
            self._replies.append(self._designer.start())
        self._controller, self._period = CentralController(site), period_steps(site.study)
        self._available_kvar = _available_kvar(site, plan)
        self._now_kvar = next(self._available_kvar)
        self._zeros = np.zeros(len(plan.agents))

    def messages(self) -> list[Message]:
        notices: list[Message] = []
        while self._replies:
            reply = self._replies[0]
            if isinstance(reply, Notice):
                notices.append(reply)
            elif self._plan.step_at(reply.from_s) <= self._step:
                self._plant.command_devices(self._step, reply.devices)
            else:
                break
            self._replies.pop(0)
        return notices

    def send_swap(self, der: int, swap: Swap) -> None:
        pass

    def tell_designer(self, message: Message) -> None:
        if isinstance(message, Request):
            message = replace(message, rules=(_STAND_IN,) * len(message.rules))
        if self._designer:
            self._replies += self._designer.receive(message)

    def announce(self, substeps: Substeps) -> None:
        pass

    def send_readings(self, step: int, solution: Solution) -> None:
        self._solution = solution

    def decision(self, step: int) -> Decision:
        self._step = step + 1
        if step % self._period == 0:
            self._controller.renew()
        decision = self.exchange(self._solution, restart=False)
        self._now_kvar = next(self._available_kvar, self._now_kvar)
        return decision

    def exchange(self, solution: Solution, *, restart: bool) -> Decision:
        q_next_kvar, zeros = solution.q_set_kvar, self._zeros
        if solution.converged:
            online = 1 if solution.measured is None else solution.measured
            q_next_kvar = self._controller(
                solution.monitored_pu, solution.q_kvar, self._now_kvar * online
            )
        return Decision(q_next_kvar, zeros, zeros, zeros, solution.v_pu)


def run_central(site: Site, plan: Plan) -> None:
    """Step a run whose folder has been begun, with no agents."""
    plan, der_config = replace(plan, rule_names=(CENTRAL,)), site.der_config()
    plant = OpenDssPlant(site, der_config, plan)
    loop, peers = FeederLoop(site.study, der_config, plan, plant), _CentralPeers(site, plan, plant)
    try:
        for step in range(plan.steps):
            loop.step(step, peers)
    finally:
        loop.stop_recording()


def _available_kvar(site: Site, plan: Plan) -> Iterator[Floats]:
    """Yield what each inverter can give at each step. The next step's is not known in time."""
    on = None
    for first in range(0, plan.steps, _STEPS_AT_ONCE):
        steps = np.arange(first, min(first + _STEPS_AT_ONCE, plan.steps))
        block = site.conditions.at(plan.start_s + steps * plan.step_s, on)
        on = block.on[-1]
        yield from np.minimum(-block.least_kvar, block.most_kvar)
