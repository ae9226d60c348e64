"""What a site would catch, in words: each layer's `detectable_percent`, for the status, the figures and a survey."""

from __future__ import annotations

from collections.abc import Sequence

from monitor.store.tables import Row

# The `detectable_percent` of a layer in which no drop would be caught. It is `reach.LARGEST_PERCENT`, repeated
# here so that the status need not load the numerics.
NO_DROP_PERCENT = 90.0


def drop_caught(percent: float) -> str:
    """What follows "would catch": "a drop of 4.5 %", or words that nobody can take for a finding of no drop."""
    return "nothing (blind to this layer)" if percent >= NO_DROP_PERCENT else f"a drop of {_figure(percent)}"


def drops_caught(layers: Sequence[Row], column: str = "detectable_percent") -> str:
    """The same for rows of `layers`, as "a drop of 4.5 % in capping, but would miss any drop in substratum".

    It is empty if none has a `detectable_percent`, as results from a store of format 1 do not.
    """
    limits = {row["layer"]: row[column] for row in layers if row.get(column) is not None}
    seen = [f"{_figure(percent)} in {name}" for name, percent in limits.items() if percent < NO_DROP_PERCENT]
    hidden = [name for name, percent in limits.items() if percent >= NO_DROP_PERCENT]
    caught = f"a drop of {joined(seen, 'and')}" if seen else ""
    if not hidden:
        return caught
    return f"{f'{caught}, but' if seen else 'nothing, and'} would miss any drop in {joined(hidden, 'or')}"


def joined(items: Sequence[str], conjunction: str) -> str:
    """As "a, b or c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _figure(percent: float) -> str:
    return f"{percent:.{1 if percent < 9.95 else 0}f} %"
