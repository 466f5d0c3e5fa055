"""A known series, written in random layouts, units, zones and faults. None may be misread."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np

from voltvar.errors import InputError
from voltvar.profiles.reader import read_profile
from voltvar.profiles.source import ProfileFile

FILES = 250
DAY = datetime(2024, 6, 21)
CHECKED_H = np.arange(9, 12, 0.37)


def kw(hour, meter):
    """Straight around the study, so that neither a mean nor a bridged gap moves it."""
    return (meter + 1) * np.interp(hour % 24, [0, 4, 17, 24], [0.6, 0.21, 1.5, 0.6])


def kwh(from_h, to_h, meter):
    return kw((from_h + to_h) / 2, meter) * (to_h - from_h)


class Export:
    """A random file, and the keys that a user who knew it would give."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        pick = self.pick = self.random.choice
        self.layout = pick(["wide", "long", "long", "day rows"])
        by_day, long = self.layout == "day rows", self.layout == "long"
        self.ids = pick([["a", "b", "c"], ["71", "72", "73"], ["1001", "1002", "1003A"]])
        self.ids = self.ids[: pick([1, 2, 3])]
        self.kind = pick(["power", "energy", "energy"] + ["register"] * (not by_day))
        prefix, self.scale = pick([("k", 1), ("", 1000), ("M", 0.001)])
        self.unit = f"{prefix}W{'' if self.kind == 'power' else 'h'}"
        self.minutes = [pick([15, 30, 60])] * 3
        self.minutes[1] = pick([self.minutes[0], 30]) if long else self.minutes[0]
        self.late_s = pick([[0, 0, 0], [0, 0, 0], [1, 4, 9]]) if long else [0, 0, 0]
        self.ends = self.kind == "energy" and pick([False, True])
        self.delimiter, self.mark = pick([",.", ",.", ";,", "\t.", "\t,", "|."])
        self.zone = "local" if by_day else pick(["local", "local", "Z", "epoch", "preamble"])
        self.form = pick(["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"])
        self.fault = pick([None, "word", "empty", "code", "no row", "twice", "clash", "typo"])
        if self.kind == "register":
            self.fault = pick([self.fault, "dropout", "reset", "rollover"])
        self.fault_h = pick([2, 10, 11])
        self.keys = {"date": "2024-06-21"}
        if self.zone != "local":
            self.keys |= pick([{"utc_offset": "-04:00"}, {"time_zone": "America/New_York"}])
        if self.kind == "register" and self.random.random() < 0.8:
            self.keys["cumulative"] = True

    def stamp(self, hour, meter):
        time = DAY + timedelta(hours=hour, seconds=self.late_s[meter])
        utc = (time + timedelta(hours=4)).replace(tzinfo=UTC)
        return {
            "local": f"{time:{self.form}}",
            "Z": f"{utc:%Y-%m-%dT%H:%M:%SZ}",
            "epoch": f"{utc.timestamp():.0f}",
            "preamble": f"{utc + timedelta(hours=1):{self.form}}",
        }[self.zone]

    def cells(self, meter):
        """Return the hour and the text of each of a meter's readings."""
        step_h = self.minutes[meter] / 60
        hours = np.arange(-24, 24, step_h)
        values = kw(hours, meter) if self.kind == "power" else kwh(hours, hours + step_h, meter)
        at = int(np.searchsorted(hours, self.fault_h)) if meter == 0 else None
        if self.kind == "register":
            values = 5000 + np.cumsum(values) - values
            if at and self.fault == "reset":
                values[at:] -= values[at]
            if at and self.fault == "rollover":
                values = (values + 10000 - values[at] + 0.01) % 10000
        texts = [f"{value * self.scale:.9f}".replace(".", self.mark) for value in values]
        spoilt = {"word": "Bad Input", "empty": "", "code": "-9999", "dropout": "0", "typo": "1x2"}
        if at and self.fault in spoilt:
            texts[at] = spoilt[self.fault]
        return list(zip((hours + step_h * self.ends).tolist(), texts, strict=True))

    def rows(self):
        pick, unit, meters = self.pick, self.unit, range(len(self.ids))
        time = "interval_end" if self.ends else pick(["timestamp", "Zeit", "Date Time"])
        who = pick(["meter_id", "MPAN", "Zählpunkt", "site", "asiakas"])
        if self.layout == "wide":
            columns = [self.cells(meter) for meter in meters]
            body = [
                [self.stamp(r[0][0], 0), *(c for _, c in r)] for r in zip(*columns, strict=True)
            ]
            return [time, *(pick([f"{i} ({unit})", f"{i}_{unit}"]) for i in self.ids)], body
        if self.layout == "day rows":
            count, body = 1440 // self.minutes[0], []
            clocks = [(DAY + timedelta(hours=h)) for h, _ in self.cells(0)[:count]]
            numbered = self.kind == "energy" and pick([False, True])
            names = [f"I{n + 1}" if numbered else f"{t:%H:%M}" for n, t in enumerate(clocks)]
            for meter in meters:
                texts = [text for _, text in self.cells(meter)]
                body += [[self.ids[meter], "2024-06-20", unit, *texts[:count]]]
                body += [[self.ids[meter], "2024-06-21", unit, *texts[count:]]]
            return [who, "date", "UOM", *names], body
        body = [[self.ids[m], self.stamp(h, m), text] for m in meters for h, text in self.cells(m)]
        heading = [
            who,
            time,
            pick([f"value ({unit})", unit, f"Total {unit} Used" if unit != "W" else "Watts"]),
        ]
        extra = pick([None, "volts in rows", "volts in a column", "flags"])
        if extra == "volts in rows":
            heading[2:] = ["value", "unit"]
            body = [[*row, unit] for row in body] + [[*row[:2], "239", "V"] for row in body]
        elif extra:
            heading.append("Voltage" if extra == "volts in a column" else "Quality")
            body = [[*row, pick(["239", "241"] if "volts" in extra else "AAE")] for row in body]
        order = self.random.sample(range(len(heading)), len(heading))
        return [heading[i] for i in order], [[row[i] for i in order] for row in body]

    def text(self):
        heading, body = self.rows()
        at = int(len(body) / len(self.ids) * 0.71) if self.layout != "day rows" else 1
        if self.fault == "no row" and self.layout != "day rows":
            del body[at]
        elif self.fault == "twice":
            body.append(body[at])
        elif self.fault == "clash":
            body.insert(
                at,
                [
                    c.replace(self.mark, f"5{self.mark}") if c[-9:].isdigit() else c
                    for c in body[at]
                ],
            )
        order = self.pick(["as written", "reversed", "shuffled"])
        body = {"reversed": body[::-1], "shuffled": self.random.sample(body, len(body))}.get(
            order, body
        )
        top = self.pick([[], ["Interval data report", ""]])
        top += ["Time zone: UTC+01:00"] if self.zone == "preamble" else []
        return "\n".join([*top, *map(self.delimiter.join, [heading, *body])]) + "\n"


