"""A tracked passage is stacked, pooled or left out, and joins its vehicle's track in the store."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from monitor.site.positions import Position
from monitor.store import Store, vehicles
from monitor.store.tables import Row
from processing.durations import SECOND_NS
from processing.recipe import Recipe
from processing.tracking.crossings import Crossing
from processing.tracking.linking import GAP_M, LONGEST_STOP_S, Track, continued_track
from processing.tracking.measure import TrackedPassage
from processing.tracking.pool import LIGHT, Pool, admit, is_light

OVERTAKEN = "crossed by another train"
TIMED_POSITIONS = 32  # from so many on, a train's speed is worked out again only when it is published
LONGEST_PASSAGE_NS = 400 * SECOND_NS


def admit_in_order(
    pool: Pool, stacked_ns: int | None, time_ns: int, passage: TrackedPassage, recipe: Recipe
) -> tuple[Pool, TrackedPassage, int]:
    """As `admit`, at a position whose last stacked passage was at `stacked_ns`.

    Stacks grow in time order, and a long train is found after a short one that crossed its second half.
    """
    if passage.sums is not None and stacked_ns is not None and time_ns <= stacked_ns:
        return pool, replace(passage, status=OVERTAKEN, sums=None), 0
    return admit(pool, time_ns, passage, recipe)


def follow_vehicle(
    store: Store, positions: Sequence[Position], number: int, time_ns: int, passage: TrackedPassage
) -> Row:
    """Add a passage at the position `number` to its vehicle's track. Returns the further columns of its row."""
    vehicle = passage.vehicle
    exit_m = positions[-1 if vehicle.velocity_m_s > 0 else 0].position_m
    train = _extend_track(store, positions[number].position_m, time_ns, vehicle, exit_m, len(positions) == 1)
    return {"train": train, "length_m": vehicle.length_m, "level_db": vehicle.level_db}


def _extend_track(store: Store, at: float, time_ns: int, vehicle: Crossing, exit_m: float, alone: bool) -> int:
    """Returns the track's id. The vehicle leaves the line at the position `exit_m`, which may be there `alone`."""
    since_ns = time_ns - round(LONGEST_STOP_S * SECOND_NS)
    tracks = vehicles.tracks_near(store, at - GAP_M, at + GAP_M, since_ns)
    # One that has reached the end has not stopped, and only a crossing that was decided late may still join it.
    tracks = [(n, track) for n, track in tracks if track.to_m != exit_m or time_ns <= track.last_ns]
    number = continued_track(tracks, at, time_ns, vehicle)
    if number is None:
        vehicles.drop_tracks(store, since_ns)
    track = (
        Track.starting(at, time_ns, vehicle) if number is None else dict(tracks)[number].extended(at, time_ns, vehicle)
    )
    number = vehicles.put_track(store, number, track)
    if track.positions == 1 and not alone:
        return number
    # The sinks hear of a train whenever its track has doubled, and at the end, and not at each of a thousand positions.
    row, published = _train_row(number, track), at == exit_m or track.positions.bit_count() == 1
    if track.positions > 1 and (published or track.positions < TIMED_POSITIONS):
        # The median, since a crossing beside another train or at the end of the line may be far off.
        row["speed_m_s"] = median([abs(vehicle.velocity_m_s), *vehicles.speeds_of(store, number, track.first_ns)])
    elif not published:
        del row["speed_m_s"]
    if published:
        store.add("trains", [row])
    else:
        vehicles.update_train(store, row)
    return number


def _train_row(number: int, track: Track) -> Row:
    return {
        "time": track.first_ns,
        "id": number,
        "kind": LIGHT if is_light(track.length_m, track.level_db) else "train",
        "direction": "rightward" if track.velocity_m_s > 0 else "leftward",
        "until": track.last_ns,
        **{name: getattr(track, name) for name in ("speed_m_s", "length_m", "level_db", "from_m", "to_m", "positions")},
    }
