"""The detector's findings in words. The log, messages, the status and the page all show these sentences.

They are for a track engineer: ground is "softer", Vs and dv/v are its "wave speed", and the shear modulus is its
"stiffness". Wavelengths are given as the depth that they feel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from monitor.alerts.detectable import joined
from monitor.site.notation import PLAIN, Notation
from monitor.times import iso
from processing.durations import DAY_NS

if TYPE_CHECKING:
    from monitor.site import Site
    from processing.detector.detector import LevelChange
    from processing.detector.terms import Finding, Rule

LEVEL_NAMES = ("cleared", "warning", "critical")
SIMULATED = "These results come from simulated trains. They describe no real ground."
UNREADABLE = "the ground has changed in a way that cannot be given a size or a depth, and the change may be large"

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
        return f"{depth} ({joined([self.names[layer] for layer in sorted(layers)], 'or')})"


@dataclass(frozen=True)
class Narrator:
    """Words one position's findings.

    Attributes:
        where: How a message opens.
        strata: With no names at a site without layers.
        first_m: The place of the position's first channel, from which the detector counts.
        wavelengths_m: At a site without layers, those of each group of bands, from the shortest waves to the longest.
        what: What a single series is of, such as a layer in a user's table.
    """

    where: str
    strata: Strata = Strata((), ())  # noqa: RUF009
    say: Notation = PLAIN
    first_m: float = 0.0
    wavelengths_m: Sequence[Sequence[float]] = ()
    what: str = "the ground"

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
        spot = stretch if found.subject == "spot" else None
        if found.subject == "dvv":
            return softening(self.what + ", at all depths," * (len(names) > 1), drop, since, stands)
        if found.subject == "bands":
            # A Rayleigh wave feels the ground to about half its length, and so dilutes a change of any part of that.
            depth_m = max(length_m for group in found.suspects for length_m in self.wavelengths_m[group]) / 2
            return softening(
                f"the ground within about {depth_m:.2g} m of the surface", drop, since, stands, "at least "
            )
        if not names:
            return softening("the ground", drop, since, stands, spot=spot)
        if found.subject == "layer":
            return softening(self.strata.describe([found.prime]), drop, since, stands)
        prime = names[found.prime] if len(found.suspects) > 1 else None
        return softening(self.strata.describe(found.suspects), drop, since, stands, "about ", spot, prime)

    def message(self, change: LevelChange, time_ns: int, rule: Rule) -> str:
        """The text of a row of `alerts`."""
        found, level, since = change.concern.finding, change.concern.level, iso(change.since_ns, "minutes")
        if found.subject == "unreadable" and not level:
            return f"{self.where}: the ground's change has been readable again since {since}."
        if found.subject == "unreadable":
            return (
                f"{self.where}: {UNREADABLE}. It has been so since {since}, and no faulty channel explains it. Inspect "
                f"the track. {aside(found.remark)}"
            )
        crossed = level if level > change.before else level + 1
        limit = f"the {LEVEL_NAMES[crossed]} level of {(rule.warning_percent, rule.critical_percent)[crossed - 1]:g} %"
        opening = f"{self.where}: {self.finding(found, level > 0, None if change.before else time_ns)}."
        if level < change.before:
            return f"{opening} It has been measured to recover, and has been clear of {limit} since {since}."
        sure = f" The drop is {found.errors:.1f} times its standard error."
        by_layer = zip(self.strata.names, found.chances, strict=False)
        chances = joined([f"{100 * chance:.0f} % for {name}" for name, chance in by_layer if chance >= 0.005], "and")
        which = f" The chance of having softened is {chances}." if chances and len(self.strata.names) > 1 else ""
        return f"{opening} It has been past {limit} since {since}.{sure} {grounds(found.evidence)}{which}"


def softening(
    ground: str,
    drop_percent: float,
    since: str,
    stands: bool = True,
    about: str = "",
    spot: str | None = None,
    prime: str | None = None,
    sigma_percent: float | None = None,
) -> str:
    """The clause for any softening, whichever format stored it.

    Args:
        ground: What is softer, such as "the top 0.8 m (capping)".
        drop_percent: Of its wave speed, as a positive number.
        since: What that is measured from, such as "in 2 days".
        stands: Whether it is under an alert.
        about: What goes before a size that is rough, such as "at least ".
        spot: The stretch, if it is measured against the rest of the line.
        prime: The layer that the size is for, if there are several suspects.
        sigma_percent: The error of the drop, if that is to be given.
    """
    if drop_percent < _HARDLY_PERCENT and stands:
        ground = f"the ground from {spot}" if spot else "the ground"
        return f"{ground} no longer stands out, but has not been measured to recover, so the alert stands"
    if drop_percent < _HARDLY_PERCENT:
        return f"the ground{f' from {spot}' if spot else ''} is about as stiff as it was"
    rough = about == "about " or (drop_percent >= 9.95 and not sigma_percent)
    size = f"{drop_percent:.{0 if rough else 1}f}" + (f" ± {sigma_percent:.2g}" if sigma_percent else "")
    stiffness_percent = 100 - (100 - drop_percent) ** 2 / 100  # the shear modulus goes as Vs squared
    softer = f"from {spot}, {ground} is softer than along the rest of the line" if spot else f"{ground} is softer"
    return (
        f"{softer}{f'; if it is the {prime},' if prime else ':'} its wave speed has fallen by {about}{size} % {since}, "
        f"and so its stiffness by {about}{stiffness_percent:.0f} %"
    )


def aside(remark: str | None) -> str:
    """The reason that a change cannot be read, as a sentence that a track engineer may skip."""
    return f"For a geophysicist: {remark}." if remark else ""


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
