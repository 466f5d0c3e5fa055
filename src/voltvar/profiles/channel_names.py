"""Finding the channels that a study's `column` or `channel` names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

from voltvar.errors import InputError, suggest
from voltvar.inputs.paths import fold
from voltvar.profiles.channels import Channel
from voltvar.profiles.headings import without_unit


class ChannelNames:
    def __init__(self, channels: Sequence[Channel], file: Path) -> None:
        self._channels, self._file = channels, file

    @cached_property
    def _spellings(self) -> list[dict[str, list[int]]]:
        """The channels by each name that a study may give, from the most exact to the least."""
        tiers: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
        for index, c in enumerate(self._channels):
            spellings = (
                (c.label, c.meter, f"{c.label} ({c.unit})"),
                (without_unit(c.label), *c.aliases, *map(without_unit, c.aliases)),
                () if c.column is None else (str(c.column + 1),),
            )
            for tier, names in zip(tiers, spellings, strict=True):
                for name in set(map(fold, names)):
                    tier[name].append(index)
        return tiers

    def find(self, pool: Collection[int], name: str, key: str) -> list[int]:
        """Return the channels with a label, with or without its unit, an alias or a number."""
        wanted, channels = fold(" ".join(name.split())), self._channels
        for by_name in self._spellings:
            found = [index for index in by_name.get(wanted, ()) if index in pool]
            alike = {channels[index].column for index in found}
            if len(alike) > 1 and not channels[found[0]].meter and len(found) == len(alike):
                numbers = " or ".join(str((channels[index].column or 0) + 1) for index in found)
                raise InputError(
                    f"has {len(found)} columns '{name}'",
                    file=self._file,
                    remedy=f"Give its number instead: {numbers}.",
                )
            if found:
                return found
        labels = [text for i in pool for text in (channels[i].label, channels[i].meter) if text]
        hint = " `column` takes a heading, or a number from 1." if key == "column" else ""
        raise InputError(
            f"has no {key} '{name}'", file=self._file, remedy=suggest(name, labels) + hint
        )
