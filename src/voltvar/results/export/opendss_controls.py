"""One inverter's limits and functions, as OpenDSS properties and InvControls."""

from __future__ import annotations

import math
from collections.abc import Sequence

from voltvar.errors import InputError
from voltvar.results.export.curves import DerCurve, warn
from voltvar.results.export.modes import constant_kvar, watt_var_points
from voltvar.rules.settings import Nameplate

_READS = "~ voltage_curvex_ref=rated RefReactivePower=VARMAX MonVoltageCalc=AVG"
_VAR_STEPS = "~ deltaQ_factor=0.2 VarChangeTolerance=0.0002 VoltageChangeTolerance=0.00001"
_WATT_STEPS = "~ deltaP_factor=0.1 ActivePChangeTolerance=0.0002 VoltageChangeTolerance=0.00001"


def capability(plate: Nameplate) -> str:
    """Return the properties of a PVSystem or Storage that set what vars it can deliver."""
    text = f"kvarMax={plate.kvar_max:.9g} kvarMaxAbs={plate.absorb_kvar:.9g}"
    if plate.priority:
        none, full = (
            100 * (kw or 0) / (plate.kw or plate.kva)
            for kw in (plate.no_vars_below_kw, plate.full_vars_from_kw)
        )
        text += f" WattPriority={'yes' if plate.priority == 'watt' else 'no'} PFPriority=no"
        text += f" %PminNoVars={none:.9g} %PminkvarMax={full:.9g}"
    return text


def fixed_vars(curve: DerCurve) -> str:
    """Return the properties for a mode that needs no InvControl, after a space."""
    if curve.mode == "constant_q":
        return f" kvar={constant_kvar(curve):.9g}"
    if curve.mode != "constant_pf":
        return " pf=1" if curve.mode == "off" else ""
    factor, most_kvar, own_limit_kvar, _ = _power_factor(curve)
    # PFPriority holds the power factor at the kVA rating, but would also cut kW at a var limit.
    holds = curve.nameplate.priority != "watt" and most_kvar <= own_limit_kvar
    return f" pf={factor:.9g} PFPriority={'yes' if holds else 'no'}"


def inverter_controls(curve: DerCurve, name: str, element: str, monitor: list[str]) -> list[str]:
    """Return the XYCurves and InvControls of one DER. ``monitor`` has it read another bus."""
    plate, lines, control = curve.nameplate, [], f"New InvControl.{name} DERList=[{element}]"
    watts = ""
    if own := plate.volt_watt:
        scale = 1 if own.of_available else plate.rated_kw / plate.kva
        points = [(v_pu, p_pu * scale) for v_pu, p_pu in zip(own.v_pu, own.p_pu, strict=True)]
        lines.append(_xy_curve(f"watts_{name}", points))
        axis = "PAvailablePU" if own.of_available else "KVARatingPU"
        watts = f"voltwatt_curve=watts_{name} VoltWattYAxis={axis}"
    if curve.enabled:
        points = curve.points(curve.rule.v_ref_pu)
        if len({f"{v_pu:.9g}" for v_pu, _ in points}) < 3:
            raise InputError(
                "its curve is a step, which InvControl cannot follow",
                place=f"DER {curve.stem}",
                remedy="Raise `droop_pu_per_kvar`.",
            )
        mode = f"CombiMode=VV_VW {watts}" if watts else "mode=VOLTVAR"
        lines += [_xy_curve(name, _of_limits(points, plate)), f"{control} {mode} vvc_curve1={name}"]
        return [*lines, _READS, _VAR_STEPS, *[_WATT_STEPS] * bool(watts), *monitor]
    if curve.mode == "watt_var":
        lines.append(_xy_curve(name, _of_limits(watt_var_points(curve), plate)))
        return [*lines, f"{control} mode=WATTVAR wattvar_curve={name}", _READS, _VAR_STEPS]
    if watts:
        lines += [f"{control} mode=VOLTWATT {watts}", _READS, _WATT_STEPS, *monitor]
    return lines


def warn_of_limits(curves: Sequence[DerCurve], warnings: list[str]) -> None:
    """Name what OpenDSS cannot hold, or runs in another way."""
    warn(
        warnings,
        (c for c in curves if c.nameplate.ride_through),
        "InvControl has no ride-through, so in OpenDSS {} never trips or ceases.",
    )
    warn(
        warnings,
        (c for c in curves if c.mode == "watt_var" and c.nameplate.volt_watt),
        "InvControl cannot run Watt/VAR with Volt/Watt, so {} gets Watt/VAR alone.",
    )
    factors = ((c, _power_factor(c)) for c in curves if c.mode == "constant_pf")
    warn(
        warnings,
        (c for c, (_, most, own, other) in factors if other < min(most, own)),
        "At a constant power factor, OpenDSS jumps to its full vars once they pass the smaller of "
        "its two limits, so at high output {} will differ.",
    )


def _power_factor(curve: DerCurve) -> tuple[float, float, float, float]:
    """Return it with OpenDSS's sign, its most kvar, and the var limits on and off its side."""
    plate, factor = curve.nameplate, float(curve.rule.settings["power_factor"])
    most_kvar = plate.kva * math.sqrt(1 - factor**2)
    if curve.rule.settings["excitation"] == "absorb":
        return -factor if factor < 1 else 1, most_kvar, plate.absorb_kvar, plate.kvar_max
    return factor, most_kvar, plate.kvar_max, plate.absorb_kvar


def _of_limits(points: list[tuple[float, float]], plate: Nameplate) -> list[tuple[float, float]]:
    """InvControl takes vars as a share of the limit on their own side."""
    return [(x, q and q / (plate.kvar_max if q > 0 else plate.absorb_kvar)) for x, q in points]


def _xy_curve(name: str, points: list[tuple[float, float]]) -> str:
    """An XYCurve carries its end slopes on, so it needs flat ends; and no x may repeat."""
    ends = [(0.0, points[0][1]), *points, (max(2.0, points[-1][0] + 1), points[-1][1])]
    xy = {f"{x:.9g}": f"{y:.9g}" for x, y in ends}
    x, y = " ".join(xy), " ".join(xy.values())
    return f"New XYCurve.{name} npts={len(xy)} Xarray=[{x}] Yarray=[{y}]"
