"""Which recorded channel goes in which row of the line."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from drivers.common.geometry.ids import Codes, codes, natural_key, some
from drivers.common.geometry.line import Line
from drivers.common.geometry.numbering import complete_series
from processing.errors import InputError

LEAST_PRESENT = 0.7
_MOST_REMEMBERED = 200_000


class ChannelMap:
    """`ids` gives each row's id, or None if it was missing; `expected` then says what to look for."""

    def __init__(self, ids: Sequence[str | None], expected: Sequence[str]) -> None:
        self.ids = tuple(ids)
        self.expected = tuple(name or other for name, other in zip(ids, expected, strict=True))
        self._rows: dict[str, int | None] = {name: row for row, name in enumerate(ids) if name}
        present = [codes(name) for name in ids if name]
        self._locations = {one.location for one in present}
        self._channels = {one.channel for one in present}
        self._by_station: dict[str, list[tuple[int, Codes]]] = defaultdict(list)
        for row, name in enumerate(self.expected):
            self._by_station[codes(name).station].append((row, codes(name)))

    def row(self, name: str) -> int | None:
        """The place along the line, counted from 0, of the channel with this id. None if it is not the line's."""
        if name in self._rows:
            return self._rows[name]
        got = codes(name)
        rows = [row for row, wanted in self._by_station.get(got.station, ()) if self._same(got, wanted)]
        found = rows[0] if len(rows) == 1 else None
        if len(self._rows) < _MOST_REMEMBERED:
            self._rows[name] = found
        return found

    def _same(self, got: Codes, wanted: Codes) -> bool:
        """Codes that the map leaves unsaid must be like the other rows'. SAC files often lack network and channel."""
        locations = self._locations if wanted.location is None else {wanted.location}
        channels = self._channels if wanted.channel is None else {wanted.channel}
        return (
            (not got.network or not wanted.network or got.network == wanted.network)
            and got.location in locations
            and (got.channel in channels or got.channel == "" or (channels == {""} and str(got.channel)[-1] == "Z"))
        )

    def to_json(self) -> dict[str, Any]:
        """The map as the store keeps it."""
        missing = {str(row): name for row, name in enumerate(self.expected) if self.ids[row] is None}
        return {"ids": list(self.ids), "expected": missing}

    @classmethod
    def from_json(cls, line: Line, stored: dict[str, Any]) -> ChannelMap:
        """The reverse of `to_json`. A line with another number of channels is refused."""
        ids = stored["ids"]
        if len(ids) != line.channels:
            raise InputError(
                f"the stored results are of {len(ids)} channels, and [array] now has {line.channels}. "
                "Restore the site file, or use a new state folder."
            )
        return cls(ids, [name or stored["expected"][str(row)] for row, name in enumerate(ids)])


def assign_channels(line: Line, seen_ids: Iterable[str], least_present: float = LEAST_PRESENT) -> ChannelMap:
    """Raises InputError if the ids do not fit the array, or name less than the share `least_present` of it."""
    seen = sorted(set(seen_ids), key=lambda name: (natural_key(name), name))
    if line.ids is not None:
        return _by_map(line, line.ids, seen, least_present)
    names = select_component(seen, line.component, line.location)
    _refuse_doubles(names, line.channels)
    found = f"found {len(names)} channel{'s' * (len(names) != 1)} ({some(names)})"
    if len(names) < len(seen):
        found += f" of component {line.component or 'Z'}, out of {len(seen)}"
    found += f", and [array] channels = {line.channels}"
    if len(names) > line.channels:
        raise InputError(f"{found}. Correct that, or list the channels to use in [array] ids.")
    if len(names) < math.ceil(least_present * line.channels):
        raise InputError(f"{found}. Correct that, or give the data of the other channels too.")
    series = names if len(names) == line.channels else complete_series(names, line.channels)
    if series is None:
        raise InputError(f"{found}. Their ids do not show which are missing: list all of them in [array] ids.")
    series = [series[rank] for rank in line.ranks or range(line.channels)]
    present = {codes(name): name for name in names}
    return ChannelMap([present.get(codes(name)) for name in series], series)


