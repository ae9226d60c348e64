"""The detector's findings in words. The log, messages, the status and the page all show these sentences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from monitor.site.notation import PLAIN, Notation
from monitor.times import iso
from processing.durations import DAY_NS

if TYPE_CHECKING:
    from monitor.site import Site
    from processing.detector.detector import LevelChange
    from processing.detector.terms import Finding, Rule

LEVEL_NAMES = ("cleared", "warning", "critical")

_HARDLY_PERCENT = 1.0  # a smaller drop is given no size
_EVIDENCE = {
    "sudden": "it came faster than this ground moves by itself",
    "local": "the rest of the line has not followed it",
    "one depth": "the other depths have not followed it",
    "beyond the seasons": "it is more than the seasons have done here or can be expected to do",
}


class Strata(NamedTuple):
    """The layers' names, and the depth of each one's top in m."""

    names: Sequence[str]
    tops_m: Sequence[float]

    def joined(self, layers: Sequence[int]) -> str:
        """As the `layers` column has them."""
        return "+".join(self.names[layer] for layer in sorted(layers))

    def describe(self, layers: Sequence[int]) -> str:
        """Such as "the top 0.8 m (sub_ballast or capping)"."""
        first, last = min(layers), max(layers)
        top_m, foot_m = self.tops_m[first], self.tops_m[last + 1] if last + 1 < len(self.names) else None
        if foot_m is None:
            depth = f"the ground below {top_m:.1f} m" if first else "the ground"
        else:
            depth = f"the ground from {top_m:.1f} to {foot_m:.1f} m deep" if first else f"the top {foot_m:.1f} m"
        return f"{depth} ({' or '.join(self.names[layer] for layer in sorted(layers))})"


@dataclass(frozen=True)
class Narrator:
    """Words one position's findings.

    Attributes:
        where: How a message opens.
        strata: With no names at a site without layers.
        first_m: The place of the position's first channel, from which the detector counts.
        wavelengths_m: At a site without layers, those of each group of bands, from the shortest waves to the longest.
        what: How a single series is named, such as a column of a user's table.
    """

    where: str
    strata: Strata = Strata((), ())  # noqa: RUF009
    say: Notation = PLAIN
    first_m: float = 0.0
    wavelengths_m: Sequence[Sequence[float]] = ()
    what: str = "the ground's wave speed (dv/v)"

    def finding(self, found: Finding, stands: bool, time_ns: int | None = None) -> str | None:
        """What, how deep and how much, as a clause. None for a change that can be read again.

        `stands` says whether it is under an alert. Given the time at which it was first found, it also says how fast.
        """
        if found.subject == "unreadable":
            return found.remark
        drop, names = -found.percent, self.strata.names
        since = f"since {self.say.when(found.since_ns)}" if time_ns is None else f"in {_span(time_ns - found.since_ns)}"
        since = "against the baseline" if "past the limit" in found.evidence else since
        stretch = self.say.stretch(self.first_m + found.from_m, self.first_m + found.to_m)
        if drop < _HARDLY_PERCENT:
            ground = f"the ground from {stretch}" if found.subject == "spot" else "the ground"
            unproven = "no longer stands out, but has not been measured to recover"
            return f"{ground} {unproven if stands else 'is about as stiff as it was'}"
        size = f"{drop:.{0 if drop >= 9.95 else 1}f} %"
        if found.subject == "spot" and not names:
            return f"from {stretch}, waves have become {size} slower than along the rest of the line, {since}"
        if found.subject == "dvv":
            return f"{self.what} has fallen by {size} {since}" + ", at all depths" * (len(names) > 1)
        if found.subject == "bands":
            lengths_m = [length_m for group in found.suspects for length_m in self.wavelengths_m[group]]
            return (
                f"waves {min(lengths_m):.3g} to {max(lengths_m):.3g} m long have become {size} slower {since}, so the "
                f"ground within about {max(lengths_m) / 2:.2g} m of the surface is softer by at least that"
            )
        prime, modulus = names[found.prime], f"shear modulus down {100 - (100 - drop) ** 2 / 100:.0f} %"
        if found.subject == "layer":
            return f"Vs of {prime} has fallen by {size} {since} ({modulus})"
        which = f"if it is the {prime}, " if len(found.suspects) > 1 else ""
        softer = f"{self.strata.describe(found.suspects)} is softer"
        if found.subject == "spot":
            softer = f"from {stretch}, {softer} than along the rest of the line"
        return f"{softer}; {which}its Vs has fallen by about {drop:.0f} % {since}"

    def message(self, change: LevelChange, time_ns: int, rule: Rule) -> str:
        """The text of a row of `alerts`."""
        found, level, since = change.concern.finding, change.concern.level, iso(change.since_ns, "minutes")
        if found.subject == "unreadable" and not level:
            return f"{self.where}: the ground's change has been readable again since {since}."
        if found.subject == "unreadable":
            return (
                f"{self.where}: the ground has changed in a way that cannot be read as a size or a depth, since "
                f"{since}: {found.remark}. The channels do not explain it. Inspect the track."
            )
        crossed = level if level > change.before else level + 1
        limit = f"the {LEVEL_NAMES[crossed]} level of {(rule.warning_percent, rule.critical_percent)[crossed - 1]:g} %"
        opening = f"{self.where}: {self.finding(found, level > 0, None if change.before else time_ns)}."
        if level < change.before:
            return f"{opening} It has been measured to recover, and has been clear of {limit} since {since}."
        sure = f" The drop is {found.errors:.1f} times its standard error."
        return f"{opening} It has been past {limit} since {since}.{sure} {grounds(found.evidence)}"


def grounds(evidence: Sequence[str]) -> str:
    """Why a finding is not taken for the weather, as a sentence."""
    if "past the limit" in evidence:
        return "That is past a limit which holds whatever the cause, the seasons included."
    return f"It is not put down to the weather, since {' and '.join(_EVIDENCE[one] for one in evidence)}."


def where(site: Site, at: float) -> str:
    """How an alert's message opens: the site, and the position as its people write it."""
    say = Notation.of(site)
    return f"{site.site.name} at {say.place(at) if say.chainage else f'{at:.1f} m'}"


def _span(span_ns: int) -> str:
    days = span_ns / DAY_NS
    count, unit = (round(days), "day") if days >= 1.5 else (max(round(24 * days), 1), "hour")
    return f"{count} {unit}{'s' * (count != 1)}"
