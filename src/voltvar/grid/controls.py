"""Regulators and switched capacitors: what they are, where they stand, and commands to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.errors import InputError, suggest
from voltvar.grid.context import DssContext


@dataclass(frozen=True)
class Regulator:
    """A RegControl with its tap changer, and the settings that it had when it was read."""

    element: str
    transformer: str  # with its class: Transformer or AutoTrans
    tap_winding: int
    tap_step: float  # pu
    neutral_tap: float  # pu; the middle of the range, which OpenDSS numbers 0
    most_taps: int  # each way from neutral
    setpoint_v: float  # on the relay's side of the voltage transformer
    band_v: float
    target_v: float  # the setpoint on the line's side
    bus: str
    delay_s: float
    tap_delay_s: float  # between the steps of one move
    locked: bool  # maxtapchange=0

    @property
    def name(self) -> str:
        return self.element.lower()


@dataclass(frozen=True)
class Capacitor:
    """A bank that a CapControl switches."""

    element: str
    control: str
    steps: int

    @property
    def name(self) -> str:
        return self.element.lower()


class TapsAndCapacitors:
    """The taps and capacitor steps that the model's controls move.

    Their state is one vector of *positions*: each tap in pu, then each capacitor step as 0 or 1.
    `numbers` turns that into one whole number for each of `names`.
    """

    def __init__(self, engine: DssContext) -> None:
        self._engine = engine
        self.regulators = [_regulator(engine, name) for name in engine.names("RegControl")]
        banks = (_capacitor(engine, name) for name in engine.names("CapControl"))
        self.capacitors = list({bank.name: bank for bank in banks}.values())
        self.each: list[Regulator | Capacitor] = [*self.regulators, *self.capacitors]
        #: Such as ``regcontrol.reg1`` and ``capacitor.c1``.
        self.names = [device.name for device in self.each]
        self._taps = {(r.transformer, r.tap_winding): r.tap_step for r in self.regulators}
        order = list(self._taps)
        self._tap_of = [order.index((r.transformer, r.tap_winding)) for r in self.regulators]
        self._first_steps = np.cumsum([len(order), *(c.steps for c in self.capacitors)]).tolist()
        self._tap_steps = np.array(list(self._taps.values()))
        every = engine.dss.Transformers.AllNames() if order else ()
        self._transformer_numbers = {f"Transformer.{n}": i + 1 for i, n in enumerate(every)}

    def positions(self) -> Floats:
        """Return each tap in pu, then each capacitor step as 0 or 1."""
        values = [self._tap(*tap) for tap in self._taps]
        for bank in self.capacitors:
            values += self._states(bank)
        return np.array(values, dtype=np.float64)

    def numbers(self, positions: Floats) -> Ints:
        """Return each regulator's tap number and each bank's closed steps, along the last axis."""
        numbers = np.empty((*positions.shape[:-1], len(self.names)), dtype=np.intp)
        for i, (each, tap) in enumerate(zip(self.regulators, self._tap_of, strict=True)):
            numbers[..., i] = np.round((positions[..., tap] - each.neutral_tap) / each.tap_step)
        for i, bank in enumerate(self.capacitors):
            steps = positions[..., self._first_steps[i] : self._first_steps[i] + bank.steps]
            numbers[..., len(self.regulators) + i] = steps.sum(axis=-1)
        return numbers

    def moved(self, positions: Floats, numbers: Mapping[str, int]) -> Floats:
        """Return ``positions`` with some devices at other tap numbers or counts of closed steps."""
        moved, now = positions.copy(), self.numbers(positions)
        for name, number in numbers.items():
            i = self._index(name)
            if i < len(self.regulators):
                moved[self._tap_of[i]] += (number - now[i]) * self.regulators[i].tap_step
            elif number != now[i]:
                first, end = self._first_steps[i - len(self.regulators) :][:2]
                moved[first:end] = np.arange(end - first) < number
        return moved

    def move_to(self, positions: Floats) -> None:
        now = self.positions()
        if np.array_equal(positions, now):
            return
        for i, (transformer, winding) in enumerate(self._taps):
            if positions[i] != now[i]:
                self._engine.edit(transformer, f"wdg={winding} tap={float(positions[i])}")
        for bank, first in zip(self.capacitors, self._first_steps, strict=False):
            steps = slice(first, first + bank.steps)
            if not np.array_equal(positions[steps], now[steps]):
                self._switch(bank, positions[steps].astype(int).tolist())
        self._engine.dss.YMatrix.SystemYChanged(True)

    def tap_operations(self, before: Floats, after: Floats) -> int:
        """Return how many single tap steps lie between two positions."""
        return int(np.rint(abs(after - before)[: len(self._taps)] / self._tap_steps).sum())

    def capacitor_operations(self, before: Floats, after: Floats) -> int:
        """Return how many capacitor steps are switched between two positions."""
        return int(abs(after - before)[len(self._taps) :].sum())

    def edit(self, device: str, changes: str) -> None:
        """Change properties of a device's control. Nothing moves yet."""
        i = self._index(device)
        if i < len(self.regulators):
            self._engine.edit(self.regulators[i].element, changes)
            return
        bank = self.capacitors[i - len(self.regulators)]
        states = self._states(bank)
        self._engine.edit(bank.control, changes)
        if not any(states):  # any edit of a CapControl closes its bank's switch
            self._switch(bank, states)

    def _index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(
                f"the model has no regulator or switched capacitor '{name}'",
                remedy=suggest(name, self.names),
            )
        return self.names.index(name)

    def _tap(self, transformer: str, winding: int) -> float:
        number = self._transformer_numbers.get(transformer)
        if not number:  # an AutoTrans has no interface by number
            self._engine.select(transformer)
            return float(self._engine.items("taps")[winding - 1])
        library = self._engine.dss.dss_lib
        library.Transformers_Set_idx(number)
        library.Transformers_Set_Wdg(winding)
        return float(library.Transformers_Get_Tap())

    def _states(self, bank: Capacitor) -> list[int]:
        dss = self._engine.dss
        dss.Capacitors.Name(bank.element.split(".", 1)[1])
        closed = not dss.CktElement.IsOpen(1, 0)
        return [int(state) * closed for state in dss.Capacitors.States()]

    def _switch(self, bank: Capacitor, states: list[int]) -> None:
        self._engine.command(f'{"close" if any(states) else "open"} "{bank.element}" 1')
        self._engine.edit(bank.element, f"states={states}")


