"""What the unit and the words of a heading say about values: whether they are rates, and of what per what."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fluidq._units import NAMED_RATES, Units, usual_spelling
from fluidq.records.reading._headings import TIME_UNITS, vocabulary, words_of

_SECONDS = {word: seconds for seconds, words in TIME_UNITS.items() for word in words}
_TIME_WORD = "|".join(sorted(_SECONDS, key=len, reverse=True))
_PER_TIME = re.compile(
    rf"(?:/|\b(?:per|pro|par)\b)\s*(?P<count>[1-9]\d{{0,5}})?[\s-]*(?P<unit>{_TIME_WORD})(?![^\W_])"
    rf"|(?<![^\W\d])(?P<inverse>s|min|h|d|day)\s?(?:\^?-1|\u207b\u00b9)(?!\d)"
)
_AREA = "[ck]?m|ft"
_PER_AREA = re.compile(
    rf"(?:/ ?|[ _]per[ _])({_AREA})\^?[2\u00b2](?![^\W_])|[ .*\u00b7]({_AREA})\^?(?:-2|\u207b\u00b2)"
)
_IN_WORDS = {
    r"(?i)\b(?:cubic|cu\.?) (?:feet|foot|ft)\b": "ft3",
    r"(?i)\b(?:cubic|cu\.?) m(?:etres?|eters?)?\b": "m3",
    r"(?i)(?<![a-z])kilowatt[-_ ]?hours?": "kWh",
    r"(?i)(?<![a-z])megawatt[-_ ]?hours?": "MWh",
    r"(?i)(?<![a-z])watt[-_ ]?hours?": "Wh",
}
_MULTIPLES = {
    "billion": r"billions?|bn|10(?:\^9|\u2079)|1e9",
    "million": r"millions?|mio|mill?|10(?:\^6|\u2076)|1e6|1[, ]?000[, ]?000",
    "thousand": r"thousands?|tsd|10(?:\^3|\u00b3)|1e3|(?:1[, ]?|')000s?",
    "thousandth": r"thousandths?|0[.,]001|1/1000",
    "hundredth": r"hundredths?|0[.,]01|1/100",
    "tenth": r"tenths?|0[.,]1|1/10",
    "": r"hundreds?|\d[\d.,^]*",  # any other number
}
_DATA = re.compile(r"((?i:[kmgtp]i?)?)(B|b|(?i:bytes?|bits?|octets?))")
_DATA_RATE = re.compile(r"((?:[kmgt]i?)?(?:b|bits?|bytes?))ps", re.IGNORECASE)
_POWER = re.compile(r"([mkMG]?)W|([kK])[wW]|(?i:(kilo|mega)?watts?|([km]?va)r?|mw|gw|[km]wp)")
_ENERGY = re.compile(r"([kmg]?)(wh|j|varh|vah)", re.IGNORECASE)
_AMOUNTS = vocabulary("l litre litres liter liters gal gallons m3 m\u00b3 ft3 mm cm inch inches kg ccf therm therms")
_AMOUNTS |= vocabulary("kl dm3 hm3 mm3 mcm count packets")
_UNIT_IN_A_TITLE = re.compile(r"(?i)\b(?:units?|uom|einheit|unit\u00e9)(?: of measure\w*)?\s*[:=\t]\s*([^\t]+)")
_RUN_TOGETHER = re.compile(r"(?<![^\W_])(m3|m\u00b3|ft3|l|mm|bytes|bits|[kmg]b|[kmg]bit) ?(s|sec|min|h|hr|d|day)\W*$")
_RATE_WORDS = vocabulary("rate rates irate bitrate datarate throughput goodput bandwidth")
_POWER_WORDS = vocabulary("power leistung puissance potencia irradiance ghi dni dhi")
_FLOW_WORDS = vocabulary(
    "flow flowrate inflow outflow streamflow discharge load demand speed intensity durchfluss abfluss debit"
)
_SIZE_WORDS = vocabulary("size sizes len length")
_COUNTER_WORDS = vocabulary("counter cumulative cum cumsum accumulated running odometer register totalizer zahlerstand")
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


def is_known_unit(text: str) -> bool:
    """Whether a text names a unit of volume, or of a rate."""
    return _rate_unit(text) is not None or bool(_volume_unit(text))


def meaning_of(heading: str, unit: str, titles: Sequence[str]) -> Meaning:
    """Read a heading, and the `unit` that the cells give, or else a line such as "Unit: kW". A unit outweighs a word.

    Other `titles` above a table may speak of anything, so a rate in them only raises a doubt.
    """
    stated = (found[1].strip() for found in map(_UNIT_IN_A_TITLE.search, titles) if found)
    unit = unit or next((each for each in stated if is_known_unit(each) or " in " not in each), "")  # "time in UTC"
    basis = f"{heading} {unit}".strip()
    texts = [_PER_AREA.sub("", each) for each in (heading, unit)]
    for words, symbol in _IN_WORDS.items():
        texts = [re.sub(words, symbol, each) for each in texts]
    meaning = _meaning(texts[0], texts[1], titles, basis)
    if meaning.unit and (area := _PER_AREA.search(basis)):
        meaning = meaning._replace(unit=Units(meaning.unit).per_area(f"{area[1] or area[2]}2").volume)
    return meaning._replace(unit=_with_its_multiple(meaning.unit, f"{texts[0]} ({texts[1]})"))


def _with_its_multiple(unit: str, text: str) -> str:
    """Return "million m3" for the m3 of "inflow (10^6 m3)", and nothing if a number beside the unit is in doubt.

    "PV (1000 W)" may give a rating, and "W x 10" may mean tens or tenths.
    """
    for name, spellings in _MULTIPLES.items():
        found = re.findall(rf"(?i)(?:[(\[]|\bin |, )[x\u00d7]? ?(?:{spellings})\.?(?: of)? ?([^\W\d_]+[23]?)", text)
        if unit and (units := list(filter(is_known_unit, found))):
            return f"{name} {unit}" if name and not _POWER.fullmatch(units[0]) else ""
    return "" if re.search(r" [x\u00d7*] ?10+[)\]]", text) else unit


def _meaning(heading: str, unit: str, titles: Sequence[str], basis: str) -> Meaning:
    words = set(words_of(heading))
    if rate := _rate_unit(unit) or (None if _volume_unit(unit) else _rate_unit(heading)):
        return Meaning("rates", usual_spelling(rate[0]), rate[1], basis=basis)
    volume = usual_spelling(_volume_unit(unit) or _volume_unit(heading))
    if words & _RATE_WORDS:
        is_plainly_a_rate = not volume or re.search(r"(?i)rate\(|(bit|byte|packet)s?[\W_]?rate", heading)
        return Meaning("rates" if is_plainly_a_rate else "flow", volume, basis=basis)
    kind = None
    if words & _SIZE_WORDS:
        kind = "sizes"
    elif volume:
        kind = "volumes"
    elif words & _POWER_WORDS:
        kind = "rates"
    elif words & _FLOW_WORDS and not words & {"volume", "total"}:
        kind = "flow"
    elif not unit and (title := next(filter(_rate_unit, titles), None)):
        kind, basis = "flow", title
    is_a_counter = words & _COUNTER_WORDS or _SNMP_COUNTER.search(heading)
    counter = "yes" if is_a_counter else "perhaps" if words & _PERHAPS_COUNTER_WORDS else "no"
    return Meaning(kind, volume or unit, counter=counter, basis=basis)


def _tokens(text: str) -> list[str]:
    """The words of a text as they are written, the last first, with a power such as that of m3."""
    joined = re.sub(r"(?<=W)[ \u00b7*-](?=h\b)|(?<=\b[kKMG]) (?=W)", "", text.replace("^", ""))
    return re.findall(r"[^\W\d_]+[23]?(?!\d)", joined)[::-1]


def _volume_unit(text: str) -> str:
    for token in _tokens(text):
        is_data = _DATA.fullmatch(token) and (len(token) > 1 or (token == "B" and re.search(r"(^|[(\[])B\b", text)))
        if is_data or _ENERGY.fullmatch(token) or token.lower() in _AMOUNTS:
            return token
    return next((word for word in words_of(text) if word in ("bytes", "bits", "octets", "packets")), "")


def _rate_unit(text: str) -> tuple[str, float] | None:
    """The unit of volume in a rate, and the seconds that it is per."""
    spaced = re.sub(r"_|(?<=[a-z])(?=Per)|(?<=Per)(?=[A-Z\d])|(?i:(?<=per)(?=sec))|(?i:(?=persec))", " ", text)
    if found := _PER_TIME.search(spaced.lower()):
        before = spaced[: found.start()]
        unit = _volume_unit(before) or "".join(_tokens(before)[:1])
        return unit, int(found["count"] or 1) * _SECONDS[found["unit"] or found["inverse"]]
    if found := _RUN_TOGETHER.search(spaced.lower()):
        return spaced[found.start(1) : found.end(1)], _SECONDS[found[2]]
    for token in _tokens(text):
        if _ENERGY.fullmatch(token):
            return None
        if data := _DATA_RATE.fullmatch(token):
            return re.sub("b$", "bit", data[1]), 1.0
        if _POWER.fullmatch(token):
            return f"{token} s", 1.0
        if token.lower() in NAMED_RATES:
            return _rate_unit(NAMED_RATES[token.lower()])
    return ("bit", 1.0) if any(map(_DATA_RATE.fullmatch, words_of(text))) else None
