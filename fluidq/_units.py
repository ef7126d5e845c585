"""Numbers with units, by Pint: what a person types becomes a bare number, and a bare number what a person would say.

A bare number is in a record's own unit of volume, and in seconds. Pint takes half a second to start, so it is imported
only when a unit is met.
"""

import math
import re
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from functools import cache
from typing import Any, Literal, NamedTuple

from fluidq import files
from fluidq._errors import ModelError

Rounding = Literal["nearest", "up", "down"]

MINUTE = 60.0
HOUR = 3600.0
DAY = 86_400.0
YEAR = 365.25 * DAY

_WITH_A_UNIT = re.compile(r"\s*(?P<number>[-+]?[\d.][\d.,'\s]*(?:[eE][-+]?\d+)?)\s*(?P<unit>(?:[^\W\d]|[/%]).*?)\s*")
_MULTIPLES = {"K": "thousand", "M": "million", "G": "billion", "B": "billion", "T": "trillion"}
# The usual forms of what headings often spell otherwise. To Pint, "Mm3" is a cube of a thousand kilometres.
_USUAL = {
    r"(?i)\bkilowatts?\b|\bkwp?\b": "kW",
    r"(?i:\bmegawatts?\b|\bmwp\b)|\b[Mm]w\b": "MW",
    r"(?i)\bgw\b": "GW",
    r"(?i)\bwatts?\b": "W",
    r"(?i)\bwh\b": "Wh",
    r"(?i)\bkwh\b": "kWh",
    r"\b(?:Mwh|MWH|mwh)\b": "MWh",
    r"(?i)\bgwh\b": "GWh",
    r"\bM3\b": "m3",
    r"\b(?:Mm[3\u00b3]|MCM|mcm)(?!\w)": "million m3",
}
# What people type, and what Pint must be given. To Pint, "Mb" is a megabarn.
_SPELLINGS = (
    (r"\b[A-Za-z]{2,7}\b(?!/)", lambda word: _named_rate(word[0])),
    (r"(?<=[a-z])([23])\b", r"**\1"),
    (r"\b((?i:[kmgtp]i?)?)(B|b|(?i:bytes?|bits?|octets?))((?i:ps))?\b", lambda found: _data(*found.groups())),
    (r"(?i)\b(?:lit(?:re|er)s?|gallons?)\b", lambda word: word[0].lower()),
    (r"^(?:k|K|M|G|T|Mil|Bil|Tri)(?![^ /])", lambda word: _MULTIPLES[word[0][0].upper()]),  # Grafana's short numbers
    (r"\bK(?=[a-hj-zJW])", "k"),
    (r"^(?=/|per\b)", "1 "),
)
_RATES = """cfs=ft3/s cusec=ft3/s cusecs=ft3/s cms=m3/s cumec=m3/s cumecs=m3/s lps=L/s lpm=L/min cfm=ft3/min gpm=gal/min
gph=gal/h mgd=Mgal/day mld=ML/day pps=packets/s rps=requests/s qps=queries/s ops=operations/s iops=operations/s hz=1/s
vph=vehicles/h mph=miles/h kph=km/h kmh=km/h"""
NAMED_RATES = dict(each.split("=") for each in _RATES.split())
# The multiples to print in. They are listed here, and not asked of Pint, so that printing does not wait for it.
_LADDERS = (
    {"Wh": 1.0, "kWh": 1e3, "MWh": 1e6, "GWh": 1e9, "TWh": 1e12},
    {"W": 1.0, "kW": 1e3, "MW": 1e6, "GW": 1e9},
    {"L": 1.0, "m3": 1e3, "million m3": 1e9},
    {"B": 1.0, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12},
    {"bit": 1.0, "kbit": 1e3, "Mbit": 1e6, "Gbit": 1e9, "Tbit": 1e12},
)
_ON_A_LADDER = {"byte": "B", "octet": "B", "bit": "bit", "l": "L", "litre": "L", "liter": "L", "m\u00b3": "m3"}
_DEPTHS = ("mm", "cm", "m", "in", "inch", "inches")
_PER_AREA = re.compile(r"/(?:[ck]?m|ft)2")
_TIMES = {"s": 1.0, "min": MINUTE, "h": HOUR, "day": DAY}
_DIGITS = 4  # a record is seldom measured to more
_ROUNDINGS = {"nearest": ROUND_HALF_EVEN, "up": ROUND_CEILING, "down": ROUND_FLOOR}
_MOST_OF_A_MULTIPLE = 1e5  # a battery of 11130 kWh is not given in MWh
_IMPLAUSIBLE = 50.0  # times the mean; a rate per minute that is taken for one per second is off by 60


