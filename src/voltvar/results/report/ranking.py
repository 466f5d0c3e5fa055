"""A comparison's rows in words, for the terminal and the page alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from voltvar.results.comparison import CONTROLS_ONLY, OWN_CONTROLS
from voltvar.results.report.words import number, relative

Rows = Mapping[str, Mapping[str, Any]]

#: Each figure's key, its heading on the page and in the terminal, and its format.
COLUMNS = (
    ("cost", "Cost (pu²)", "cost", ".3e"),
    ("v_min_pu", "Lowest (pu)", "low pu", ".4f"),
    ("v_max_pu", "Highest (pu)", "high pu", ".4f"),
    ("minutes_out_of_range", "Out of range (min)", "mins out", ",.1f"),
    ("kvarh", "Vars (kvarh)", "kvarh", ",.1f"),
    ("loss_kwh", "Losses (kWh)", "loss kWh", ",.1f"),
    ("curtailed_kwh", "Curtailed (kWh)", "curt. kWh", ",.1f"),
    ("tap_operations", "Tap steps", "taps", ",.0f"),
    ("settling_s", "Settling (s)", "settle s", ",g"),
)
_NO_VARS = (OWN_CONTROLS, CONTROLS_ONLY)
SHORT_HEADER = ("rule", *(column[2] for column in COLUMNS))


def cells(row: Mapping[str, Any], missing: str = "–") -> list[str]:
    texts = [missing if row[key] is None else number(row[key], style) for key, *_, style in COLUMNS]
    if row["status"] != "completed":
        texts[0] = row["status"]
    if row["settles"] is False:
        texts[-1] = "unsettled"
    return texts


def completed(rows: Rows) -> Rows:
    return {name: row for name, row in rows.items() if row["status"] == "completed"}


def best_local(rows: Rows) -> str | None:
    local = [name for name in completed(rows) if name not in ("central", *_NO_VARS)]
    # A cost leaves out the steps that did not converge, which are the worst ones.
    return min(local, key=lambda n: (rows[n]["unconverged_steps"], rows[n]["cost"]), default=None)


def verdict(rows: Rows) -> str:
    """Return the result in a sentence, against what is common today and against no design."""
    done, best = completed(rows), best_local(rows)
    if OWN_CONTROLS in done and CONTROLS_ONLY in done:
        return _verdict_with_controls(done, best)
    if len(done) < 2 or not best:
        only = [
            f"Only {_spoken(name)} was completed, at a cost of {r['cost']:.3e}."
            for name, r in done.items()
        ]
        return only[0] if only else "No run was completed, so there is nothing to compare."
    others = [name for name in done if name not in (best, "central")]
    today = [name for name in ("category_b", "category_a", "none") if name in others][:1]
    designs = sorted(
        set(others) - {"none", "category_a", "category_b"}, key=lambda n: done[n]["cost"]
    )
    rivals = today + (["untrained"] if "untrained" in others else designs[:1]) or ["central"]
    against = [
        f"{relative(done[best]['cost'], done[name]['cost'])} {_spoken(name)}" for name in rivals
    ]
    among = "the local rules" if "central" in done else "these rules"
    return f"Of {among}, {_spoken(best)} has the lowest cost: {' and '.join(against)}."


def _verdict_with_controls(done: Rows, best: str | None) -> str:
    """Tell what retuning the devices gains apart from what the inverters add to that."""
    own, retuned = (done[name]["cost"] for name in _NO_VARS)
    text = f"With no vars, the cost under designed settings is {relative(retuned, own)} that under "
    text += "the devices' own."
    if not best or best == "none":
        return text
    text += f" With vars, {best} has the lowest: {relative(done[best]['cost'], retuned)} "
    if "untrained" in done and best != "untrained":
        against = relative(done[best]["cost"], done["untrained"]["cost"])
        return f"{text}the designed settings alone, and {against} untrained."
    return f"{text}the designed settings alone."


def _spoken(name: str) -> str:
    return {"none": "no control", "central": "central dispatch"}.get(name, name)
