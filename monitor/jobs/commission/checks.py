"""The lines of a commissioning report. Each passes or says what to change. The limits are ours."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from monitor.alerts.detectable import NO_DROP_PERCENT, drops_caught
from monitor.jobs.commission.evidence import FEWEST_TRAINS, Evidence, Facts
from monitor.status.words import counted, listed, percent
from processing.change.stretch import VelocityTracker
from processing.dispersion.air import SOUND_M_S
from processing.dispersion.picks import Picks
from processing.dispersion.quality import FEWEST_PICKS, LATERAL_PERCENT, assess
from processing.durations import DAY_NS
from processing.stack import merge
from processing.survey.comparison import CurveMatch, match_along_line, match_curves

Result = Literal["pass", "fail", "not checked"]

_MOST = 2 / 3  # of the trains must match the others, and of the shared frequencies must fit for a spacing to be blamed
_SAME_GROUND = 0.5  # of the shared frequencies must agree. A hammer and a train may favour other modes at the rest.
_SEASONS_PERCENT = 18.0  # the water table moved a French site's velocities by up to 18 % (Cunha Teixeira's daily data)
_SAME_LENGTH = 0.1  # the share by which the survey's spread may be longer or shorter, to be compared place by place
# The correlation along the line that shows which way it runs, and how many times the other way's it must be.
_CLEAR_CORRELATION, _CLEAR_LEAD = 0.3, 2.0
_START_AGAIN = "Then run `railmon baseline break`, or replay the records into a new state folder."


@dataclass(frozen=True)
class CheckLine:
    """`seen` is what was measured. `advice` is what to change, or how to get a line checked."""

    title: str
    result: Result
    seen: str
    advice: str = ""


def judge(evidence: Evidence) -> list[CheckLine]:
    """Every line of the report, in the order in which their faults should be mended."""
    facts, picks = evidence.facts, evidence.picks
    if picks is not None and len(picks) < FEWEST_PICKS:
        picks = None
    survey = evidence.survey
    match = None if survey is None or picks is None else _match(picks, survey.picks)
    lines = [
        _trains(facts),
        _channels(facts),
        *([_stretches(facts)] if facts.stretches else []),
        _band(evidence, picks),
        _repeatability(evidence),
        _catch(facts),
        _dispersion(evidence, match),
        _direction(evidence, match),
    ]
    first = {line.advice: line for line in reversed(lines) if line.advice}  # one cause may fail several lines
    return [
        line if (earlier := first.get(line.advice, line)) is line else replace(line, advice=f"As for {earlier.title}.")
        for line in lines
    ]


def conclusion(lines: list[CheckLine]) -> tuple[Result, str]:
    """The result of the whole, and its sentence. What could not be checked is named, and is no failure."""
    failed, unchecked = ([x.title.lower() for x in lines if x.result == one] for one in ("fail", "not checked"))
    if failed:
        return "fail", f"This installation cannot be trusted yet. It fails on: {listed(failed, len(lines))}."
    if unchecked:
        return "pass", f"This installation passes what could be checked. Not checked: {listed(unchecked, len(lines))}."
    return "pass", "This installation passes every check."


def _match(trains: Picks, survey: Picks) -> CurveMatch:
    """With a wrong spacing, the sound in air seems to have another speed, and so has not been left out."""
    match = match_curves(trains, survey)
    if not 100 * abs(match.ratio - 1) > LATERAL_PERCENT:
        return match
    true_m_s = trains.velocity_m_s / match.ratio
    ground = (true_m_s < SOUND_M_S[0]) | (true_m_s > SOUND_M_S[1])
    again = match_curves(Picks(*(getattr(trains, field.name)[ground] for field in fields(Picks))), survey)
    return (
        replace(match, agreeing_scaled=again.agreeing_scaled)
        if again.agreeing_scaled > match.agreeing_scaled
        else match
    )


def _trains(facts: Facts) -> CheckLine:
    title, statuses = "Trains", facts.statuses
    if not statuses:
        return CheckLine(title, "fail", "No train has been found.", facts.no_picks.advice if facts.no_picks else "")
    fates = ", ".join(f"{count} {status}" for status, count in statuses.items())
    seen = f"{counted(sum(statuses.values()), 'passage')} from {facts.period}: {fates}."
    if facts.directions:
        seen += f" Those stacked ran {listed([f'{way} ({count})' for way, count in sorted(facts.directions.items())])}."
    trains = sum(statuses.values()) - statuses.get("light vehicle", 0)
    wanted = max(facts.rules.baseline, FEWEST_TRAINS)
    # Weak vehicles are pooled by design, which is a fault only where nothing comes of it.
    used = statuses["stacked"] + statuses.get("pooled", 0) if "stacked" in statuses else 0
    if 2 * used < trains and (cause := (None if used else facts.no_picks) or facts.set_aside):
        return CheckLine(title, "fail", f"{seen} Most were not stacked. {cause.test}", cause.advice or cause.seen)
    if facts.stacked < wanted:
        advice = f"Wait for {counted(wanted - facts.stacked, 'more stacked train')}, and run this again."
        return CheckLine(title, "fail", f"{seen} That is too few: {facts.stacked} of the {wanted} needed.", advice)
    return CheckLine(title, "pass", seen)


def _channels(facts: Facts) -> CheckLine:
    title = "Channels"
    if not facts.statuses:
        return CheckLine(title, "not checked", "Channels are judged while a train passes.")
    by_fault = defaultdict(list)
    for number, fault in facts.faults.items():
        by_fault[fault].append(str(number))
    sound = facts.channels - len(facts.faults)
    seen = f"{sound} of {facts.channels} were sound at the newest passage."
    if by_fault:
        seen += f" Counted from the left end, {'; '.join(f'{k}: {listed(v, 12)}' for k, v in by_fault.items())}."
    if 100 * sound < facts.rules.min_channels_percent * facts.channels:
        advice = f"Mend those sensors or their cables: {facts.rules.min_channels_percent:g} % must work."
        return CheckLine(title, "fail", seen, advice)
    return CheckLine(title, "pass", seen)


def _stretches(facts: Facts) -> CheckLine:
    title = "Stretches"
    barren = [f"{where}: {meaning[0].lower()}{meaning[1:]}" for where, works, meaning in facts.stretches if not works]
    if not barren:
        return CheckLine(title, "pass", "Every monitored stretch gives results.")
    advice = "`railmon why --position PLACE` says what each lacks."
    if len(barren) < len(facts.stretches):
        advice += " On a fibre, leave out in the route table what cannot be mended."
    return CheckLine(title, "fail", f"Not watched: {listed(barren)}.", advice)


def _band(evidence: Evidence, picks: Picks | None) -> CheckLine:
    title, cause = "Band", evidence.facts.no_picks
    if evidence.stack is None:
        return CheckLine(title, "not checked", "No train has been stacked.")
    if picks is None and cause is not None:
        return CheckLine(title, "fail", f"{cause.test} {cause.seen}", cause.advice)
    if picks is None:
        advice = "Check the sensors' coupling, [array] spacing_m, the limits in [gathers] and any [picks] mask."
        return CheckLine(title, "fail", f"The dispersion image has under {FEWEST_PICKS} picks.", advice)
    stack = evidence.stack if evidence.air is None else evidence.air.out_of(evidence.stack)
    quality, hz = assess(stack, evidence.recipe, picks), picks.frequency_hz
    seen = (
        f"The trains light {hz.min():.3g} to {hz.max():.3g} Hz, with {len(picks)} picks. Their waves are "
        f"{quality.shortest_m:.1f} to {quality.longest_m:.1f} m long, and see to a depth of about "
        f"{quality.depth_m:.1f} m. {quality.notes[-1]}"
    )
    if evidence.air is not None:
        seen += f" The trains' sound in air, at {evidence.air.speed_m_s:.0f} m/s, is heard too, and is left out."
    return CheckLine(title, "pass", seen)


def _repeatability(evidence: Evidence) -> CheckLine:
    """Alternate trains form two halves, and each train is read against the half that it is not in."""
    title, rules, trains = "Repeatability", evidence.facts.rules, list(evidence.trains.values())
    if len(trains) < FEWEST_TRAINS:
        return CheckLine(title, "not checked", f"It takes {FEWEST_TRAINS} stacked trains.")
    trains = trains if evidence.air is None else [*map(evidence.air.out_of, trains)]
    trackers = [VelocityTracker(trains[1 - half :: 2], evidence.recipe) for half in (0, 1)]
    change, _, coherence, _ = np.array([trackers[n % 2].read(train) for n, train in enumerate(trains)]).T
    matched = np.isfinite(change)
    if matched.mean() < _MOST:
        seen = f"Only {matched.sum()} of the newest {len(trains)} trains give the same waves as the others."
        return CheckLine(title, "fail", seen, "Check the sensors' coupling, and look for another source nearby.")
    scatter = float(np.sqrt(np.mean(change[matched] ** 2)))
    least = rules.significance * scatter * math.sqrt(1 / rules.window + 1 / rules.baseline)
    seen = (
        f"One train repeats the others' velocity to {scatter:.2f} %, and their waveforms with a correlation of "
        f"{np.median(coherence[matched]):.2f} ({matched.sum()} of {len(trains)} trains). Over a window of "
        f"{rules.window}, an overall change of {least:.2f} % stands out from that scatter, and a warning is set at "
        f"{rules.warning_percent:g} %."
    )
    if least <= rules.warning_percent:
        return CheckLine(title, "pass", seen)
    enough = math.ceil(2 * (rules.significance * scatter / rules.warning_percent) ** 2)
    advice = (
        f"Raise [stack] passages and [baseline] passages to {enough} or more, or [alerts] warning_percent to "
        f"{math.ceil(10 * least) / 10:g}. If the ground itself moved during these trains, run this again later."
    )
    return CheckLine(title, "fail", seen, advice)


def _catch(facts: Facts) -> CheckLine:
    title = "What it would catch"
    if not facts.has_layers:
        advice = "Add the embankment's design as [[layer]] tables."
        return CheckLine(title, "not checked", "With no layers, the drop that each would need is not known.", advice)
    if not facts.layers:
        return CheckLine(title, "not checked", "That is known once the baseline is complete and has been inverted.")
    sudden, slow = (
        drops_caught([{"layer": row[0], "detectable_percent": row[column]} for row in facts.layers])
        for column in (1, 2)
    )
    seen = f"It would catch {sudden}." + f" If the drop came slowly, it would catch {slow}." * bool(slow)
    if any(least < NO_DROP_PERCENT for _, least, _ in facts.layers):
        return CheckLine(title, "pass", seen)
    advice = "Check the bounds in [[layer]]. `railmon shot` recommends an array that would see these layers."
    return CheckLine(title, "fail", seen, advice)


def _dispersion(evidence: Evidence, match: CurveMatch | None) -> CheckLine:
    title, survey = "Dispersion against the survey", evidence.survey
    if survey is None:
        advice = "Strike off each end of the line with a hammer, and give those shots' files."
        return CheckLine(title, "not checked", "With no survey, a wrong spacing would pass unseen.", advice)
    if match is None:
        return CheckLine(title, "not checked", "The trains have given no picks to compare.")
    if len(survey.picks) < FEWEST_PICKS:
        return CheckLine(title, "fail", "The survey's image has no clear ridge.", "Stack more blows, at a quiet time.")
    elsewhere = "Check [array] spacing_m and the order of the channels, and that the survey was of this very ground."
    if match.frequencies < FEWEST_PICKS:
        return CheckLine(title, "fail", f"Both have picks at only {match.frequencies} of the frequencies.", elsewhere)
    seen = (
        f"At {100 * match.agreeing:.0f} % of the {match.frequencies} frequencies that both light, the trains' velocity "
        f"is within {LATERAL_PERCENT:g} % of the hammer's."
    )
    off_percent = 100 * (match.ratio - 1)
    if match.agreeing_scaled >= _MOST and abs(off_percent) > LATERAL_PERCENT:
        seen += f" The curves have one shape, but the trains' velocities are {match.ratio:.2f} times the hammer's."
        if _may_be_the_season(evidence, match):
            season = (
                f"The survey is of another day than the trains, and they differ by {abs(off_percent):.0f} %. Water and "
                f"frost move the ground by up to {_SEASONS_PERCENT:g} %, so that cannot be blamed on the spacing."
            )
            advice = (
                "Change nothing on this evidence. To rule out a small error in the spacing, tape the line, or strike "
                "again on the day of the newest trains."
            )
            return CheckLine(title, "not checked", f"{season} {seen}", advice)
        return CheckLine(title, "fail", seen, _spacing_advice(evidence, match.ratio))
    if match.agreeing < _SAME_GROUND:
        return CheckLine(title, "fail", f"{seen} No one factor brings them together.", elsewhere)
    seen += f" The usual difference is {percent(off_percent)}."
    if not survey.independent:
        seen += " But the shots' headers give no positions, so a wrong spacing would be wrong in both."
        return CheckLine(title, "not checked", seen, "Describe the survey's spread, as taped, with --survey-site.")
    return CheckLine(title, "pass", seen)


def _is_of_another_day(evidence: Evidence) -> bool:
    """Whether the survey may have met other weather than the window's trains did."""
    struck_ns = evidence.survey.time_ns if evidence.survey else None
    return struck_ns is None or all(abs(time_ns - struck_ns) > DAY_NS for time_ns in evidence.facts.window)