def check(seed, file):
    """Return whether the file was read. Reading it wrongly, or refusing a sound one, fails."""
    export = Export(seed)
    file.write_text(export.text(), encoding="utf-8")
    try:
        profile = read_profile(ProfileFile(file=file, **export.keys), 32400, 43200, "load")
    except InputError as error:
        assert error.file and error.remedy
        unsaid = export.kind == "register" and "cumulative" not in export.keys
        lone_number = len(export.ids) == 1 and "'asiakas" in error.remedy  # an id, or a value
        assert export.fault in ("clash", "typo") or unsaid or lone_number, f"seed {seed}: {error}"
        return False
    assert profile.in_kw, f"seed {seed}"
    assert len(profile.columns) == len(export.ids), f"seed {seed}: {profile.columns}"
    for meter, column in enumerate(profile.assign(export.ids)):
        found = profile.at(3600 * CHECKED_H)[:, column]
        # Across a dropout only the mean of two intervals is known.
        slack_kw = 0.1 * export.minutes[0] / 120 * (export.fault == "dropout")
        assert np.allclose(found, kw(CHECKED_H, meter), rtol=0.002, atol=slack_kw), f"seed {seed}"
    return True


def test_random_exports_are_read_right_or_refused(tmp_path):
    read = sum(check(seed, tmp_path / "export.csv") for seed in range(FILES))
    assert 0.6 * FILES < read < FILES
