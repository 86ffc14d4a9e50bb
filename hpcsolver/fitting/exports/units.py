"""Units as instruments spell them, converted to SI by Pint."""

import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np

# Each unit that a rheometer uses, by its spellings in lower case. No others are let through to
# Pint, which misreads or refuses 15 of 28 common spellings: `Pas` is pascals to it, `C` coulombs.
SPELLINGS = {
    "Pa": "pa pascal",
    "uPa": "upa μpa",
    "dyn": "dyn dyne dynes",
    "poise": "p poise",
    "cP": "cp cps centipoise",
    "s": "s sec secs second seconds",
    "min": "min mins minutes",
    "hour": "h hr hours",
    "Hz": "hz hertz",
    "rad": "rad rads radian radians",
    "degree": "° deg degree degrees",
    "percent": "%",
    "degC": "°c c degc oc celsius",
    "degF": "°f f degf",
    "K": "k °k kelvin",
    "1": "1 -",
}
ONE_SPELLING = ("hPa", "kPa", "GPa", "bar", "mbar", "psi", "N", "kN", "mN", "m", "cm", "mm", "ms")
WORDS = {word: unit for unit, words in SPELLINGS.items() for word in words.split()}
WORDS |= {unit.lower(): unit for unit in ONE_SPELLING}
CASED = ("mPa", "MPa", "mHz")  # whose letter case is all that tells them apart
FACTOR = re.compile(r"(/?)([a-zμ°%]+|1|-)(?:\^?\(?(-?[123])\)?)?[ .·⋅∙•*_-]?", re.IGNORECASE)


def bare(text: str) -> str:
    """Return a unit without its brackets."""
    text = text.strip()
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()", "{}", "<>") else text


def spelled(text: str) -> str | None:
    """Return a unit as Pint spells it, or None if it is none that a rheometer uses."""
    text = unicodedata.normalize("NFKC", bare(text).replace("º", "°").replace("˚", "°"))
    text = re.sub("\ufffd(?=s)", "·", text.replace("Â", "")).replace("\ufffd", "°")  # ill converted
    text = re.sub(r"\s*([/·⋅*])\s*", r"\1", text.replace("\u2212", "-").replace("**", "^"))
    text = re.sub(r"(?i)(°|deg\.?)[ _]?([cfk])$", r"°\2", text)
    text = re.sub(r"(?i)(pa)(s|sec)$", r"\1 s", text)
    text = re.sub(r"(?i)^(rad|1)[_ ](?:per[_ ])?(s|sec)$", r"\1/\2", text)
    factors = list(FACTOR.finditer(text))
    if not factors or "".join(factor[0] for factor in factors) != text:
        return None
    parts = ["1"]
    for slash, word, power in (factor.groups() for factor in factors):
        if not (unit := word if word in CASED else WORDS.get(word.lower())):
            return None
        parts.append(f"{slash or '*'}{unit}{f'**{power}' if power else ''}")
    return "".join(parts).removeprefix("1*")


def looks_like_unit(text: str) -> bool:
    """Tell whether a text is a unit, if perhaps one whose letter case leaves it in doubt."""
    return spelled(re.sub("(?i)mpa", "Pa", text)) is not None


def to_si(numbers: Any, unit: str, si: str) -> Any:
    """Return numbers in a unit of SI, or None if their unit, as `spelled`, is of another kind."""
    if unit == si:
        return numbers
    from pint import PintError

    try:
        return _registry().Quantity(np.asarray(numbers, dtype=float), unit).to(si).magnitude
    except PintError:
        return None


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()