class Shown(NamedTuple):
    """A unit to print in: its `name`, and its `size` as a bare number."""

    name: str
    size: float = 1.0

    def __call__(self, bare: float, rounding: Rounding = "nearest") -> str:
        """Return a bare number in this unit, to four digits. A least size is rounded "up", so that it still serves."""
        if not math.isfinite(bare):
            return f"{bare:g}"
        without_noise = f"{bare / self.size:.12g}"
        kept = _DIGITS + int(10**_DIGITS <= abs(bare / self.size) < 1e9)  # 11131 is no harder to read than 11140
        number = float(Context(kept, _ROUNDINGS[rounding]).create_decimal(without_noise))
        digits = f"{number:.0f}" if 1e3 <= abs(number) < 1e9 else f"{number:.{_DIGITS}g}"
        return f"{digits} {self.name}".rstrip()


class Units(NamedTuple):
    """A record's unit of `volume`, such as "m3" or "kW s", or "" if it names none. It gave its rates `per` seconds."""

    volume: str = ""
    per: float = 1.0

    @classmethod
    def of_rate(cls, unit: str) -> "Units":
        """Return the units of a record whose rates are in a unit such as "m3/h" or "kW"."""
        volume, slash, time = re.sub(r"\bper\b", "/", re.sub(r"bps$", "bit/s", unit)).rpartition("/")
        per = (_TIMES.get(time.strip()) or factor(time, "s")) if slash else None
        if per is not None:
            return cls(volume.strip(), per)
        if not unit.endswith("W") and any(factor(unit, amount) for amount in ("m", "L", "Wh", "bit", "kg")):
            raise ModelError(f"unit: '{unit}' is a volume, and these are rates; give one such as {unit}/day")
        return cls(f"{unit} s")

    @property
    def of_the_rates(self) -> str:
        """The inverse of `of_rate`."""
        return self.volume.removesuffix(" s") if self.volume.endswith(" s") else f"{self.volume}/{self._time}"

    @property
    def _time(self) -> str:
        return max((name for name, size in _TIMES.items() if size <= max(self.per, 1)), key=_TIMES.__getitem__)

    def per_area(self, area: str) -> "Units":
        """Return the same for each unit of an area, as of sunshine: "W s" becomes "W/m2 s"."""
        amount = self.volume.removesuffix(" s")
        return self._replace(volume=f"{amount}/{area}{self.volume.removeprefix(amount)}")

    @property
    def needs_an_area(self) -> bool:
        """Whether the record is a depth, or is per unit of area."""
        return self.volume.rpartition(" ")[2] in _DEPTHS or _PER_AREA.search(self.volume) is not None

    @property
    def _of_a_unit_area(self) -> "Units":
        return self._replace(volume=_PER_AREA.sub("", self.volume))

    def times(self, unit: str) -> tuple["Units", float]:
        """Return the units of the record times a scale, such as rain times an area, and the factor into them."""
        for volume in ("L", "kW s", "B", "kg"):
            if size := factor(f"({self.volume or 1}) * ({unit})", volume):
                return self._replace(volume=volume), size
        product = f"{self.volume or 'a number'} times {unit}"
        raise ModelError(f"scale: has the wrong dimension: {product} is no volume; for a multiple, give a bare number")

    def bare_volume(self, value: Any) -> Any:
        """Return "500 kWh" as a number. What has no unit is returned as it is."""
        return self._bare(value, self.volume, "a volume", self.for_volume)

    def bare_rate(self, value: Any) -> Any:
        """Return "36 m3/h" as a number per second. What has no unit is returned as it is."""
        return self._bare(value, f"({self.volume or 1}) / s", "a rate", self.for_rate)

    def _bare(self, value: Any, own: str, what: str, example: Callable[[float], Shown]) -> Any:
        if (typed := split(value)) is None:
            return value
        number, unit = typed
        if unit.startswith(("/", "per ")):  # "36/h" is in the record's own volume
            own = own.replace(f"({self.volume})", "1")
        if (size := factor(unit, own)) is not None:
            return number * size
        if not self.volume:
            raise ModelError(f"'{value}' has a unit, but the record names none; give its unit too (unit, --unit)")
        hint = '. Give the area that collects it, by a scale such as "120 m2"' if self.needs_an_area else ""
        usual = example(math.nan).name
        raise ModelError(f"'{value}' has the wrong dimension: {what} of this record is in {usual}{hint}")

    def for_volume(self, typical: float) -> Shown:
        """Return the unit in which a person would give volumes of about this size."""
        if per_area := _PER_AREA.search(self.volume):
            name, size = self._of_a_unit_area.for_volume(typical)
            return Shown(name + per_area[0], size)
        if self.volume.endswith("W s"):  # what a power fills
            return _on_its_ladder(Shown(self.volume.removesuffix(" s") + "h", HOUR), typical)
        return _on_its_ladder(Shown(self.volume), typical)

    def for_rate(self, typical: float) -> Shown:
        """Return the unit in which a person would give rates of about this size."""
        if per_area := _PER_AREA.search(self.volume):
            name, size = self._of_a_unit_area.for_rate(typical)
            amount, slash, time = name.partition("/")
            return Shown(amount + per_area[0] + slash + time, size)
        if self.volume.endswith(" s"):
            return _on_its_ladder(Shown(self.volume.removesuffix(" s")), typical)
        if self.volume.endswith("Wh"):
            return _on_its_ladder(Shown(self.volume.removesuffix("h"), 1 / HOUR), typical)
        if not self.volume:
            return Shown("per s")
        time = self._time
        volume = self.for_volume(typical * _TIMES[time]) if self.volume != "m3" else Shown(self.volume)
        return Shown(f"{volume.name}/{time}", volume.size / _TIMES[time])

    def show_volume(self, bare: float, rounding: Rounding = "nearest") -> str:
        """Return a volume as a person would give it, such as "518.3 kWh"."""
        return self.for_volume(bare)(bare, rounding)

    def show_rate(self, bare: float, rounding: Rounding = "nearest") -> str:
        """Return a rate as a person would give it, such as "36 m3/h"."""
        return self.for_rate(bare)(bare, rounding)

    def doubt_about_rate(self, key: str, bare: float, mean: float) -> str | None:
        """Warn of a rate, typed without a unit, that is far above the record's `mean`. Say what was probably meant."""
        if not 0 < _IMPLAUSIBLE * mean < bare < math.inf:
            return None
        plausible = [name for name, size in _TIMES.items() if bare / size < _IMPLAUSIBLE * mean]
        if not plausible or self.volume.endswith(" s"):
            return None
        stated = [name for name in plausible if _TIMES[name] == self.per]
        if not stated and self.volume and factor(self.volume, "bit"):  # a link may well be that much faster
            return None
        time = min(stated or plausible, key=lambda name: abs(math.log(bare / _TIMES[name] / mean)))
        meant = f"{bare:g}{self.volume}/{time}"
        return (
            f"The {key} is {float(f'{bare / mean:.2g}'):,.0f} times the record's mean rate of {self.show_rate(mean)}. "
            f"A bare number is per second. If you meant {meant}, write that."
        )


