"""What a series of numbers measures, as far as its heading and its unit tell."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum

from voltvar.profiles.headings import unit_in, without_unit, words


class Quantity(Enum):
    ACTIVE = "active"  # power, energy, irradiance or a multiplier
    REACTIVE = "reactive"
    OTHER = "other"


class Flow(Enum):
    """As the customer sees it. Markets that speak from the grid's side are turned round."""

    IMPORT = "import"
    EXPORT = "export"
    CONSUMPTION = "consumption"
    GENERATION = "generation"


@dataclass(frozen=True)
class Channel:
    """One series in a file: a column, or the rows of one meter and one kind of reading."""

    label: str
    unit: str | None = None
    quantity: Quantity = Quantity.ACTIVE
    flow: Flow | None = None
    meter: str = ""  # where a file has several channels for a meter
    #: What `column` or `channel` may call it, beside its label.
    aliases: tuple[str, ...] = ()
    column: int | None = None  # in the table
    is_meter: bool = False  # the label is a meter's id
    additive: bool = False  # a part of its meter's total, such as a controlled load
    cumulative: bool | None = None  # a running total; None if the file does not say
    in_percent: bool = False  # its cells carry a % sign, so they are read as fractions


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


ACTIVE_UNITS = _set("pu % kw w mw kwh wh mwh w/m2")
IRRADIANCE = _set("ghi dni dhi poa gti irradiance")
_MULTIPLIERS = _set("mult multiplier pmult qmult")
_REACTIVE = _set(
    "reactive reactiva reattiva reativa reactief blindleistung blindarbeit blindenergie qmult"
)
_MONEY = _set("cost costs price charge charges kosten preis prix precio eur usd gbp aud co")
_OTHER = _set(
    "temperature temp wind humidity pressure zenith azimuth albedo cost price tariff voltage volt "
    "volts current amp amps frequency freq hz pf kva kvah mva flag quality status id account "
    "duration latitude longitude degree deg apparent scheinleistung spannung frequenz temperatur "
    "tension voltaje tensione tensao spanning courant corriente corrente intensidad intensite "
    "frequence frecuencia temperatura vrms irms vac vdc iac idc kv thd soc cosphi cos dew rain "
    "precipitation therms ccf gallons kosten preis prix precio"
)
_OTHER_UNITS = re.compile(
    r"[°$€£]|[(\[]\s*(?:k?V|m?A|[kM]?VAh?|Hz|m/s|m3|m³|hPa|mbar|deg\w*)\s*[)\]]"
)
_FLOWS = {
    Flow.IMPORT: _set(
        "import imported imports delivered forward fwd purchased purchase bezug netzbezug "
        "afname levering soutirage soutiree prelievo prelevata importada importacion lagging "
        "inductive induktiv inductiva"
    ),
    Flow.EXPORT: _set(
        "export exported exports received reverse sold einspeisung netzeinspeisung "
        "teruglevering injection injectie injectee immissione immessa exportada exportacion "
        "vertida excedente excedentes surplus returned leading capacitive kapazitiv capacitiva"
    ),
    Flow.GENERATION: _set(
        "solar pv pvsystem generation generated production produced yield irradiance erzeugung "
        "ertrag produktion produccion generacion produzione opwek"
    ),
    Flow.CONSUMPTION: _set(
        "load demand usage consumption consumed verbrauch last consommation consumo verbruik"
    ),
}
_FLOW_PHRASES = {
    Flow.EXPORT: re.compile(r"feed[ _-]?in|to[ _]grid|(?<![a-z])[apqr] ?[-−](?![\w])", re.I),
    Flow.IMPORT: re.compile(r"from[ _]grid|(?<![a-z])[apqr] ?\+|\+[apqr]\b", re.I),
}
# These are also parts of names, so they count only when they stand alone.
_SHORT_FLOWS = dict.fromkeys(("del", "imp", "lag", "in"), Flow.IMPORT)
_SHORT_FLOWS |= dict.fromkeys(("rec", "exp", "lead", "out"), Flow.EXPORT)
# IEC 62056-61: 1 and 2 are active power in and out, 3 and 4 reactive, and 8 means a register.
_OBIS = re.compile(r"(?<![\d.])(?:\d-\d+:)?(\d{1,2})\.(\d{1,2})\.\d{1,2}(?![\d.])")
_STREAM = re.compile(r"([EBQK])\d")  # Australia's names for a meter's channels
_REGISTER = _set(
    "cumulative cumul accumulated register zahlerstand zaehlerstand meterstand lifetime odometer "
    "totalizer totaliser counter index acumulada acumulado"
)
_POWER = _set(
    "p active real power energy leistung wirkleistung wirkarbeit energie puissance potencia "
    "potenza activa attiva energia vermogen value wert valeur valor reading"
)
_SYMBOLS = _set("p q s v u i f t")


