"""Which of a file's channels make the profile. In doubt it stops, and names the choices."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from voltvar.errors import InputError, name_some
from voltvar.inputs.paths import fold
from voltvar.profiles.account import Account
from voltvar.profiles.channel_names import ChannelNames
from voltvar.profiles.channels import (
    IRRADIANCE,
    Channel,
    Flow,
    Quantity,
    names_quantity,
    owner,
    symbol,
)
from voltvar.profiles.headings import without_unit, words
from voltvar.profiles.profile import element_key
from voltvar.profiles.series import Series, describe_channels
from voltvar.profiles.source import ProfileFile, Role

_FLOWS = {
    "load": (Flow.IMPORT, Flow.CONSUMPTION),
    "solar": (Flow.GENERATION, Flow.EXPORT),
}
_DIRECTIONS = ("net", "import", "export")
# Channels that differ by one of these are different quantities, not different customers.
_ASPECTS = IRRADIANCE - {"irradiance"} | {
    *("beam", "diffuse", "direct", "global", "reflected", "dc", "ac", "net", "total", "sum"),
    *("delivered", "received", "min", "max", "avg", "mean", "forecast", "actual", "peak", "limit"),
    *("maximum", "minimum", "average", "setpoint", "rated", "expected", "battery", "grid", "self"),
    *("gesamt", "summe", "totale", "etr", "etrn", "clearsky", "estimated", "predicted", "baseline"),
}
_PARTS = {"phase", "tariff", "tarif", "rate"}  # of one meter's total
_TARIFFS = {"t1", "t2", "t3", "ht", "nt", "hp", "hc", "day", "night"}
_TOTALS = {"total", "sum", "summe", "all", "gesamt"}


class Selection:
    """``channels`` are the file's, with any doubt about their quantities settled."""

    def __init__(
        self,
        channels: Sequence[Channel],
        source: ProfileFile,
        role: Role,
        elements: Collection[str],
        solar_apart: bool,
        account: Account,
    ) -> None:
        self._source, self._role, self._account = source, role, account
        self._elements, self._solar_apart = elements, solar_apart
        self.channels = list(channels)
        self._names = ChannelNames(channels, source.file)
        self._by_meter = any(channel.meter for channel in channels)
        self._read_symbols()
        self._stated_kvar: set[int] = set()
        if source.kvar_column and fold(source.kvar_column) != "none":
            every = range(len(channels))
            self._stated_kvar = set(self._names.find(every, source.kvar_column, "kvar_column"))
        for index in self._stated_kvar:
            self.channels[index] = replace(self.channels[index], quantity=Quantity.REACTIVE)
        self._direction, self._picked = None, list(source.channel or ())
        if len(self._picked) == 1 and (word := fold(self._picked[0])) in _DIRECTIONS:
            flows = {channel.flow for channel in channels}
            if flows & {Flow.IMPORT, Flow.EXPORT}:
                self._direction, self._picked = word, []

    def choose(self) -> list[Series]:
        """Return the profile's columns."""
        source, channels = self._source, self.channels
        pool, exact = list(range(len(channels))), False
        wanted = source.columns or ([source.column] if source.column else [])
        for key, names in (("column", wanted), ("channel", self._picked)):
            if names:
                within = dict.fromkeys(pool)
                found = [index for name in names for index in self._names.find(within, name, key)]
                meters = {fold(channels[index].meter) for index in found}
                pool, exact = list(dict.fromkeys(found)), exact or not meters >= {*map(fold, names)}
        groups: dict[str, list[int]] = defaultdict(list)
        for index in pool:
            groups[channels[index].meter].append(index)
        everything: dict[str, list[int]] = defaultdict(list)
        for index, channel in enumerate(channels):
            everything[channel.meter].append(index)
        chosen = []
        for meter, group in groups.items():
            found_series = self._of_meter(meter, group, exact)
            if source.kvar_column or not exact:
                self._add_kvar(found_series, everything[meter])
            chosen += found_series
        if not chosen:
            labels = name_some(dict.fromkeys(f"'{channels[index].label}'" for index in pool), 12)
            raise InputError(
                f"has no power or energy that could be the {self._role}, only {labels}",
                file=source.file,
                remedy="Give another file, or take one anyway with `column` and `unit`.",
            )
        describe_channels(channels, chosen, self._role, bool(wanted or self._picked), self._account)
        return chosen

    def _names_element(self, index: int) -> bool:
        label = self.channels[index].label
        return any(element_key(name) in self._elements for name in (label, without_unit(label)))

    def _read_symbols(self) -> None:
        """Beside a power, ``Q`` is vars and ``V`` volts. Beside ``A`` and ``B`` they are names."""
        channels = self.channels
        symbols = {label: symbol(label) for label in {c.label for c in channels if not c.is_meter}}
        letters = any(len(label) == 1 and label.isalpha() and not s for label, s in symbols.items())
        has_p = "p" in symbols.values()
        if letters or not (has_p or any(map(names_quantity, symbols))):
            return
        for index, channel in enumerate(channels):
            letter = symbols.get(channel.label)
            if letter in (None, "p") or channel.quantity is not Quantity.ACTIVE:
                continue
            if (has_p or channel.unit in (None, "pu")) and not self._names_element(index):
                quantity = Quantity.REACTIVE if letter == "q" else Quantity.OTHER
                channels[index] = replace(channel, quantity=quantity)

    def _of_meter(self, meter: str, group: list[int], exact: bool) -> list[Series]:
        channels = self.channels
        together = len(self._picked) > 1
        headings = len({channels[index].column for index in group}) == len(group)
        if exact and (together or len(group) == 1 or (headings and not meter)):
            chosen, exports = group, dict[int, list[int]]()
        else:
            chosen, exports = self._by_quantity(group)
        if not chosen:
            return []
        if meter or together:
            parts = together or all(channels[index].additive for index in chosen)
            if len(chosen) > 1 and not parts:
                raise self._doubt(chosen)
            signs = dict.fromkeys(chosen, 1)
            if together and self._role == "load" and len({channels[i].flow for i in chosen}) > 1:
                signs |= {i: -1 for i in chosen if channels[i].flow is Flow.EXPORT}
            signs |= {i: -1 for paired in exports.values() for i in paired}
            return [Series(meter or " + ".join(channels[index].label for index in chosen), signs)]
        return [
            Series(self._name(i, i in exports), {i: 1} | dict.fromkeys(exports.get(i, ()), -1))
            for i in chosen
        ]

    def _name(self, index: int, netted: bool) -> str:
        """The net of ``a_import`` and ``a_export`` belongs to the element ``a``."""
        channel = self.channels[index]
        stem = list(owner(channel)) if netted else None
        named = (name for name in self._elements if words(name) == stem) if stem else ()
        return next(iter(named), channel.label)

    def _by_quantity(self, group: list[int]) -> tuple[list[int], dict[int, list[int]]]:
        """Return the channels that can only be the profile, and the exports to take from each."""
        channels, role = self.channels, self._role
        named = [i for i in group if not self._by_meter and self._names_element(i)]
        active = [
            index
            for index in group
            if (channels[index].quantity is Quantity.ACTIVE or index in named)
            and (channels[index].unit != "w/m2" or role == "solar")
            and channels[index].quantity is not Quantity.REACTIVE
        ]
        ours = _FLOWS["solar" if self._direction == "export" else role]
        if self._direction == "import":
            ours = _FLOWS["load"]
        fitting = [i for i in active if channels[i].flow in (None, *ours) or i in named]
        if self._direction:
            flow = Flow.EXPORT if self._direction == "export" else Flow.IMPORT
            fitting = [index for index in active if channels[index].flow is flow] or fitting
        if not fitting and not self._by_meter and active:
            fitting = active
            self._account.warnings.append(
                f"{name_some(channels[i].label for i in active)} does not sound like {role}. "
                "Check the file, or confirm it with `column`."
            )
        if not self._direction and any(channels[i].flow is Flow.GENERATION for i in fitting):
            fitting = [i for i in fitting if channels[i].flow is not Flow.EXPORT or i in named]
        # Beside other quantities, a column without a unit may be yet another.
        unsure = any(channels[index].quantity is Quantity.OTHER for index in group)
        unsure &= not all(channels[index].unit for index in fitting)
        # Beside a column of the other kind, an unnamed one may be the net of both.
        if len(fitting) < len(active) and any(channels[i].flow is None for i in fitting):
            fitting, unsure = active, True
        if len(fitting) > 1 and not all(channels[index].additive for index in fitting):
            fitting = self._alike(fitting, named, unsure)
        return fitting, self._exports(fitting, active) if role == "load" else {}

    def _alike(self, fitting: list[int], named: list[int], unsure: bool) -> list[int]:
        """Several channels are several customers only if nothing but their names differs."""
        channels = self.channels
        meters = all(channels[index].is_meter for index in fitting)
        traits = {
            (None if meters else channels[i].unit, frozenset(words(channels[i].label)) & _ASPECTS)
            for i in fitting
        }
        flows = {channels[index].flow for index in fitting} - {None}
        totals = any(fold(channels[index].label) in _TOTALS for index in fitting)
        one_way = flows <= set(_FLOWS[self._role]) or all(channels[i].flow for i in fitting)
        if meters and len(flows) < 2 and one_way and not totals:
            return fitting
        alike = len(traits) == 1 and len(flows) < 2 and not unsure and not totals
        if alike and (named or not _of_one_meter([channels[index] for index in fitting])):
            return fitting
        if named:
            return named
        for name in ("poa", "gti", "ghi"):  # the irradiance on a panel, or else on the ground
            found = [i for i in fitting if words(without_unit(channels[i].label)) == [name]]
            if len(found) == 1 and all(channels[i].unit == "w/m2" for i in fitting):
                return found
        raise self._doubt(fitting)

    def _exports(self, chosen: list[int], active: list[int]) -> dict[int, list[int]]:
        channels, exports = self.channels, defaultdict[int, list[int]](list)
        flows = {channels[index].flow for index in active}
        takers = {
            () if self._by_meter else owner(channels[index]): index
            for index in chosen
            # Beside generation, consumption is the whole load and not what the meter lets in.
            if channels[index].flow is Flow.IMPORT
            or (channels[index].flow is Flow.CONSUMPTION and Flow.GENERATION not in flows)
        }
        for index in active:
            channel = channels[index]
            if channel.flow is Flow.EXPORT and index not in chosen and takers:
                alone = self._by_meter or channel.additive
                taker = next(iter(takers.values())) if alone else takers.get(owner(channel))
                if taker is None and len(takers) == 1 and not channel.is_meter:
                    (taker,) = takers.values()
                if taker is not None:
                    exports[taker].append(index)
        if not exports or self._direction == "import":
            return {}
        if self._solar_apart and not self._direction:
            self._account.warnings.append(
                "The load is its import alone, since the study has solar of its own. Solar that "
                "is used behind the meter is in neither channel. Confirm it with "
                "`channel: import`, or take import less export with `channel: net`."
            )
            return {}
        self._account.notes.append(
            "The load is import less export; `channel: import` changes this."
        )
        return exports

    def _add_kvar(self, chosen: list[Series], group: list[int]) -> None:
        channels, stated = self.channels, self._source.kvar_column
        if self._role != "load" or self._source.unit == "peak" or fold(stated or "") == "none":
            return
        found = [index for index in group if channels[index].quantity is Quantity.REACTIVE]
        if stated:
            found = [index for index in group if index in self._stated_kvar]
        owners: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for index in found:
            if channels[index].flow is not Flow.GENERATION:
                plain = self._by_meter or stated or channels[index].additive
                owners[() if plain else owner(channels[index])].append(index)
        solar = any(channels[index].flow is Flow.GENERATION for index in group) and not stated
        for series in chosen:
            own = owners.get(owner(channels[next(iter(series.kw))]) or ("",), [])
            own = own or (owners.get((), []) if len(chosen) == 1 and not solar else [])
            flows = Counter(channels[index].flow for index in own)
            opposed = flows == Counter((Flow.IMPORT, Flow.EXPORT))
            if len(own) == 1 or opposed or all(channels[index].additive for index in own):
                series.kvar = {i: -1 if channels[i].flow is Flow.EXPORT else 1 for i in own}

    def _doubt(self, indices: list[int]) -> InputError:
        channels = [self.channels[index] for index in indices]
        choices = name_some(dict.fromkeys(f"'{channel.label}'" for channel in channels), 12)
        if len({channel.column for channel in channels}) == len(channels) > 1:
            what, keys = "column", "`column`, or several with `columns`"
            keys = "`column`" if self._by_meter else keys
            keys += " (`channel` adds several up)"
        else:
            what, keys = "channel", "`channel`, or list several to add up"
        return InputError(
            f"it is not clear which {what} is the {self._role}",
            file=self._source.file,
            remedy=f"Pick one with {keys}: {choices}.",
        )


def _of_one_meter(channels: list[Channel]) -> bool:
    """Return whether labels read as one meter's phases, tariffs or facts, and not as customers."""
    owners = [owner(channel) for channel in channels]
    names = ["".join(stem) for stem in owners]
    # Such as `value` or `demand`. A name in another script has no words either.
    bare = [not stem and c.label.isascii() for c, stem in zip(channels, owners, strict=True)]
    if len({channel.label for channel in channels}) == 1:
        return False
    return (
        any(bare)
        or any(_PARTS & set(stem) for stem in owners)
        or set(names) <= {"l1", "l2", "l3"}
        or all(c.flow and name in _TARIFFS for c, name in zip(channels, names, strict=True))
    )