def split(value: Any) -> tuple[float, str] | None:
    """Return the number and the unit of a text such as "36m3/h", or of a Pint quantity; or None if it has no unit."""
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return float(value.magnitude), f"{value.units:D}"
    found = _WITH_A_UNIT.fullmatch(value) if isinstance(value, str) and files.parse_number(value) is None else None
    if found is None:
        return None
    number = files.parse_number(found["number"])
    if number is None:
        raise ModelError(f"the number in '{value:.40}' can be read in two ways, or in none; write it as in 1500 or 1.5")
    return number, found["unit"]


def bare_time(value: Any) -> Any:
    """Return "12 h" in seconds. What has no unit is returned as it is."""
    if (typed := split(value)) is None:
        return value
    if (size := factor(typed[1], "s")) is None:
        raise ModelError(f"'{value}' has the wrong dimension: it must be a time, such as '12 h'")
    return typed[0] * size


def for_time(typical: float) -> Shown:
    """Return the unit in which a person would give times of about this many seconds."""
    if typical >= 2 * YEAR:
        return Shown("years", YEAR)
    name = max((name for name, size in _TIMES.items() if 2 * size <= typical), key=_TIMES.__getitem__, default="s")
    return Shown(name.replace("day", "days"), _TIMES[name])


def show_time(seconds: float) -> str:
    """Return a length of time as a person would give it, such as "12 h"."""
    return for_time(seconds)(seconds)