def _may_be_the_season(evidence: Evidence, match: CurveMatch) -> bool:
    return _is_of_another_day(evidence) and 100 * abs(match.ratio - 1) <= _SEASONS_PERCENT


def _spacing_advice(evidence: Evidence, ratio: float) -> str:
    rules = evidence.facts.rules
    advice = f"Tape the line, and correct [array] spacing_m. It is {rules.spacing_m:g}, "
    advice += f"and the survey implies about {rules.spacing_m / ratio:.3g}."
    if rules.placed_by != "spacing_m":
        advice += f" The places in {rules.placed_by} would be out by the same factor."
    advice += f" {_START_AGAIN} If it is the survey's spacing that is wrong, correct it with --survey-site."
    if _is_of_another_day(evidence):
        advice += " The survey is of another day, so the season may be a part of that factor: go by the tape."
    return advice


def _direction(evidence: Evidence, match: CurveMatch | None) -> CheckLine:
    title, survey, rules = "Direction of the line", evidence.survey, evidence.facts.rules
    by_hand = "Tap the ground at the line's left end, and see which channel answers."
    if survey is None or match is None or not match.agreeing_scaled >= _SAME_GROUND:
        return CheckLine(title, "not checked", "It takes a survey whose curves have the shape of the trains'.", by_hand)
    ours = merge(evidence.trains.values()).neighbours
    lengths = evidence.recipe.aperture_m / survey.recipe.aperture_m
    stretched = [match.ratio, 1.0] if _may_be_the_season(evidence, match) else [match.ratio]  # by a wrong spacing
    same_length = any(abs(lengths / factor - 1) <= _SAME_LENGTH for factor in stretched)
    if ours is None or ours.shape != survey.neighbours.shape or not same_length:
        return CheckLine(title, "not checked", "The survey and the trains cannot be compared place by place.", by_hand)
    direct, turned = match_along_line(ours, survey.neighbours)
    seen = (
        f"The slow and fast places along the line correlate with the survey's by {direct:.2f} as it is set, and by "
        f"{turned:.2f} when it is turned round."
    )
    if turned >= max(_CLEAR_CORRELATION, _CLEAR_LEAD * direct):
        change = f"Set [array] reversed = {str(not rules.reversed).lower()}."
        if rules.placed_by == "route_file":
            change = "Check which way the chainage runs in the route table."
        advice = (
            f"The line is back to front, so a soft spot would be placed at the wrong end. {change} {_START_AGAIN} "
            "If it is the survey whose positions run against the chainage, say so with --survey-site."
        )
        return CheckLine(title, "fail", seen, advice)
    if direct < max(_CLEAR_CORRELATION, _CLEAR_LEAD * turned):
        return CheckLine(title, "not checked", f"{seen} That does not tell, as on even ground.", by_hand)
    if not survey.independent:
        return CheckLine(title, "not checked", f"{seen} But the survey was placed by the same [array].", by_hand)
    return CheckLine(title, "pass", seen)
