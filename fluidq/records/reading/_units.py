"""What the unit and the words of a heading say about values: whether they are rates, and of what per what."""

import re
from typing import NamedTuple

from fluidq.records.reading._headings import TIME_UNITS, vocabulary, words_of

_SECONDS = {word: seconds for seconds, words in TIME_UNITS.items() for word in words}
_TIME_WORD = "|".join(sorted(_SECONDS, key=len, reverse=True))
_PER_TIME = re.compile(
    rf"(?:/|\b(?:per|pro|par)\b)\s*(?P<count>[1-9]\d{{0,5}})?[\s-]*(?P<unit>{_TIME_WORD})(?![^\W_])"
    rf"|(?<![^\W\d])(?P<inverse>s|min|h|d|day)\s?(?:\^?-1|\u207b\u00b9)(?!\d)"
)
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "p": 1e15}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("kmgtp", 1)}
_DATA = re.compile(r"((?i:[kmgtp]i?)?)(B|b|(?i:bytes?|bits?|octets?))")
_DATA_RATE = re.compile(r"((?:[kmgt]i?)?(?:b|bits?|bytes?))ps", re.IGNORECASE)
_POWER = re.compile(r"([mkMG]?)W|([kK])[wW]|(?i:(kilo|mega)?watts?|([km]?va)r?|(mw|gw))")
_ENERGY = re.compile(r"([kmg]?)(wh|j|varh|vah)", re.IGNORECASE)
# Other units, each as a multiple of the first of its kind.
_MEASURES = {
    "l": ("L", 1),
    "ml": ("L", 1e-3),
    "m3": ("L", 1e3),
    "m\u00b3": ("L", 1e3),
    "mm": ("mm", 1),
    "cm": ("mm", 10),
}
_AMOUNTS = vocabulary("l litre litres liter liters gal gallons mm cm inch inches kg ccf therm therms count packets")
# Grafana's "short" numbers.
_MULTIPLES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "T": 1e12, "Tri": 1e12}
_NAMED_RATES = {
    "cfs": ("ft3", 1.0),
    "cusecs": ("ft3", 1.0),
    "cms": ("m3", 1.0),
    "cumecs": ("m3", 1.0),
    "lps": ("L", 1.0),
    "pps": ("packets", 1.0),
    "rps": ("requests", 1.0),
    "qps": ("queries", 1.0),
    "ops": ("operations", 1.0),
    "iops": ("operations", 1.0),
    "hz": ("", 1.0),
    "gpm": ("gal", 60.0),
    "lpm": ("L", 60.0),
    "cfm": ("ft3", 60.0),
    "gph": ("gal", 3600.0),
    "vph": ("vehicles", 3600.0),
    "mph": ("miles", 3600.0),
    "kph": ("km", 3600.0),
    "kmh": ("km", 3600.0),
    "mgd": ("Mgal", 86_400.0),
    "mld": ("ML", 86_400.0),
}
_RUN_TOGETHER = re.compile(r"(?<![^\W_])(m3|m\u00b3|ft3|l|mm|bytes|bits|[kmg]b|[kmg]bit) ?(s|sec|min|h|hr|d|day)\W*$")
_RATE_WORDS = vocabulary("rate rates bitrate datarate throughput goodput bandwidth")
_POWER_WORDS = vocabulary("power leistung puissance potencia irradiance ghi dni dhi")
_FLOW_WORDS = vocabulary(
    "flow flowrate inflow outflow streamflow discharge load demand speed intensity durchfluss abfluss debit d\u00e9bit"
)
_SIZE_WORDS = vocabulary("size sizes len length")
_COUNTER_WORDS = vocabulary(
    "counter cumulative cum cumsum accumulated running odometer register totalizer z\u00e4hlerstand"
)
_PERHAPS_COUNTER_WORDS = vocabulary("total reading readings octets index meter lifetime stand")
_SNMP_COUNTER = re.compile(r"if(HC)?(In|Out)(Octets|\w*Pkts)", re.IGNORECASE)


class Meaning(NamedTuple):
    """What is known of values before they are looked at.

    `kind` is "rates", "volumes", "sizes", "flow" (a rate or a volume: it does not say) or None. A rate is so much of
    `unit` in `per` seconds. `counter` is "yes", "perhaps" or "no", and `basis` the text that all this comes from.
    """

    kind: str | None = None
    unit: str = ""
    per: float = 1.0
    counter: str = "no"
    basis: str = ""


class Multiple(NamedTuple):
    """A unit as a `factor` times a `base`."""

    factor: float
    base: str


