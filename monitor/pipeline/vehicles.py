"""Stores a tracked passage: it joins its vehicle's track, and is stacked, pooled or left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from monitor.site.positions import Position
from monitor.store import Store, vehicles
from monitor.store.passages import last_stacked_ns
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


class Admitted(NamedTuple):
    """A passage with its final status and the sums to stack, and the further columns of its row."""

    passage: TrackedPassage
    columns: Row


def admit_in_order(
    pool: Pool, stacked_ns: int | None, time_ns: int, passage: TrackedPassage, recipe: Recipe
) -> tuple[Pool, TrackedPassage, int]:
    """As `admit`, at a position whose last stacked passage was at `stacked_ns`.

    Stacks grow in time order, and a long train is found after a short one that crossed its second half.
    """
    if passage.sums is not None and stacked_ns is not None and time_ns <= stacked_ns:
        return pool, replace(passage, status=OVERTAKEN, sums=None), 0
    return admit(pool, time_ns, passage, recipe)


def add_vehicle(
    store: Store, positions: Sequence[Position], number: int, time_ns: int, passage: TrackedPassage, recipe: Recipe
) -> Admitted | None:
    """Update the pool and the trains with a passage at the position `number`. None if it is already stored."""
    at, vehicle = positions[number].position_m, passage.vehicle
    nearby = vehicles.passages_between(store, at, time_ns - LONGEST_PASSAGE_NS, time_ns + LONGEST_PASSAGE_NS)
    if any(_is_stored_as(passage, time_ns, row) for row in nearby):
        return None
    before = vehicles.read_pool(store, at)
    pool, passage, count = admit_in_order(before, last_stacked_ns(store, at), time_ns, passage, recipe)
    if pool is not before:
        vehicles.write_pool(store, at, before, pool)
    exit_m = positions[-1 if vehicle.velocity_m_s > 0 else 0].position_m
    train = _extend_track(store, at, time_ns, vehicle, exit_m, len(positions) == 1)
    columns = {"train": train, "length_m": vehicle.length_m, "level_db": vehicle.level_db, "vehicles": count}
    return Admitted(passage, columns)


def _is_stored_as(passage: TrackedPassage, time_ns: int, row: Row) -> bool:
    """Two replays may each hold a part of one train, and two vehicles in one millisecond cannot both have a row."""
    apart_s = abs(time_ns - row["time"]) / SECOND_NS
    longest_s = max(passage.duration_s, row["duration_s"] or 0)
    return not apart_s or (row["direction"] == passage.direction and apart_s < longest_s / 2)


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
