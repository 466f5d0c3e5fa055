"""Generators that hold their voltage, which OpenDSS cannot solve on a bus that is cut off."""

from __future__ import annotations

from voltvar.grid.context import DssContext
from voltvar.grid.network import Network

_HOLDS_VOLTAGE, _CONSTANT_POWER = 3, 1


class VoltageHolders:
    """While one is cut off it runs at constant power, which gives nothing at no voltage."""

    def __init__(self, engine: DssContext) -> None:
        self._engine = engine
        self._elements = [
            name
            for name in engine.names("Generator")
            if engine.numbers(name, "model") == [_HOLDS_VOLTAGE]
        ]
        self.hold_only_where_fed()

    def hold_only_where_fed(self) -> None:
        """Call it whenever the circuit has been switched."""
        engine = self._engine
        if not self._elements:
            return
        engine.build_admittance()
        network = Network(engine)
        for element in filter(engine.is_enabled, self._elements):
            is_fed = network.has_voltage_source[network.index(engine.conductors(element)[0])]
            engine.edit(element, f"model={_HOLDS_VOLTAGE if is_fed else _CONSTANT_POWER}")