@cache
def factor(unit: str, other: str) -> float | None:
    """Return how many of the `other` unit make one `unit`, or None if their dimensions differ."""
    if unit == other:
        return 1.0
    (size, roots), (other_size, other_roots) = _in_root_units(unit), _in_root_units(other)
    return float(f"{size / other_size:.15g}") if roots == other_roots else None


def _in_root_units(unit: str) -> tuple[float, Any]:
    """Root units, unlike dimensions, tell bits from pure numbers. A word that Pint lacks counts things: "packets"."""
    registry = _registry()
    text = usual_spelling(unit)
    for typed, meant in _SPELLINGS:
        text = re.sub(typed, meant, text)
    try:
        for word in re.findall(r"[A-Za-z]+", text):
            if word != "per" and word not in registry:
                registry.define(f"{word.removesuffix('s')} = [{word.removesuffix('s')}]")
        size, roots = registry.get_root_units(text)
        return float(size), roots
    except Exception:  # Pint's parser raises errors of many kinds
        raise ModelError(f"cannot read the unit '{unit:.40}'; write it as in kWh, m3/h or L/day") from None


def usual_spelling(unit: str) -> str:
    """Return "kW" for "kw" or "kilowatts", and so on."""
    for typed, usual in _USUAL.items():
        unit = re.sub(typed, usual, unit)
    return unit


def _named_rate(word: str) -> str:
    """Spell out "cfs" or "kpps"."""
    if word.lower() not in NAMED_RATES and word[0] in "kKM" and word[1:] in NAMED_RATES:
        return f"{_MULTIPLES[word[0].upper()]} {NAMED_RATES[word[1:]]}"
    return NAMED_RATES.get(word.lower(), word)


def _data(prefix: str, name: str, per_second: str | None) -> str:
    """Spell out "KB", "Mbps" or "GiBytes"."""
    prefix = "k" if prefix in ("k", "K") else prefix.capitalize()
    is_bit = name == "b" or name.lower().startswith("bit")
    return f"{prefix}{'bit' if is_bit else 'B'}{'/s' if per_second else ''}"


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for power, name in enumerate(dict.fromkeys(_MULTIPLES.values()), 1):
        registry.define(f"{name} = 1000**{power}")
    for power, name in enumerate(("tenth", "hundredth", "thousandth"), 1):
        registry.define(f"{name} = 10**-{power}")
    return registry


def _on_its_ladder(own: Shown, typical: float) -> Shown:
    """Keep a multiple that was chosen for the record while it serves. Else take the largest that gives 1 or more."""
    amount = abs(typical) / own.size
    name = _ON_A_LADDER.get(own.name.lower().removesuffix("s"), own.name)
    ladder = next((ladder for ladder in _LADDERS if name in ladder), None)
    most = 1e3 if name in ("W", "Wh", "B", "bit") else _MOST_OF_A_MULTIPLE
    if ladder is None or not 0 < amount < math.inf or 1 <= amount < most:
        return own
    sizes = {each: size / ladder[name] for each, size in ladder.items()}
    chosen = max((each for each in sizes if sizes[each] <= amount), key=sizes.__getitem__, default=next(iter(sizes)))
    return Shown(chosen, sizes[chosen] * own.size)
