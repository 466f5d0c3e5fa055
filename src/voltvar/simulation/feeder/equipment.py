"""The plant's regulators, capacitors, lines and transformers: pushes to them, and their record."""

from __future__ import annotations

from collections.abc import Mapping

from voltvar.arrays import Floats
from voltvar.errors import InputError
from voltvar.grid.feeder import Feeder
from voltvar.grid.loading import Loading
from voltvar.results.rows import EquipmentState
from voltvar.rules.declarations import SettingValue
from voltvar.rules.device_settings import device_command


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
        feeder, devices = self._feeder, self._feeder.devices
        banks = {bank.control.lower(): bank.name for bank in devices.capacitors}
        name = banks.get(device.lower(), device.lower())
        if name not in devices.names:
            raise InputError("the model has no such RegControl or switched capacitor")
        changes, start = device_command(name, settings)
        if start is not None and not first:
            raise InputError("only the first push can say where it starts")
        devices.edit(name, changes)
        if start is not None:
            feeder.set_positions(devices.moved(feeder.positions, {name: start}))
            self._moves = [feeder.positions]

    def state(self, *, converged: bool) -> EquipmentState:
        """Return the last solution's worst loading, and the moves since the last call."""
        devices, positions = self._feeder.devices, list[tuple[str, int]]()
        while self._moves:
            positions += zip(
                devices.names, devices.numbers(self._moves.pop(0)).tolist(), strict=True
            )
        return EquipmentState(positions, *(self._loading.worst() if converged else ()))
