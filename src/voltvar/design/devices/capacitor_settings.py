"""Each capacitor's voltage thresholds: it closes a step below one, and opens above the other."""

from __future__ import annotations

import numpy as np

from voltvar.design.devices.outlook import Outlook

_MARGIN_PU = 0.004  # between a threshold and the voltages that should, or should not, cross it
_LEAST_BAND = 1.5  # times the rise that one step gives. A narrower band hunts
#: Sooner than any designed regulator, which then need not move twice. Banks go one by one.
_FIRST_DELAY_S, _STAGGER_S, _MOST_DELAY_S = 20, 2, 40


def capacitor_settings(outlook: Outlook) -> dict[str, dict[str, float]]:
    """Return the OpenDSS properties of each designed capacitor's control."""
    settings: dict[str, dict[str, float]] = {}
    for i, device in enumerate(outlook.devices):
        if not device.is_regulator:
            on_v, off_v = (float(f"{volts:.4g}") for volts in _thresholds_v(outlook, i))
            delay_s = min(_FIRST_DELAY_S + _STAGGER_S * len(settings), _MOST_DELAY_S)
            settings[device.name] = {
                "onsetting": on_v,
                "offsetting": off_v,
                "delay": delay_s,
                "delayoff": delay_s,
            }
    return settings


def _thresholds_v(outlook: Outlook, i: int) -> tuple[float, float]:
    """A bank stays until customers near the range's ends, unless it has to move at the push."""
    device, start = outlook.devices[i], outlook.start[i]
    volts, per_step = outlook.sensed[..., 0, i], outlook.sensed_per_step[0, i]
    usual_v, rise_v = float(volts.mean()), abs(per_step[i])
    margin_v = _MARGIN_PU * usual_v
    band_v = _LEAST_BAND * rise_v + 2 * margin_v
    # It acts before the other devices have moved, and must stay once they have.
    waiting_v = per_step @ outlook.start - per_step[i] * start
    lowest_v, highest_v = volts.min() + min(waiting_v, 0), volts.max() + max(waiting_v, 0)
    fall_pu, rise_pu = (float(np.median(each)) for each in outlook.headroom_pu(i))
    on_v = min(lowest_v - margin_v, usual_v * (1 - fall_pu))
    off_v = max(highest_v + margin_v, usual_v * (1 + rise_pu))
    first_v = volts[0] + waiting_v
    rise_at_rest_v = abs(outlook.sensed_per_step_at_rest[0, i, i])
    if start < 0:
        last = device.position == device.highest
        on_v = first_v.max() - rise_at_rest_v + margin_v if last else usual_v - rise_v / 2
    elif start > 0:
        last = device.position == device.lowest
        off_v = first_v.min() + rise_at_rest_v - margin_v if last else usual_v + rise_v / 2
        return min(on_v, off_v - band_v), off_v
    return on_v, max(off_v, on_v + band_v)
