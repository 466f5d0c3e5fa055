"""Each DER's voltage, vars and rules, packed for ders.js to draw."""

from __future__ import annotations

from typing import Any

import numpy as np

from voltvar.arrays import Floats, Ints
from voltvar.clock import format_duration, format_time
from voltvar.results.blocks import der_blocks, kvar_rating
from voltvar.results.report import figures
from voltvar.results.report.page import PageSection, PageTable
from voltvar.results.report.thinning import Envelope, even_buckets, pack, spread, times_s
from voltvar.results.report.words import number
from voltvar.results.run import Run
from voltvar.rules.ruleset import RuleSet

_MOST_CELLS = 220_000  # DERs × buckets. Each takes 11 bytes of the page
_MOST_BUCKETS = 1100
_MOST_DERS = 2000
_MOST_LINES = 10  # that colours can tell apart
_MOST_CURVES = 25
_MOST_TABLE_ROWS = 20


class DerView:
    def __init__(self, run: Run, pushes: list[RuleSet]) -> None:
        self._run, self._ders = run, run.setup["ders"]
        self._pushes = [pushes[i] for i in spread(len(pushes), _MOST_CURVES)]
        count = len(self._ders)
        most = min(_MOST_CELLS // min(count, _MOST_DERS), _MOST_BUCKETS)
        self._steps = even_buckets(run.summary["steps"], most, run.setup["every_steps"])
        self._v, self._q = Envelope(self._steps, count), Envelope(self._steps, count)
        self._used, self._at_limit = np.zeros((2, count))
        self._rows = 0
        for block in der_blocks(run):
            self._v.add(block.steps, block.v_pu)
            self._q.add(block.steps, block.q_share)
            self._used += abs(block.q_share).sum(axis=0)
            self._at_limit += block.at_limit.sum(axis=0)
            self._rows += len(block.steps)
        self._low_pu, self._high_pu = np.fmin.reduce(self._v.low), np.fmax.reduce(self._v.high)
        target_pu = run.setup["target_pu"]
        stray_pu = np.nan_to_num(np.maximum(self._high_pu - target_pu, target_pu - self._low_pu))
        self._worst_first: Ints = np.argsort(-stray_pu, kind="stable")
        self._few = count <= _MOST_LINES

    def data(self) -> dict[str, Any]:
        shown = np.sort(self._worst_first[:_MOST_DERS])
        mean_pu = np.nansum(self._v.mean - self._run.setup["target_pu"], axis=0)
        kinds = sorted({rule.rule for push in self._pushes for rule in push.ders})
        return {
            "few": self._few,
            "names": [self._ders[i]["name"] for i in shown],
            "rating_kvar": [kvar_rating(self._ders[i]) for i in shown],
            "by_voltage": np.argsort(mean_pu[shown], kind="stable"),
            "worst": np.searchsorted(shown, self._worst_first[0]),
            "times_s": times_s(self._run, self._steps),
            "target_pu": self._run.setup["target_pu"],
            "limits_pu": self._run.range_pu,
            "colour_scale": figures.LOW_TO_HIGH,
            "v": [pack(each.T[shown]) for each in (self._v.low, self._v.high)],
            "q": [pack(each.T[shown]) for each in (self._q.low, self._q.high)],
            "kinds": kinds,
            "pushes": [
                {
                    "label": format_time(push.from_s),
                    "kind": [kinds.index(push.ders[i].rule) for i in shown],
                    "curve": [pack(row[None, shown]) for row in self._curves(push)],
                }
                for push in self._pushes
            ],
        }

    def _curves(self, push: RuleSet) -> Floats:
        """Return rows of reference, deadband, width of the slope, and saturation over rating."""
        curves = np.array(
            [
                [r.v_ref_pu, r.deadband_pu, r.droop_pu_per_kvar * r.q_max_kvar, r.q_max_kvar]
                for r in push.ders
            ]
        ).T
        curves[-1] /= [kvar_rating(der) or 1 for der in self._ders]
        return curves

    def sections(self) -> list[PageSection]:
        if not self._rows:
            return []
        text = "Injected vars are positive, and each DER's are a share of its var rating."
        if not self._few:
            text = f"One row for each DER, in order of mean voltage. Click a row to see it. {text}"
        if len(self._ders) > _MOST_DERS:
            text += f" Only the {_MOST_DERS:,} DERs that strayed furthest are drawn."
        every_steps, step_s = self._run.setup["every_steps"], self._run.setup["step_s"]
        if every_steps > 1:
            text += f" The DERs were recorded once in {every_steps} steps."
        if len(self._steps) > 1 and self._steps[1] > every_steps:
            text += f" Each {format_duration(self._steps[1] * step_s)} is drawn by its extremes."
        curves = (
            "A curve is where a rule comes to rest; an incremental rule walks to it step by step. "
            "Darker curves are later pushes, and the shade is the range that the voltage covered."
        )
        if len(self._pushes) < self._run.summary["pushes"]:
            curves += f" {len(self._pushes)} of {self._run.summary['pushes']:,} pushes are drawn."
        one = "It opens at the DER that strayed furthest from the target."
        with_rules = any(rule.q_max_kvar for push in self._pushes for rule in push.ders)
        sections = [
            PageSection("Each DER's voltage and vars", text, view="fleet", table=self._table())
        ]
        if with_rules and self._few:
            sections.append(PageSection("The rules, push by push", curves, view="allCurves"))
        if with_rules and not self._few:
            one = f"{one} {curves}"
            return [*sections, PageSection("One DER and its rules", one, view="oneWithCurves")]
        return [*sections, PageSection("One DER", one, view="one")]

    def _table(self) -> PageTable:
        kinds: dict[str, list[str]] = {}
        for rule in self._pushes[0].ders if self._pushes else ():
            kinds[rule.name] = [rule.rule]
        for entry in self._run.journal:
            if entry["kind"] == "swap":
                kinds.setdefault(entry["der"], [entry["was"]]).append(entry["rule"])
        rows = []
        for i in self._worst_first[:_MOST_TABLE_ROWS]:
            der = self._ders[i]
            types = kinds.get(der["name"], ["–"])
            rows.append(
                [
                    der["name"],
                    der.get("bus") or "–",
                    " → ".join(types if len(types) < 4 else [types[0], "…", types[-1]]),
                    number(kvar_rating(der), ",.1f"),
                    number(self._low_pu[i], ".4f"),
                    number(self._high_pu[i], ".4f"),
                    number(self._used[i] / self._rows, ".0%"),
                    number(self._at_limit[i] / self._rows, ".0%"),
                ]
            )
        header = ["DER", "Bus", "Rule", "Rating (kvar)", "Lowest (pu)", "Highest (pu)"]
        folded = f"The {len(rows)} DERs that strayed furthest from the target"
        return PageTable(
            [*header, "Mean var use", "Time at limit"],
            rows,
            text_columns=3,
            folded=None if self._few else folded,
        )