def select_component(names: Sequence[str], component: str | None = None, location: str | None = None) -> list[str]:
    """The ids of the chosen component and location. Those with no channel code are all kept."""
    if location is not None:
        place = codes(f"..{location}.").location
        kept = [name for name in names if codes(name).location in (place, None)]
        if names and not kept:
            raise InputError(f"no channel has [array] location = {location!r}; found {some(names)}.")
        names = kept
    channel = {name: name.rpartition(".")[2].upper() if codes(name).channel else "" for name in names}
    coded = sorted(set(channel.values()) - {""})
    chosen = {code for code in coded if code.endswith((component or "Z").upper())}
    if chosen or not coded:
        return [name for name in names if channel[name] in chosen or not channel[name]]
    if component is None and not all(code[-1] in "NERT" for code in coded):
        return list(names)  # such as a fibre's HSF, or numbered inputs
    raise InputError(
        f"no channel is of component {component or 'Z (vertical)'}; found {some(coded)}. Choose with [array] component."
    )


def _refuse_doubles(names: Sequence[str], channels: int) -> None:
    """Several channels of a station are a recorder's inputs if most stations have several, and they are all needed."""
    stations: dict[tuple[str | None, str], list[str]] = defaultdict(list)
    for name in names:
        stations[codes(name)[:2]].append(name)
    doubles = [group for group in stations.values() if len(group) > 1]
    if doubles and len(stations) >= LEAST_PRESENT * channels:
        raise _double(doubles[0])


def _double(group: Sequence[str]) -> InputError:
    key = "location" if len({codes(name).location for name in group}) > 1 else "component"
    return InputError(
        f"one station has {len(group)} channels ({some(group)}). Choose with [array] {key}, or list full [array] ids."
    )


def _by_map(line: Line, wanted: Sequence[str], seen: Sequence[str], least_present: float) -> ChannelMap:
    stations: dict[str, list[tuple[str, Codes]]] = defaultdict(list)
    for name in seen:
        stations[codes(name).station].append((name, codes(name)))
    wanted = _spell_out(wanted, list(stations))
    ids: list[str | None] = []
    for entry in map(codes, wanted):
        matches = [name for name, got in stations.get(entry.station, ()) if _agrees(entry, got)]
        if entry.channel is None and matches:
            try:
                matches = select_component(matches, line.component, line.location if entry.location is None else None)
            except InputError:
                matches = []  # the station is there, but the chosen channel of it is missing
        if len(matches) > 1:
            raise _double(matches)
        ids.append(matches[0] if matches else None)
    present = [name for name in ids if name]
    if len(set(present)) < len(present):
        twice = next(name for name in present if present.count(name) > 1)
        raise InputError(f"two entries of the channel map both mean {twice}. Remove one.")
    if len(present) < math.ceil(least_present * line.channels):
        absent = [entry for entry, name in zip(wanted, ids, strict=True) if not name]
        raise InputError(
            f"found {len(present)} of the {line.channels} channels in the map, of component {line.component or 'Z'}. "
            f"Missing: {some(absent)}. The data has {some(seen)}. Correct the map in [array]."
        )
    return ChannelMap(ids, wanted)


def _agrees(entry: Codes, got: Codes) -> bool:
    return all(part is None or part == other for part, other in zip(entry, got, strict=True))


def _spell_out(wanted: Sequence[str], stations: list[str]) -> Sequence[str]:
    """A map of plain numbers also serves stations that are one prefix and a number."""
    prefixes = {re.sub(r"\d+$", "", station) for station in stations}
    if len(prefixes) == 1 and all(entry.isdecimal() for entry in wanted):
        prefix = prefixes.pop()
        return [prefix + entry for entry in wanted]
    return wanted
