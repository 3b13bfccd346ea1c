"""Declared units, in their usual spellings, and how to turn them into the registry's."""

import re
import unicodedata
from collections import Counter
from math import pi

_NO_UNIT = {"1", "-", "none", "dimensionless", "unitless", "n/a"}
_TO_CELSIUS = {
    **dict.fromkeys(("c", "celsius", "centigrade"), (1.0, 0.0)),
    **dict.fromkeys(("k", "kelvin", "kelvins"), (1.0, -273.15)),
    **dict.fromkeys(("f", "fahrenheit"), (5 / 9, -160 / 9)),
}
_PREFIXES = {
    spelling: size
    for spellings, size in {
        "k kilo": 1e3,
        "c centi": 1e-2,
        "m milli": 1e-3,
        "u μ micro": 1e-6,
        "n nano": 1e-9,
        "p pico": 1e-12,
    }.items()
    for spelling in spellings.split()
} | {"": 1.0}
_UNITS = {
    spelling: unit
    for spellings, unit in {
        "m meter metre": (1.0, {"m": 1}),
        "s sec second": (1.0, {"s": 1}),
        "min minute": (60.0, {"s": 1}),
        "h hr hour": (3600.0, {"s": 1}),
        "rad radian": (1.0, {"rad": 1}),
        "° deg degree": (pi / 180, {"rad": 1}),
        "arcsec arcsecond": (pi / 648_000, {"rad": 1}),
        "E eotvos eötvös eoetvoes": (1e-9, {"s": -2}),
        "Gal gal": (1e-2, {"m": 1, "s": -2}),
        "cycle": (1.0, {"cycle": 1}),
        "tecu": (1.0, {"TECU": 1}),
    }.items()
    for spelling in spellings.split()
}
_TERM = re.compile(r"\s*([/*.·]?)\s*(1|[^\W\d_]+|°)(?:\^?([+-]?\d))?\s*")


def conversion(declared: object, wanted: str) -> tuple[float, float] | None:
    """The factor and offset from declared to wanted units; None if they are unknown or of another kind."""
    text = unicodedata.normalize("NFKC", "" if declared is None else str(declared)).strip()
    if text in ("", wanted) or (wanted == "1" and text.lower() in _NO_UNIT):
        return 1.0, 0.0
    if wanted == "degC":
        return _TO_CELSIUS.get(re.sub(r"^(°|deg(rees?)?)[ _]*", "", text.lower()))
    text = re.sub(r"\^[({](.*?)[)}]", r"\1", text.replace("\N{MINUS SIGN}", "-").replace("**", "^"))
    text = text.strip("[]").replace(" per ", "/")
    if (target := _parse(wanted)) is None:
        return None
    # "ms-2" is metres per second squared where a length is wanted, and the radian may be left out.
    for given in (_parse(text), _parse(re.sub(r"ms(?=\^?-)", "m s", text))):
        if given and given[1] in (target[1], {base: n for base, n in target[1].items() if base != "rad"}):
            return given[0] / target[0], 0.0
    return None


def _parse(text: str) -> tuple[float, dict[str, int]] | None:
    """The size in SI and the powers of the base units."""
    number = re.match(r"(?:10\^?|1(?:\.0)?[eE])([+-]\d\d?)\s+", text)
    size, at = (float(f"1e{number[1]}"), number.end()) if number else (1.0, 0)
    powers: Counter[str] = Counter()
    while at < len(text):
        if (term := _TERM.match(text, at)) is None or (unit := _unit(term[2])) is None:
            return None
        power = int(term[3] or 1) * (-1 if term[1] == "/" else 1)
        size, at = size * unit[0] ** power, term.end()
        powers.update({base: n * power for base, n in unit[1].items()})
    return size, {base: n for base, n in powers.items() if n}


def _unit(word: str) -> tuple[float, dict[str, int]] | None:
    if word == "1":
        return 1.0, {}
    for prefix, size in _PREFIXES.items():
        # Case tells symbols apart, as in mm and Mm. Names may have any, and a plural.
        if (word.lower() if len(prefix) > 1 else word).startswith(prefix):
            rest = word[len(prefix) :]
            names = (rest.lower(), rest.lower().removesuffix("s")) if len(rest) > 2 else (rest,)
            if unit := next((_UNITS[name] for name in names if name in _UNITS), None):
                return size * unit[0], unit[1]
    return None
