"""What the headings over text columns say: which is the time, and which is which channel."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.common.tables import column_key
from drivers.files.formats.matrices.stated import SECONDS

_TIME = re.compile(r"(t|time|times|temps|zeit|tiempo|tempo|tijd|elapsed(_time)?|seconds?)(_in)?(_[a-zμ]{1,7})?")
_COUNT = re.compile(r"(sample|index|scan|row|record)(_(no|nr|number|index))?|no|nr")
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")
_VERTICAL = re.compile(r"(^|_)(z|v|vert|vertical|[a-z][hpln]z)(_|$)")  # the last is a SEED code, such as DPZ
_NEGATIVE = re.compile(r"(?<!\w)[-−]\d")


@dataclass(frozen=True)
class Columns:
    """Indices of columns. `names` are the channels' numbers, where the headings give them."""

    channels: list[int]
    names: tuple[str, ...] = ()
    time: int | None = None
    time_unit: str = ""
    unused: tuple[str, ...] = ()


def split_headings(line: str) -> list[str]:
    """Of columns that white space separates, where a heading such as `Time (s)` or `Channel 1` holds a space too."""
    return re.findall(r"[^\s\d]+ \d+(?: ?[(\[]\S*[)\]])?(?!\S)|\S+(?: [(\[]\S*[)\]])?", line.lstrip("#% "))


def sort_columns(headings: Sequence[str]) -> Columns:
    """Channels are put in the order of their numbers, if most headings are one word and a number.

    Of several components, as in `G1_Z`, `G1_N` and `G1_E`, the vertical is kept.
    """
    keys = [column_key(heading) for heading in headings]
    time = next((i for i, key in enumerate(keys) if _TIME.fullmatch(key)), None)
    unit = "" if time is None else next((word for word in keys[time].split("_") if word in SECONDS), "")
    others = [i for i, key in enumerate(keys) if i != time and not _COUNT.fullmatch(key)]
    numbered = {i: parts for i in others if (parts := _NUMBERED.fullmatch(keys[i]))}
    forms = Counter(parts.group(1, 3) for parts in numbered.values())
    verticals = [form for form, count in forms.items() if _VERTICAL.search("_".join(form)) and 4 * count >= len(others)]
    usual = [form for form, count in forms.items() if count >= 0.7 * len(others)] or verticals
    # A key has lost its minus sign, so positions on both sides of zero would be put out of order.
    if len(usual) != 1 or any(_NEGATIVE.search(headings[i]) for i in numbered):
        return Columns(others, (), time, unit)
    numbers = {i: int(parts[2]) for i, parts in numbered.items() if parts.group(1, 3) == usual[0]}
    if len(set(numbers.values())) < len(numbers):
        return Columns(others, (), time, unit)
    channels = sorted(numbers, key=numbers.__getitem__)
    unused = tuple(headings[i] for i in others if i not in numbers and keys[i])
    return Columns(channels, tuple(str(numbers[i]) for i in channels), time, unit, unused)
