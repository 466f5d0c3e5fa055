"""A profile's columns as sums of a file's channels, and what became of the other channels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from voltvar.errors import name_some
from voltvar.profiles.account import Account
from voltvar.profiles.channels import Channel, Quantity
from voltvar.profiles.source import Role

_MOST_LISTED = 40


@dataclass
class Series:
    """One column of the profile, as channels that are added (1) or taken away (-1)."""

    name: str
    kw: dict[int, int]
    kvar: dict[int, int] = field(default_factory=dict)


def describe_channels(
    channels: Sequence[Channel],
    chosen: Sequence[Series],
    role: Role,
    by_name: bool,
    account: Account,
) -> None:
    """Say in the account what became of every channel."""
    uses: dict[int, str] = {}
    for series in chosen:
        for terms, use in ((series.kw, role), (series.kvar, f"the {role}'s kvar")):
            uses |= {i: use if sign > 0 else f"taken from {use}" for i, sign in terms.items()}
    unused = {
        Quantity.ACTIVE: "not used",
        Quantity.REACTIVE: "vars, not used",
        Quantity.OTHER: "another quantity, not used",
    }
    rows: Counter[tuple[str, str]] = Counter()
    for index, channel in enumerate(channels):
        use = uses.get(index, unused[channel.quantity])
        rows[channel.label, f"{use}, in {channel.unit}" if channel.unit else use] += 1
    listed = [
        (f"{label} ({n:,} meters)" if n > 1 else label, use) for (label, use), n in rows.items()
    ]
    account.columns += listed[:_MOST_LISTED]
    rest = Counter(use for _, use in listed[_MOST_LISTED:])
    account.columns += [(f"{count:,} more", use) for use, count in rest.items()]
    taken, others = (
        name_some(dict.fromkeys(c.label for i, c in enumerate(channels) if (i in uses) is used))
        for used in (True, False)
    )
    used_meters = {channels[index].meter for index in uses}
    if idle := [c.meter for c in channels if c.meter not in used_meters]:
        remarks = account.warnings if role == "load" and not by_name else account.notes
        remarks.append(f"These meters give no {role}: {name_some(dict.fromkeys(idle))}.")
    if others:
        account.notes.append(f"The {role} is taken from {taken}, and not from {others}.")
    if any(series.kvar for series in chosen):
        account.notes.append(
            "Its vars replace the model's power factors; `kvar_column: none` keeps those."
        )
    elif role == "load" and any(c.quantity is Quantity.REACTIVE for c in channels):
        account.notes.append("Its vars are not used; `kvar_column` names those to use.")