def multiple_of(unit: str) -> Multiple:
    """Split a unit such as "kB/s" into 1,000 and "B/s"."""
    if found := _DATA_RATE.fullmatch(unit):
        unit = f"{found[1]}/s"
    amount, slash, per = unit.partition("/")
    amount = amount.strip()
    per = slash + per.strip()
    if found := _DATA.fullmatch(amount):
        is_bit = found[2] == "b" or found[2].lower().startswith("bit")
        return Multiple(_PREFIXES[found[1].lower()], ("bit" if is_bit else "B") + per)
    if found := re.fullmatch(r"([mkKMG]?)(Wh?|J)", amount):
        return Multiple(1e-3 if found[1] == "m" else _PREFIXES[found[1].lower()], found[2] + per)
    if amount.lower() in _MEASURES and amount not in ("ML", "Ml"):  # those are megalitres
        base, factor = _MEASURES[amount.lower()]
        return Multiple(factor, base + per)
    if amount in _MULTIPLES:
        return Multiple(_MULTIPLES[amount], per)
    prefix, _, rest = unit.partition(" ")
    if prefix in _MULTIPLES or (prefix[:1] in "kKM" and prefix[1:] in _NAMED_RATES):
        return Multiple(_MULTIPLES.get(prefix) or _MULTIPLES[prefix[0]], rest or prefix[1:])
    return Multiple(1.0, unit)


def is_known_unit(text: str) -> bool:
    """Whether a text names a unit of volume, or of a rate."""
    return _rate_unit(text) is not None or bool(_volume_unit(text))


def meaning_of(heading: str, unit: str, titles: list[str]) -> Meaning:
    """Read a heading, and the `unit` that the cells or a preamble give. A unit says more than any word.

    The `titles` above a table may speak of anything, so a rate in them only raises a doubt.
    """
    words = set(words_of(heading))
    basis = f"{heading} {unit}".strip()
    if words & _COUNTER_WORDS or _SNMP_COUNTER.search(heading):
        counter = "yes"
    else:
        counter = "perhaps" if words & _PERHAPS_COUNTER_WORDS else "no"
    for text in (unit, heading):
        if rate := _rate_unit(text):
            return Meaning("rates", unit=rate[0], per=rate[1], basis=basis)
        if _volume_unit(text):
            break
    volume = _volume_unit(unit) or _volume_unit(heading)
    if words & _RATE_WORDS or "irate" in words:
        is_plainly_a_rate = not volume or re.search(r"(?i)rate\(|(bit|byte|packet)s?\W?rate", heading.replace("_", " "))
        return Meaning("rates" if is_plainly_a_rate else "flow", volume, basis=basis)
    if words & _SIZE_WORDS:
        kind = "sizes"
    elif volume:
        kind = "volumes"
    elif words & _POWER_WORDS:
        kind = "rates"
    elif words & _FLOW_WORDS and not words & {"volume", "total"}:
        kind = "flow"
    elif not unit and (title := next(filter(_rate_unit, titles), None)):
        kind = "flow"
        basis = title
    else:
        kind = None
    return Meaning(kind, volume or unit, counter=counter, basis=basis)


def _tokens(text: str) -> list[str]:
    """The words of a text as they are written, with a power such as that of m3."""
    return re.findall(
        r"[^\W\d_]+[23]?(?!\d)", re.sub(r"(?<=W)[ \u00b7*-](?=h\b)|(?<=\b[kKMG]) (?=W)", "", text.replace("^", ""))
    )


def _volume_unit(text: str) -> str:
    for token in reversed(_tokens(text)):
        is_data = _DATA.fullmatch(token) and (len(token) > 1 or (token == "B" and re.search(r"(^|[(\[])B\b", text)))
        if (
            is_data
            or _ENERGY.fullmatch(token)
            or token.lower() in _AMOUNTS
            or token.lower() in ("m3", "m\u00b3", "ft3")
        ):
            return token
    return next((word for word in words_of(text) if word in ("bytes", "bits", "octets", "packets")), "")


def _rate_unit(text: str) -> tuple[str, float] | None:
    """The unit of volume in a rate, and the seconds that it is per."""
    spaced = re.sub(r"_|(?<=[a-z])(?=Per)|(?<=Per)(?=[A-Z\d])|(?i:(?<=per)(?=sec))|(?i:(?=persec))", " ", text)
    if found := _PER_TIME.search(spaced.lower()):
        before = spaced[: found.start()]
        unit = _volume_unit(before) or "".join(_tokens(before)[-1:])
        return unit, int(found["count"] or 1) * _SECONDS[found["unit"] or found["inverse"]]
    if found := _RUN_TOGETHER.search(spaced.lower()):
        return spaced[found.start(1) : found.end(1)], _SECONDS[found[2]]
    for token in reversed(_tokens(text)):
        if _ENERGY.fullmatch(token):
            return None
        if data := _DATA_RATE.fullmatch(token):
            return re.sub("b$", "bit", data[1]), 1.0
        if _POWER.fullmatch(token):
            return f"{token} s", 1.0
        if token.lower() in _NAMED_RATES:
            return _NAMED_RATES[token.lower()]
    return ("bit", 1.0) if any(map(_DATA_RATE.fullmatch, words_of(text))) else None