def _regulator(engine: DssContext, element: str) -> Regulator:
    engine.select(element)
    transformer, winding = engine.text("transformer"), int(engine.number("tapwinding"))
    keys = ("vreg", "band", "ptratio", "delay", "tapdelay", "maxtapchange")
    setpoint_v, band_v, ratio, delay_s, tap_delay_s, most_at_once = map(engine.number, keys)
    name = transformer.lower().removeprefix("transformer.").removeprefix("autotrans.")
    is_auto = f"AutoTrans.{name}" in engine.names("AutoTrans")
    transformer = f"{'AutoTrans' if is_auto else 'Transformer'}.{name}"
    engine.edit(transformer, f"wdg={winding}")
    engine.select(transformer)
    lowest, highest, count = map(engine.number, ("mintap", "maxtap", "numtaps"))
    return Regulator(
        element=element,
        transformer=transformer,
        tap_winding=winding,
        tap_step=(highest - lowest) / max(count, 1) or 1.0,
        neutral_tap=(highest + lowest) / 2,
        most_taps=int(count) // 2 if highest > lowest else 0,
        setpoint_v=setpoint_v,
        band_v=band_v,
        target_v=setpoint_v * ratio,
        bus=engine.dss.CktElement.BusNames()[winding - 1].split(".")[0].lower(),
        delay_s=delay_s,
        tap_delay_s=tap_delay_s,
        locked=not most_at_once,
    )


def _capacitor(engine: DssContext, control: str) -> Capacitor:
    engine.select(control)
    name = engine.text("capacitor").lower().removeprefix("capacitor.")
    engine.dss.Capacitors.Name(name)
    return Capacitor(f"Capacitor.{name}", control, engine.dss.Capacitors.NumSteps())
