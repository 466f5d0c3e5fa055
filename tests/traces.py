"""DERs on a stiff source whose voltage follows a trace, and the same DERs in OpenDER."""

import numpy as np
import opender

from support import write_study
from voltvar import run_study

KW, KVA, ONE_PHASE_V, THREE_PHASE_V = 10.0, 10.5, 240.0, 240 * 3**0.5
TINY_OHMS = "r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6"
START_S = 12 * 3600


def run_on_traces(folder, ders, v_pu, sun_pu, step_s, **more):
    """Run DERs of the usual ratings through traces that have one value for each step."""
    times_h = (START_S + step_s * np.arange(len(v_pu))) / 3600
    for name, values in (("sun", sun_pu), ("volts", v_pu)):
        rows = np.c_[np.r_[0, times_h, 24], np.r_[values[0], values, values[-1]]]
        np.savetxt(folder / f"{name}.csv", rows, fmt="%.12f", delimiter=",")
    lines = [
        f"new circuit.stiff bus1=grid basekv={THREE_PHASE_V / 1000} {TINY_OHMS}",
        f"new loadshape.volts npts={len(v_pu) + 2} interval=0 csvfile=volts.csv",
        f"new loadshape.sun npts={len(v_pu) + 2} interval=0 csvfile=sun.csv",
        "edit vsource.source yearly=volts",
        f"new line.drop bus1=grid bus2=home {TINY_OHMS} c1=0 c0=0",
        "new load.lamp bus1=home kv=0.4157 kw=0.1",
    ]
    listed = []
    for number, der in enumerate(ders):
        one = der.get("phases", 3) == 1
        at = "phases=1 bus1=home.2 kv=0.24" if one else "phases=3 bus1=home kv=0.4157"
        lines.append(
            f"new pvsystem.pv{number} {at} pmpp={KW} kva={KVA} %cutin=0 %cutout=0 yearly=sun"
        )
        listed.append({"name": f"pv{number}", **{k: v for k, v in der.items() if k != "phases"}})
    lines += [f"set voltagebases=[{THREE_PHASE_V / 1000}]", "calcvoltagebases"]
    (folder / "master.dss").write_text("\n".join(lines), encoding="utf-8")
    study = write_study(
        folder,
        feeder="master.dss",
        ders=listed,
        rule="none",
        profiles={"load": 1.0, "solar": "model"},
        time={"start": "12:00", "duration": f"{len(v_pu) * step_s:g}s", "step": f"{step_s}s"},
        design={"every": "6h", "scenarios": 2},
        **more,
    )
    return run_study(study, folder / "out", engine="local")


def in_opender(der):
    """Return the DER as OpenDER's own parameters say it, with nothing from our export."""
    settings, one = der.get("settings", {}), der.get("phases", 3) == 1
    model = opender.DERCommonFileFormat()
    model.NP_PHASE = "SINGLE" if one else "THREE"
    model.NP_AC_V_NOM = ONE_PHASE_V if one else THREE_PHASE_V
    model.NP_VA_MAX, model.NP_P_MAX = 1000 * KVA, 1000 * KW
    model.NP_Q_CAPABILITY_LOW_P = "SAME" if der.get("night_vars", True) else "REDUCED"
    model.NP_Q_MAX_INJ = 1000 * der.get("kvar_max", 0.44 * KVA)
    model.NP_Q_MAX_ABS = 1000 * der.get("kvar_absorb_max", model.NP_Q_MAX_INJ / 1000)
    model.NP_ABNORMAL_OP_CAT = der.get("ride_through", "category_iii").replace("egory", "")
    model.PV_MODE_ENABLE = der.get("volt_watt", False)
    match der.get("rule"):
        case "category_a" | "category_b" as rule:
            model.NP_NORMAL_OP_CAT = rule.replace("egory", "")
            model.QV_MODE_ENABLE = True
        case "constant_pf":
            model.CONST_PF = settings.get("power_factor", 0.95)
            model.CONST_PF_EXCITATION = settings.get("excitation", "absorb")[:3]
            model.CONST_PF_MODE_ENABLE = True
        case "constant_q":
            model.CONST_Q = settings["kvar"] / KVA
            model.CONST_Q_MODE_ENABLE = True
        case "watt_var":
            model.QP_MODE_ENABLE = True
    return opender.DER_PV(model)


def step_opender(unit, v_pu, sun_kw):
    """Return its kW, kvar and status at each step. It is given volts across each phase."""
    model, rows = unit.der_file, []
    one = model.NP_PHASE == "SINGLE"
    for v, kw in zip(v_pu, sun_kw, strict=True):
        volts = v * model.NP_AC_V_NOM / (1 if one else 3**0.5)
        unit.update_der_input(
            p_dc_kw=kw, v=np.asarray(volts).tolist(), theta=0.0 if one else None, f=60
        )
        unit.run()
        rows.append((unit.p_out_kw, unit.q_out_kvar, unit.der_status))
    return [np.array(column) for column in zip(*rows, strict=True)]
