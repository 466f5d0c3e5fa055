"""The plant's regulators, capacitors, lines and transformers: pushes to them, and their record."""

from __future__ import annotations

from collections.abc import Mapping

from voltvar.arrays import Floats
from voltvar.grid.device_commands import command_device
from voltvar.grid.feeder import Feeder
from voltvar.grid.loading import Loading
from voltvar.results.rows import EquipmentState
from voltvar.rules.declarations import SettingValue


class Equipment:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._loading = feeder, Loading(feeder.engine)
        self._moves: list[Floats] = [feeder.positions]
        feeder.on_move = lambda _, positions: self._moves.append(positions)

    def command(self, device: str, settings: Mapping[str, SettingValue], *, first: bool) -> None:
        """Give a device new settings. In the ``first`` step they may say where it starts.

        Raises:
            InputError: There is no such device, or it takes no such setting. Nothing changed.
        """
        feeder = self._feeder
        if start := command_device(feeder.devices, device, settings, may_place=first):
            feeder.set_positions(feeder.devices.moved(feeder.positions, start))
            self._moves = [feeder.positions]

    def state(self, *, converged: bool) -> EquipmentState:
        """Return the last solution's worst loading, and the moves since the last call."""
        devices, positions = self._feeder.devices, list[tuple[str, int]]()
        while self._moves:
            positions += zip(
                devices.names, devices.numbers(self._moves.pop(0)).tolist(), strict=True
            )
        return EquipmentState(positions, *(self._loading.worst() if converged else ()))
