"""Central dispatch, the yardstick for local rules: it sees every voltage and acts a step later."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from voltvar.analysis.floor import Dispatcher
from voltvar.arrays import Floats
from voltvar.grid.linear import LinearModel
from voltvar.results.rows import Decision, Solution
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.substeps import Substeps
from voltvar.rules.volt_watt import VoltWattLimiter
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
#: A change in the kW that a kvar displaces, from which the dispatch is set up anew.
_SLOPE_CHANGE = 0.05


class CentralController:
    """Solves the bounded least squares on a model linearized at the feeder's present solution."""

    def __init__(self, site: Site) -> None:
        self._feeder, self._target_pu = site.feeder, site.study.design.target_pu
        self._dispatcher: Dispatcher | None = None
        self._kw_per_kvar: Floats = np.zeros(len(site.feeder.ders))

    def renew(self) -> None:
        """Linearize again at the next call."""
        self._dispatcher = None

    def __call__(
        self,
        monitored_pu: Floats,
        q_kvar: Floats,
        inject_kvar: Floats | None = None,
        absorb_kvar: Floats | None = None,
        offered_kw: Floats | None = None,
    ) -> Floats:
        """Return the next setpoints. ``offered_kw`` is the output before vars displace any."""
        slope = self._kw_per_kvar
        if offered_kw is not None:
            # Where the lost watts work against the vars, leaving them out only slows the search.
            slope = self._feeder.capability.displaced_kw_per_kvar(offered_kw, q_kvar)
            slope *= q_kvar * offered_kw < 0
        if self._dispatcher is None:
            self._model = LinearModel(self._feeder)
        if self._dispatcher is None or abs(slope - self._kw_per_kvar).max() > _SLOPE_CHANGE:
            model, self._kw_per_kvar = self._model, slope
            x = model.x + model.r * slope if slope.any() else model.x
            self._dispatcher = Dispatcher(x, self._feeder.capability.kvar_max, self._target_pu)
        seen_pu = np.nan_to_num(monitored_pu, nan=self._target_pu)  # a dead bus asks for nothing
        v0_pu = seen_pu - self._dispatcher.x @ q_kvar
        return self._dispatcher.solve(v0_pu, inject_kvar, absorb_kvar)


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
        self._volt_watt = VoltWattLimiter.of(site.feeder.nameplates)
        self._period_s = plan.step_s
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
        self._period_s = substeps.length_s

    def send_readings(self, step: int, solution: Solution) -> None:
        self._solution = solution

    def decision(self, step: int) -> Decision:
        self._step = step + 1
        if step % self._period == 0:
            self._controller.renew()
        return self._decide(self._solution, dispatch=True)

    def exchange(self, solution: Solution, *, restart: bool) -> Decision:
        """Within a step only Volt/Watt acts, unless everything is to come to rest."""
        return self._decide(solution, dispatch=self._plan.settle)

    def _decide(self, solution: Solution, *, dispatch: bool) -> Decision:
        q_next_kvar, zeros, limit_kw = solution.q_set_kvar, self._zeros, None
        if dispatch and solution.converged:
            online = 1 if solution.measured is None else solution.measured
            # The limits are this step's. The next step's are not known in time.
            least_kvar, most_kvar = (online * side for side in self._plant.var_limits())
            limited_kw = 0.0 if solution.limited_kw is None else solution.limited_kw
            q_next_kvar = self._controller(
                solution.monitored_pu,
                solution.q_kvar,
                most_kvar,
                None if np.array_equal(least_kvar, -most_kvar) else -least_kvar,
                solution.offered_kw - limited_kw,
            )
        if self._volt_watt:  # each inverter's own, as under any rule
            limit_kw = self._volt_watt.update(solution.v_pu, self._period_s, solution.offered_kw)
        return Decision(q_next_kvar, zeros, zeros, zeros, solution.v_pu, limit_kw)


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
