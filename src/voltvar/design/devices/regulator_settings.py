"""Each regulator's set point, band, delay and line-drop compensation.

A regulator takes no tap number: it moves while its relay voltage is outside its band. So many
settings are tried on the paths ahead, from the tap where it now stands, and the one with the least
objective and wear is kept. Regulators nearer the source are set first, and act first.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from voltvar.arrays import Complexes, Floats
from voltvar.design.devices.excursions import Excursions
from voltvar.design.devices.outlook import Outlook

_BAND_RANGE_V = (1.0, 6.0)  # on common controls, at 120 V
#: In tap steps. Below about 1.5 a regulator hunts.
_BANDS = (1.6, 2.0, 2.7, 3.3, 4.0, 5.3, 6.7, 8.0)
_OFFSETS = np.linspace(-3.5, 3.5, 29)  # of the set point from the usual relay voltage, in steps
_MOST_DROP_V = 24.0  # the range of R and X on common controls
_CURRENT_ERROR = 0.02  # of its rating: the current may change by this much for unseen reasons
_UNSEEN_CURRENT = 0.25  # and by this much of itself
_FIRST_DELAY_S, _DELAY_MARGIN_S, _MOST_DELAY_S = 45.0, 15.0, 180.0
#: In operations. Where the paths do not decide, a band is narrow and centred, and has no drop.
_PER_EDGE_STEP_SQUARED, _PER_DROP = 0.04, 0.3
#: Swings that the past did not show: how often, and their mean size over the fleet's rating.
_UNSEEN_SWINGS_PER_S, _UNSEEN_SHARE = 4 / 3600, 0.08
#: A step that is soon taken back costs this many more: following clouds is what wears a regulator.
_TO_AND_FRO = 5.0
_HALF_OUT_STEPS = 1.5
_SAG_SHARE = 0.05  # of the time: a sag or a swell leaves the relay at an edge of its band
_ANSWERS = 0.3  # of its own step: a relay that moves by this much is downstream of that tap


def regulator_settings(outlook: Outlook) -> dict[str, dict[str, float]]:
    """Return the OpenDSS properties of each designed regulator."""
    regulators = [i for i, device in enumerate(outlook.devices) if device.is_regulator]
    per_step = outlook.sensed_per_step[0]
    felt = abs(per_step) > _ANSWERS * abs(per_step.diagonal())[:, None]
    upstream = {i: [j for j in regulators if felt[i, j] and not felt[j, i]] for i in regulators}
    taps = np.zeros(outlook.gradients.shape)  # in steps from the chosen ones
    settings: dict[str, dict[str, float]] = {}
    done_s: dict[int, float] = {}
    for i in sorted(regulators, key=lambda i: len(upstream[i])):
        device = outlook.devices[i]
        after_s = [done_s[j] + _DELAY_MARGIN_S for j in upstream[i] if j in done_s]
        delay_s = min(max([_FIRST_DELAY_S, *after_s]), _MOST_DELAY_S)
        done_s[i] = delay_s + max(device.tap_delay_s, 5.0) * max(abs(outlook.start[i]), 2)
        best, taps[..., i] = _best(outlook, i, taps, delay_s)
        settings[device.name] = {**best, "delay": round(delay_s)}
    return settings


def _best(
    outlook: Outlook, i: int, others: Floats, delay_s: float
) -> tuple[dict[str, float], Floats]:
    """Return one regulator's best settings, and its taps under them, given the others' taps."""
    sensed = outlook.sensed[..., i] + others @ outlook.sensed_per_step_at_rest[:, i].T
    gradient = outlook.gradients[..., i] + 2 * others @ outlook.hessian[i]
    curvature, prices = max(outlook.hessian[i, i], 1e-300), outlook.prices
    step_v = outlook.sensed_per_step[0, i, i]  # below 0 if the tap is on the other winding
    wanted_v = -step_v * np.clip(gradient / (2 * curvature), -8, 8)

    drops = np.array(list(dict.fromkeys(_drops(sensed, wanted_v))))
    relays_v = _relay_v(sensed[..., None, :], drops)  # time × path × drops
    gains_v = _relay_v(sensed[..., None, :] + outlook.sensed_per_step_at_rest[:, i, i], drops)
    gains_v = (gains_v - relays_v).mean(axis=(0, 1))
    tried = [j for j in range(len(drops)) if not j or 0.5 < gains_v[j] / step_v < 1.2]
    gains_v = step_v * np.maximum(gains_v / step_v, 0.2)
    grid = np.array(list(itertools.product(tried, _BANDS, _OFFSETS))).T
    drop = grid[0].astype(np.intp)
    usual_v = relays_v.mean(axis=(0, 1))[drop]
    band_v = np.clip(grid[1] * abs(step_v), *(np.array(_BAND_RANGE_V) * usual_v.mean() / 120))
    band_v = np.maximum(band_v, _BANDS[0] * abs(step_v)).round(1)
    setpoint_v = (usual_v + grid[2] * step_v).round(1)

    device = outlook.devices[i]
    room = device.lowest - device.position, device.highest - device.position
    errors = (relays_v[..., drop] - setpoint_v) / gains_v[drop]
    half_band = band_v / 2 / abs(gains_v[drop])
    taps = _follow(errors, half_band, outlook.start[i], room, int(delay_s / outlook.row_s) + 1)

    operations = abs(np.diff(taps, axis=0, prepend=outlook.start[i])).sum(axis=0).mean(axis=0)
    score = ((gradient[..., None] + curvature * taps) * taps).mean(axis=(0, 1))
    to_and_fro = operations - abs(taps[-1] - outlook.start[i]).mean(axis=0)
    score += prices.per_operation * (operations + _TO_AND_FRO * to_and_fro)
    step_pu = abs(outlook.v_per_step[:, i]).max()
    fall, rise = (each[..., None] / step_pu for each in outlook.headroom_pu(i))

    def outside(lifted: Floats) -> Floats:
        steps: Floats = np.maximum(-lifted - fall, 0) + np.maximum(lifted - rise, 0)
        # It levels off, as a count of minutes does. `Excursions` prices the depth.
        return np.asarray((steps / (_HALF_OUT_STEPS + steps)).mean(axis=(0, 1)))

    score += prices.out_of_range * outside(np.sign(step_v) * taps)
    v_pu, per_step = outlook.v_pu, outlook.v_per_step_at_rest
    excursions = Excursions(outlook.range_pu, prices.out_of_range)
    score += excursions.of_taps(v_pu + others @ per_step.T, per_step[:, i], taps)
    unseen_v = _unseen_swings_v(outlook.sensed_per_rating[:, i], drops)[drop]
    resting_v = usual_v + gains_v[drop] * taps.mean(axis=(0, 1))
    for side in (-1, 1):
        edge_v = setpoint_v + side * band_v / 2 - resting_v
        # The mean distance by which an exponential swing passes the edge.
        beyond_v = unseen_v * np.exp(-np.maximum(side * edge_v, 0) / unseen_v)
        swings = _UNSEEN_SWINGS_PER_S * outlook.row_s * len(taps)
        score += prices.per_operation * swings * beyond_v / abs(gains_v[drop])
        edge = edge_v / abs(step_v)
        score += _SAG_SHARE * prices.out_of_range * outside(edge)
        score += _PER_EDGE_STEP_SQUARED * prices.usual_operation * edge**2
    score += _PER_DROP * prices.usual_operation * (drop > 0)
    # A compensator that is fitted to one period may answer the next one's currents wrongly.
    unseen_current = _UNSEEN_CURRENT * np.hypot(sensed[..., 1], sensed[..., 2]).mean()
    score += curvature * np.square(abs(drops[drop]) * unseen_current / step_v)
    best = int(score.argmin())
    chosen = drops[drop[best]]
    values = {"vreg": setpoint_v[best], "band": band_v[best], "r": chosen.real, "x": chosen.imag}
    return {key: float(value) + 0.0 for key, value in values.items()}, taps[..., best]


def _unseen_swings_v(per_rating: Floats, drops: Complexes) -> Floats:
    """Return how far each compensator's relay may swing, as when clouds follow a clear hour.

    The fleet's rated vars stand in for its watts. A compensator is trusted to hide only half.
    """
    bare_v, in_phase, quadrature = per_rating
    swings_v = abs(bare_v + np.outer(drops.real, in_phase) - np.outer(drops.imag, quadrature))
    swing_v = np.maximum(swings_v.sum(axis=1), abs(bare_v).sum() / 2)
    unseen_v: Floats = _UNSEEN_SHARE * swing_v + _CURRENT_ERROR * abs(drops) + 1e-9
    return unseen_v


def _relay_v(sensed: Floats, drop_v: Complexes) -> Floats:
    relay_v: Floats = np.abs(sensed[..., 0] + drop_v * (sensed[..., 1] + 1j * sensed[..., 2]))
    return relay_v


def _drops(sensed: Floats, wanted_v: Floats) -> Iterator[complex]:
    """Yield compensator settings to try, in volts.

    The first is none. The second keeps the relay steadiest, so that clouds do not move the tap: it
    is about the impedance towards the source, negated. The last makes the relay fall just when a
    higher tap is wanted, as the classic setting for a load centre does.
    """
    yield 0j
    rows = sensed.reshape(-1, 3) - sensed.mean(axis=(0, 1))
    currents = rows[:, 1:] * [1, -1]  # to first order the relay is V + R I_p − X I_q
    normal = currents.T @ currents / len(rows) + _CURRENT_ERROR**2 * np.eye(2)
    for share in (0.0, 0.5, 1.0):
        unwanted_v = rows[:, 0] + share * (wanted_v.ravel() - wanted_v.mean())
        fitted = -np.linalg.solve(normal, currents.T @ unwanted_v / len(rows))
        yield complex(*np.clip(fitted, -_MOST_DROP_V, _MOST_DROP_V).round(1))


def _follow(
    errors: Floats, half_band: Floats, start: float, room: tuple[int, int], delay_rows: int
) -> Floats:
    """Return the taps of a regulator whose relay is off its set point by ``errors + tap`` steps.

    It moves only as far as every row of its delay asks, and so stops just inside the band.
    """
    least, most = np.ceil(-errors - half_band), np.floor(half_band - errors)
    tap, taps = np.full(errors.shape[1:], start), np.empty(errors.shape)
    for row in range(len(errors)):
        rows = slice(max(row + 1 - delay_rows, 0), row + 1)
        tap = np.minimum(np.maximum(tap, least[rows].min(axis=0)), most[rows].max(axis=0))
        tap = taps[row] = tap.clip(*room)
    return taps
