"""Chainage as railways write it: 12+345, the German 12,3+45, and the British 7m 53ch or 7m 1166yd."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal

ChainageForm = Literal["metres", "km+m", "hectometres", "miles+chains", "miles+yards"]

KILOMETRE_M = 1000.0
YARD_M = 0.9144  # exactly, by the international agreement of 1959
CHAIN_M, MILE_M = 22 * YARD_M, 1760 * YARD_M

_PREFIX = r"(?:[a-z]+\.?\s*)?"
_FRACTION = r"(?:[.,]\d+)?"
# Perhaps after the line's reference, such as ECM1. In a web address, a plus sign stands for the space.
_MILES = r"(?:[a-z]{2,4}\d?\s+)?(\d{1,4})\s*(?:m|mi|mls?|miles?)\.?[\s+]*"
# Each form with the metres of its two parts' units, and the count that the second part stays under.
_FORMS: dict[ChainageForm, tuple[str, float, float, int]] = {
    # The metres have three digits, since 12+5 may mean 12+005 or 12+500.
    "km+m": (rf"{_PREFIX}(\d{{1,5}})\s*\+\s*(\d{{3}}{_FRACTION})", KILOMETRE_M, 1.0, 1000),
    "hectometres": (rf"{_PREFIX}(\d{{1,4}}[.,]\d)\s*\+\s*(\d{{1,3}}{_FRACTION})", KILOMETRE_M, 1.0, 1000),
    "miles+chains": (rf"{_MILES}(\d\d?{_FRACTION})\s*(?:c|chs?|chains?)\.?", MILE_M, CHAIN_M, 80),
    "miles+yards": (rf"{_MILES}(\d{{1,4}}{_FRACTION})\s*(?:y|yds?|yards?)\.?", MILE_M, YARD_M, 1760),
}
_PATTERNS = {form: re.compile(pattern, re.IGNORECASE) for form, (pattern, *_) in _FORMS.items()}


def parse_chainage(text: str) -> float | None:
    """Metres, from "12+345", "km 12+345,5", "12,3+45", "7m 53ch" or "7m 1166yd". None for any other text."""
    return found[1] if (found := _read(text)) else None


def typed_form(texts: Iterable[str]) -> ChainageForm:
    """The form that most chainages among these texts have, or "metres" if there is none."""
    forms = Counter(found[0] for found in map(_read, texts) if found)
    return forms.most_common(1)[0][0] if forms else "metres"


def _read(text: str) -> tuple[ChainageForm, float] | None:
    if before_zero := re.fullmatch(r"[-−](\d+\+\d{3}[.,]?\d*)", text.strip()):  # as -0+400 is
        return (onward[0], -onward[1]) if (onward := _read(before_zero[1])) else None
    for form, (_, whole_m, part_m, most_parts) in _FORMS.items():
        if found := _PATTERNS[form].fullmatch(text.strip()):
            whole, parts = (float(number.replace(",", ".")) for number in found.groups())
            return (form, round(whole * whole_m + parts * part_m, 6)) if parts < most_parts else None
    return None


def format_chainage(place_m: float, form: ChainageForm, fine: bool = True) -> str:
    """To a few decimetres if `fine`, and otherwise to a metre or two. A place before the line's zero is in metres."""
    if form == "metres" or place_m < 0:
        return f"{place_m:.{int(fine)}f}".removesuffix(".0") + " m"
    part_m, parts_in_whole = (1.0, 100) if form == "hectometres" else _FORMS[form][2:]
    decimals = fine + (form == "miles+chains")
    whole, rest = divmod(round(place_m / part_m * 10**decimals), parts_in_whole * 10**decimals)
    parts, fraction = divmod(rest, 10**decimals)
    tail = f".{fraction:0{decimals}}".rstrip("0").rstrip(".")
    if form == "km+m":
        return f"{whole}+{parts:03}{tail}"
    if form == "hectometres":
        return f"{whole // 10},{whole % 10}+{parts:02}{tail.replace('.', ',')}"
    return f"{whole}m {parts:02}{tail}ch" if form == "miles+chains" else f"{whole}m {parts:04}{tail}yd"
