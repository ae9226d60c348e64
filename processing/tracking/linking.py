"""Joining the crossings of one vehicle at one position after another into its track along the line."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from processing.tracking.crossings import REACH_M, Crossing
from processing.tracking.pool import is_light

GAP_M = 1500.0  # of fibre on which a vehicle may go unheard, or which is left out, and still be known again
# A crossing continues a track if it is no further from the expected time than this, with shares of the time since the
# last crossing and of the time that the vehicle takes to pass.
TIMING_S, TRAVEL_SHARE, DURATION_SHARE = 1.5, 0.15, 0.25
SPEED_RATIO = 1.6  # between two crossings of a vehicle that is under way
SIZE_RATIO = 1.5  # in length or level, within which a light vehicle and a train may be the same
FAINTEST_SHARE = 0.5  # of a train's level in dB. A light vehicle under it is another, since its length says nothing
STOPPING_M_S = 30.0  # a train that was last seen slower than this may have stopped
LONGEST_STOP_S = 1800.0


@dataclass(frozen=True)
class Track:
    """One vehicle along the line. Times are in ns, and are those at which its middle passed.

    Attributes:
        from_m, first_ns: Where and when it was first heard.
        to_m, last_ns: Where and when it was heard farthest on.
        velocity_m_s: There, and positive for a vehicle that runs rightward.
        positions: How many crossings it has.
        speed_m_s, length_m, level_db: The means over those.
    """

    from_m: float
    first_ns: int
    to_m: float
    last_ns: int
    velocity_m_s: float
    positions: int
    speed_m_s: float
    length_m: float
    level_db: float

    @classmethod
    def starting(cls, at_m: float, time_ns: int, crossing: Crossing) -> Track:
        """The track of a vehicle that is heard for the first time."""
        velocity_m_s = crossing.velocity_m_s
        return cls(
            at_m, time_ns, at_m, time_ns, velocity_m_s, 1, abs(velocity_m_s), crossing.length_m, crossing.level_db
        )

    def ahead_m(self, at_m: float) -> float:
        """How far beyond its last crossing a place lies, the way that the vehicle runs."""
        return (at_m - self.to_m) * (1 if self.velocity_m_s > 0 else -1)

    def extended(self, at_m: float, time_ns: int, crossing: Crossing) -> Track:
        """With one more crossing."""
        share = 1 / (self.positions + 1)
        track = replace(
            self,
            positions=self.positions + 1,
            speed_m_s=self.speed_m_s + share * (abs(crossing.velocity_m_s) - self.speed_m_s),
            length_m=self.length_m + share * (crossing.length_m - self.length_m),
            level_db=self.level_db + share * (crossing.level_db - self.level_db),
        )
        if self.ahead_m(at_m) < 0:
            return track
        return replace(track, to_m=at_m, last_ns=time_ns, velocity_m_s=crossing.velocity_m_s)


def continued_track(tracks: Iterable[tuple[int, Track]], at_m: float, time_ns: int, crossing: Crossing) -> int | None:
    """The number of the track that a crossing continues best, of the (number, track) pairs. None for a new vehicle."""
    same_way = [(number, track) for number, track in tracks if track.velocity_m_s * crossing.velocity_m_s > 0]
    alike = [(number, track) for number, track in same_way if _is_alike(track, crossing)]
    searches = [(_misfit_under_way, alike), (_misfit_after_stop, alike)]
    if not is_light(crossing.length_m, crossing.level_db):
        # A train that sets off is faint at first, and those crossings make a light track that must not keep it.
        trains = [(number, track) for number, track in alike if not is_light(track.length_m, track.level_db)]
        searches[:0] = [(_misfit_under_way, trains), (_misfit_after_stop, trains)]
    for misfit, among in searches:
        best = min(((misfit(track, at_m, time_ns, crossing), number) for number, track in among), default=None)
        if best is not None and best[0] <= 1:
            return best[1]
    return None


def _is_alike(track: Track, crossing: Crossing) -> bool:
    """A train does not turn into the car that runs beside it, nor the car into the train."""
    if is_light(track.length_m, track.level_db) == is_light(crossing.length_m, crossing.level_db):
        return True
    if is_light(track.length_m, track.level_db):
        return crossing.length_m < SIZE_RATIO * track.length_m and crossing.level_db < SIZE_RATIO * track.level_db
    if crossing.level_db < FAINTEST_SHARE * track.level_db:
        return False
    return SIZE_RATIO * crossing.length_m > track.length_m or SIZE_RATIO * crossing.level_db > track.level_db


def _misfit_under_way(track: Track, at_m: float, time_ns: int, crossing: Crossing) -> float:
    """Up to 1 where the crossing is on time for a vehicle that has changed speed evenly."""
    ahead_m, speeds = track.ahead_m(at_m), sorted((abs(track.velocity_m_s), abs(crossing.velocity_m_s)))
    # Neighbouring stations do not always decide in the order that the vehicle passed them.
    if not -REACH_M < ahead_m < GAP_M or not ahead_m or speeds[1] > SPEED_RATIO * speeds[0]:
        return float("inf")
    travel_s = 2 * ahead_m / sum(speeds)
    allowed_s = TIMING_S + TRAVEL_SHARE * abs(travel_s) + DURATION_SHARE * (crossing.tail_s - crossing.head_s)
    # The last crossing may have been mistimed beside another train, so the line from the first one counts too.
    steady_s = (time_ns - track.first_ns) / 1e9 - abs(at_m - track.from_m) / track.speed_m_s
    misfit = min(abs((time_ns - track.last_ns) / 1e9 - travel_s), 2 * abs(steady_s)) / allowed_s
    # Of two that fit, the longer track is the vehicle and the other a stray crossing of it.
    return misfit if misfit > 1 else (misfit + 1 / track.positions) / 2


def _misfit_after_stop(track: Track, at_m: float, time_ns: int, crossing: Crossing) -> float:
    """Up to 1 where a slow train has vanished, and the crossing is one like it that sets off from there."""
    ahead_m, waited_s = track.ahead_m(at_m), (time_ns - track.last_ns) / 1e9
    slow = max(abs(track.velocity_m_s), abs(crossing.velocity_m_s)) < STOPPING_M_S
    near = -track.length_m < ahead_m < REACH_M + track.length_m
    alike = not is_light(track.length_m, track.level_db) and crossing.level_db > track.level_db / 3
    if not (slow and near and alike and track.positions > 1 and waited_s > max(0.0, ahead_m) / STOPPING_M_S):
        return float("inf")
    return waited_s / LONGEST_STOP_S
