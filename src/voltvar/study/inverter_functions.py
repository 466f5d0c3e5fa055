"""What a study says of an inverter's functions, applied to its nameplate."""

from __future__ import annotations

from dataclasses import replace

from voltvar.rules.settings import Nameplate
from voltvar.rules.var_capability import FULL_VARS_FROM_PU, NO_VARS_BELOW_PU
from voltvar.study.schema import DerOptions
from voltvar.study.volt_watt_curve import as_volt_watt


def with_functions(plate: Nameplate, own: DerOptions | None, defaults: DerOptions) -> Nameplate:
    """Return the nameplate with what the DER's entry sets, or else ``der_defaults``.

    Where both are silent, what the model gave the nameplate stays.
    """
    volt_watt, night_vars, ride_through = (
        getattr(defaults if getattr(own, key, None) is None else own, key)
        for key in ("volt_watt", "night_vars", "ride_through")
    )
    if volt_watt is not None:
        plate = replace(plate, volt_watt=as_volt_watt(volt_watt))
    if night_vars is not None:
        plate = replace(
            plate,
            no_vars_below_kw=None if night_vars else NO_VARS_BELOW_PU * plate.rated_kw,
            full_vars_from_kw=None if night_vars else FULL_VARS_FROM_PU * plate.rated_kw,
        )
    if ride_through not in (None, "none"):
        plate = replace(plate, ride_through=ride_through)
    return plate