def read_heading(label: str, unit: str | None = None, legend: str = "") -> Channel:
    """Return the channel that a heading describes. ``unit`` is one that is stated elsewhere."""
    said = set(words(label))
    unit = unit_in(label) or unit_in(legend) or unit
    if not unit and said & IRRADIANCE:
        unit = "w/m2"
    elif not unit and said & _MULTIPLIERS:
        unit = "pu"
    obis = _OBIS.search(label)
    quantity = Quantity.ACTIVE
    if "var" in (unit or "") or said & _REACTIVE or (obis and 3 <= int(obis[1]) <= 8):
        quantity = Quantity.REACTIVE
    elif unit in (None, "%", "pu"):
        other = _OTHER & (said | set(words(legend))) or {"power", "factor"} <= said
        if other or _OTHER_UNITS.search(label) or (obis and int(obis[1]) > 16):
            quantity = Quantity.OTHER
    elif unit not in ACTIVE_UNITS or (said & _MONEY and re.search(r"/|\bper\b", label)):
        quantity = Quantity.OTHER
    flow = flow_of(label)
    if obis and int(obis[1]) <= 4:
        flow = Flow.IMPORT if int(obis[1]) % 2 else Flow.EXPORT
    register = bool(said & _REGISTER or (obis and obis[2] == "8"))
    return Channel(label, unit, quantity, flow, cumulative=register or None)


def flow_of(label: str) -> Flow | None:
    """Return which way the power flows, if a label says so."""
    said = set(words(label))
    flows = [flow for flow, phrase in _FLOW_PHRASES.items() if phrase.search(label)]
    flows = flows or [flow for flow, names in _FLOWS.items() if said & names]
    if "net" in said or {Flow.IMPORT, Flow.EXPORT} <= set(flows):
        flows = [flow for flow in flows if flow not in (Flow.IMPORT, Flow.EXPORT)]
    return flows[0] if flows else _SHORT_FLOWS.get(without_unit(label).strip(" _.").lower())


def stream_flow(code: str) -> Flow | None:
    """Return the flow of an Australian channel: E1 and Q1 go to the customer, B1 and K1 back."""
    stream = _STREAM.fullmatch(code.strip().upper())
    return (Flow.IMPORT if stream[1] in "EQ" else Flow.EXPORT) if stream else None


def symbol(label: str) -> str | None:
    """Return the letter of a heading such as ``P``, ``Q1``, ``V_avg`` or ``Ia``."""
    said = [word for word in words(without_unit(label)) if not word.isdigit()]
    said = [word for word in said if word not in ("avg", "mean", "total", "tot", "l", "ac", "pu")]
    if len(said) == 1 and re.fullmatch(r"[vui][abc]n?|v(ab|bc|ca)", said[0]):
        return said[0][0]
    return said[0] if len(said) == 1 and said[0] in _SYMBOLS else None


def owner(channel: Channel) -> tuple[str, ...]:
    """Return what is left of a label without its quantity: ``a_kw`` and ``a_kvar`` give ``a``."""
    general = _POWER.union(_REACTIVE, _MULTIPLIERS, *_FLOWS.values(), ("q", "grid", "feed", "in"))
    general |= {"from", "to", "total", "net", *_SHORT_FLOWS}
    label = re.sub(r"(?i)\b[ar] ?[-+−](?!\w)", "", _OBIS.sub("", without_unit(channel.label)))
    return tuple(word for word in words(label) if word not in general)


def names_quantity(label: str) -> bool:
    """Return whether a label says what is measured, rather than where."""
    channel = read_heading(label)
    described = channel.unit or channel.flow or channel.quantity is not Quantity.ACTIVE
    return bool(described or set(words(label)) & _POWER - {"p"})
