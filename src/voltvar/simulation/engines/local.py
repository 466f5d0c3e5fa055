"""The local engine: the feeder, the agents and the designer, stepped in one process."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from voltvar.results.rows import Decision, Solution
from voltvar.rules.ruleset import RuleSet
from voltvar.rules.substeps import Substeps
from voltvar.simulation.agents.host import Agents
from voltvar.simulation.designer.scenarios import DesignModel
from voltvar.simulation.designer.service import Designer
from voltvar.simulation.feeder.loop import FeederLoop
from voltvar.simulation.feeder.peers import Peers
from voltvar.simulation.feeder.plant import OpenDssPlant
from voltvar.simulation.messages import Message, Notice, Swap, encode
from voltvar.simulation.setup.plan import Plan
from voltvar.simulation.setup.site import Site


class LocalEngine(Peers):
    """Rules cross as the text that HELICS would carry, so both engines check them alike."""

    def __init__(self, site: Site, plan: Plan) -> None:
        self._plan, study, der_config = plan, site.study, site.der_config()
        self.feeder = FeederLoop(study, der_config, plan, OpenDssPlant(site, der_config, plan))
        self.agents = Agents(plan, plan.agents)
        self.designer = Designer(study, der_config, plan, DesignModel(Site.build(study)))
        self._for_designer: list[Message] = []
        self._for_feeder: list[Message | bytes] = []

    def start(self) -> None:
        """Make the first design."""
        self._deliver(self.designer.start())

    def run(self, after_step: Callable[[], Any] = lambda: None) -> None:
        for step in range(self._plan.first_step, self._plan.steps):
            self.feeder.step(step, self)
            after_step()
        self.feeder.take_messages(self)

    def close(self) -> None:
        self.designer.close()
        self.feeder.stop_recording()

    def messages(self) -> list[Message | bytes]:
        while self._for_designer:
            for reply in self.designer.receive(self._for_designer.pop(0)):
                self._deliver(reply)
        messages, self._for_feeder = self._for_feeder, []
        return [*messages, *self.agents.take_notices()]

    def send_swap(self, der: int, swap: Swap) -> None:
        self.agents.receive(encode(swap).encode())

    def send_readings(self, step: int, solution: Solution) -> None:
        self._decision = self.agents.step(
            solution.v_pu, solution.q_kvar, solution.measured, solution.offered_kw
        )

    def tell_designer(self, message: Message) -> None:
        self._for_designer.append(message)

    def decision(self, step: int) -> Decision:
        return self._decision

    def announce(self, substeps: Substeps) -> None:
        self.agents.use_substeps(substeps)

    def exchange(self, solution: Solution, *, restart: bool) -> Decision:
        return self.agents.follow(
            solution.v_pu, solution.q_kvar, solution.measured, solution.offered_kw, restart=restart
        )

    def _deliver(self, message: RuleSet | Notice) -> None:
        text = encode(message).encode()
        self._for_feeder.append(text)
        if isinstance(message, RuleSet):
            self.agents.receive(text)
