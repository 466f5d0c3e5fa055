"""A mapping's patterns, spelt out for each voltage and each DER."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from voltvar.errors import InputError, suggest
from voltvar.study.mapping import UNIT_SIZES, Delivered, Mapping, Power, Setpoints, Signal


@dataclass(frozen=True)
class Metered:
    """Something that has a value of its own: a DER, a node, or a pair of terminals."""

    name: str
    #: What else its patterns may mention, such as ``bus``.
    words: dict[str, str] = field(default_factory=dict)
    node_index: int | None = None  # among its bus's nodes
    base_v: float | None = None


@dataclass(frozen=True)
class Terminal:
    """A voltage. A model knows the nodes that it is across, and a problem file does not."""

    whole: Metered
    nodes: tuple[Metered, ...] = ()


@dataclass(frozen=True)
class Tap:
    """Where one value is. Multiplied by ``scale`` it is in pu, or in kW or kvar generated."""

    name: str
    key: str
    type: str
    index: int | None  # in a vector; None is the sum
    id: str | None
    scale: float
    imag_key: str | None = None


class Span(NamedTuple):
    """A voltage in pu: the magnitude of one tap, or of the difference of two, times ``scale``."""

    name: str
    taps: tuple[int, ...]
    scale: float


class Wiring:
    def __init__(
        self, mapping: Mapping, terminals: Sequence[Terminal], ders: Sequence[Metered], prefix: str
    ) -> None:
        self._prefix = prefix
        self.voltages, self.spans = self._voltages(mapping, terminals)
        self.setpoints = self._powers("setpoints", mapping.setpoints, ders)
        self.delivered = self._powers("delivered", mapping.delivered, ders)
        self.power = self._powers("power", mapping.power, ders)
        #: The type of each key that is read, and of each that is published.
        self.inputs = _types([*self.voltages, *self.delivered, *self.power])
        self.outputs = _types(self.setpoints)
        self._check_setpoints()

    def _voltages(
        self, mapping: Mapping, terminals: Sequence[Terminal]
    ) -> tuple[list[Tap], list[Span]]:
        signal, spans = mapping.voltages, []
        metered_items: dict[str, tuple[int, Metered]] = {}
        for terminal in terminals:
            whole = terminal.whole
            parts = terminal.nodes if signal.are_phasors and terminal.nodes else (whole,)
            taps = tuple(
                metered_items.setdefault(p.name, (len(metered_items), p))[0] for p in parts
            )
            # Line to line, the nominal voltage is √3 or 2 times the nodes' own.
            scale = (parts[0].base_v or 1) / (whole.base_v or 1)
            spans.append(Span(whole.name, taps, scale))
        voltages = self._taps(
            "voltages", signal, [metered for _, metered in metered_items.values()]
        )
        return voltages, spans

    def _powers(
        self, section: str, signal: Setpoints | Delivered | Power | None, ders: Sequence[Metered]
    ) -> list[Tap]:
        if not signal:
            return []
        sign = 1 if signal.sign == "generator" else -1
        return [replace(t, scale=sign * t.scale) for t in self._taps(section, signal, ders)]

    def _taps(
        self, section: str, signal: Signal[Any], metered_items: Sequence[Metered]
    ) -> list[Tap]:
        by_name = {name.lower(): place for name, place in signal.by_name.items()}
        known = {metered.name.lower() for metered in metered_items}
        for name in signal.by_name:
            if name.lower() not in known:
                raise InputError(
                    f"'{name}' is not among those that the run uses",
                    place=f"{section}.by_name",
                    remedy=suggest(name, [metered.name for metered in metered_items]),
                )
        taps: dict[tuple[object, ...], Tap] = {}
        for order, metered in enumerate(metered_items):
            own = by_name.get(metered.name.lower())
            place = signal.model_copy(update=own.model_dump(exclude_none=True)) if own else signal
            try:
                tap = self._tap(place, metered, order)
            except InputError as error:
                raise InputError(error.cause, place=section, remedy=error.remedy) from None
            first = taps.setdefault((tap.key, tap.index, tap.id and tap.id.lower()), tap)
            if first is not tap:
                raise InputError(
                    f"{first.name} and {tap.name} have the same place on '{tap.key}'",
                    place=section,
                    remedy="Tell them apart with {name} in `key` or `id`, or with `index`.",
                )
        return list(taps.values())

    def _tap(self, place: Signal[Any], metered: Metered, order: int) -> Tap:
        words = {**metered.words, "name": metered.name, "prefix": self._prefix}

        def spell(pattern: str) -> str:
            for word in re.findall(r"\{(\w*)\}", pattern):
                if word not in words:
                    cause = f"{{{word}}} stands for nothing in the case of {metered.name}"
                    raise InputError(cause, remedy=suggest(word, words))
            return re.sub(r"\{(\w*)\}", lambda match: words[match[1]], pattern)

        if not place.key or (place.is_vector and place.index is None):
            raise InputError(
                f"there is no `{'index' if place.key else 'key'}` for {metered.name}",
                remedy="Give one for all, or its own under `by_name`.",
            )
        if place.index == "node" and metered.node_index is None:
            raise InputError(
                f"`index: node` cannot be used for {metered.name}, which is not one known node",
                remedy="Give its own index under `by_name`. A voltage across two nodes needs "
                "phasors, or leave it out with `monitored`.",
            )
        index = place.index
        if isinstance(index, str):
            index = {"order": order, "node": metered.node_index, "sum": None}[index]
        scale = UNIT_SIZES.get(place.unit, 1.0)
        if place.unit in ("v", "kv"):
            base_v = getattr(place, "base_v", None) or metered.base_v
            if not base_v:
                raise InputError(
                    f"a problem file does not say how many volts 1 pu is at {metered.name}",
                    remedy="Give `base_v`, for all or under `by_name`.",
                )
            scale /= base_v
        imag_key = getattr(place, "imag_key", None)
        own_id = spell(place.id or "{name}") if place.has_ids else None
        imag_key = imag_key and spell(imag_key)
        return Tap(metered.name, spell(place.key), place.type, index, own_id, scale, imag_key)

    def _check_setpoints(self) -> None:
        for key in self.outputs.keys() & self.inputs.keys():
            raise InputError(
                f"'{key}' is both published and read",
                place="setpoints",
                remedy="Give the key that the other simulator subscribes to.",
            )
        indices: dict[str, set[int]] = {}
        for tap in self.setpoints:
            if tap.index is not None:
                indices.setdefault(tap.key, set()).add(tap.index)
        for key, used in indices.items():
            if max(used) >= len(used):
                raise InputError(
                    f"no DER has the index {min(set(range(len(used))) - used)} on '{key}'",
                    place="setpoints",
                    remedy="Number them from 0, with no gaps.",
                )


def _types(taps: Sequence[Tap]) -> dict[str, str]:
    types: dict[str, str] = {}
    for tap in taps:
        for key in filter(None, (tap.key, tap.imag_key)):
            if types.setdefault(key, tap.type) != tap.type:
                raise InputError(
                    f"'{key}' is given the types {types[key]} and {tap.type}",
                    remedy="Give it one `type` throughout.",
                )
    return types
