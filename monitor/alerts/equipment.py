"""Alerts on the equipment. They name no layer and no change, so that none is taken for an alert on the ground."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from drivers.common.geometry import Line
from monitor.site import Site
from monitor.site.positions import Position
from monitor.store import Store
from monitor.store.equipment import faults_by_position, faulty_channels, mostly_overloaded, used_channels
from monitor.store.passages import last_stacked_ns
from monitor.store.tables import NewRows, Row
from monitor.times import iso
from processing.durations import HOUR_NS

# Triggered records leave a folder silent between trains, and all night.
SILENT_AFTER_S = {"folder": 12 * 3600.0, "simulator": 12 * 3600.0}
STREAM_SILENT_AFTER_S = 120.0
CLOCK_FAULT = "mistimed"
# A channel with one of these faults may still be used, and is the likelier to be the later its fault stands here.
MENDABLE = (CLOCK_FAULT, "clipped", "reversed")
CLOCK_PASSAGES = 2
CLOCK_MEMORY = 6  # sound passages before the alert clears: a small step is not seen in every one
_OVERLOADED_PASSAGES = 5  # in a row. A few heavy trains are no reason to lower the gain.
LINE_CHECK_NS = 10 * 10**9
_RECORDER = "recorder troubles"  # in `meta`: by subject, where the newest data that showed it end

# What to do when too few channels work, by their commonest fault.
_ADVICE = {
    "clipped": "The others clip, or wrap around the recorder's range. Lower the gain",
    "out of order": "The others are not in the order of [array]. Check which sensor is connected to which channel",
}
_OVERLOADED = (
    f"the last {_OVERLOADED_PASSAGES} passages were overloaded, so the ground is not being measured. The samples clip, "
    "or wrap around the recorder's range. Lower the gain"
)
_USUAL_ADVICE = "Check the sensors, cables and recorders' clocks. If some are gone for good, take them out of [array]"

# By fault: the subject of its alert, and what that says of the channels.
_LASTING = {
    CLOCK_FAULT: (
        "clock",
        "are out of time with the others. Check their recorder's clock. If that is right, look for sensors of another "
        "type, another filter, or cables in the wrong order, which all shift the waves as a clock does",
    ),
    "out of order": (
        "order",
        "are left out, as the waves reach them in the wrong order. Check which sensor is connected to which channel",
    ),
}

_OVER = {
    "order": "the channels are in their order again",
    "feed": "data is arriving again",
    "trains": "trains are being stacked again",
    "channels": "enough channels work again",
    "clock": "the channels keep the same time again",
    "outbox": "results are being delivered again",
    "disk": "the disk has room again",
    "inversion": "no inversion is failing any more",
    "analysis": "passages are being worked out in full again",
    "dropped": "no data has been dropped in bulk for an hour",
    "refused": "InfluxDB has refused nothing for an hour",
    "unmapped": "no channel is coming in place of the array's own any more",
    "raw": "raw passages are being kept again",
    "notify": "messages are reaching every address again",
    "break": "the history goes on after its break",
    "setup": "the recorder is set as it was for the baseline",
    "date": "the recorder's date is right again",
}


class WatchedLine(Protocol):
    """What the checks need of the pipeline's `Plan`."""

    @property
    def site(self) -> Site: ...
    @property
    def line(self) -> Line: ...
    @property
    def positions(self) -> Sequence[Position]: ...
    @property
    def retired(self) -> Sequence[int]: ...


class Equipment:
    """Call its checks inside a transaction. Each alerts when trouble starts and when it ends, and not in between."""

    def __init__(self, plan: WatchedLine, store: Store) -> None:
        self._site = site = plan.site
        self._positions = plan.positions
        self._settings = site.equipment
        self._store = store
        self._retired = len(plan.retired)
        self._channels = plan.line.channels - self._retired
        spanned = {row for position in plan.positions for row in range(position.rows.start, position.rows.stop)}
        self._unwatched = plan.line.channels - len(spanned | set(plan.retired))
        self._checked_ns = 0
        by_kind = SILENT_AFTER_S.get(site.source.kind if site.source else "", STREAM_SILENT_AFTER_S)
        self.silent_after_s = self._settings.silent_after_s or by_kind

    def stands(self, subject: str) -> bool:
        """Whether the alert on this subject has been raised and not cleared."""
        return subject in self._store.meta("equipment", [])

    def faults(self) -> dict[int, str]:
        """By channel number, as the newest passage at each position found them. Retired channels are not missed."""
        faults = {number: row["fault"] for number, row in faulty_channels(self._store).items()}
        others = {number: fault for number, fault in faults.items() if fault != "missing"}
        return others if len(faults) - len(others) <= self._retired else faults

    def working_channels(self) -> int:
        """All but those that the newest passage at some position could not use. One that is left out is not faulty."""
        used, faults = used_channels(self._store), faults_by_position(self._store)
        lost: set[int] = set()
        for position in self._positions:
            if (count := used.get(position.position_m)) is not None and count < len(position.channels_m):
                lost.update(_worst_first(position, faults.get(position.position_m, {}))[: -count or None])
        return min(self._channels, self._channels + self._retired - len(lost))

    def check_line(self, time_ns: int) -> NewRows:
        """What a passage shows, on data time."""
        if 0 < abs(time_ns - self._checked_ns) < LINE_CHECK_NS:  # a train gives a fibre hundreds of passages
            return []
        self._checked_ns = time_ns
        # Channels that no position spans are never checked, and would hide the failure of the rest.
        working, watched, few = self.working_channels() - self._unwatched, self._channels - self._unwatched, None
        if 100 * working < self._settings.min_channels_percent * watched:
            commonest = Counter(self.faults().values()).most_common(1)
            advice = _ADVICE.get(commonest[0][0] if commonest else "", _USUAL_ADVICE)
            few = f"only {working} of {watched} channels work. {advice}"
        elif mostly_overloaded(self._store, _OVERLOADED_PASSAGES):
            few = _OVERLOADED
        troubles = {"channels": few, "trains": self._no_train(time_ns), "break": None}
        shown_ns = self._store.meta(_RECORDER, {})
        troubles |= {subject: None for subject in ("setup", "date") if time_ns > shown_ns.get(subject, 0)}
        if few and time_ns <= max(shown_ns.get("setup", 0), shown_ns.get("starting", 0)):  # no fault of the channels
            del troubles["channels"]
        return self._report(time_ns, troubles | self._lasting_faults())

    def _lasting_faults(self) -> dict[str, str | None]:
        """The troubles that channels must show in passages running, and that several sound ones are needed to clear."""
        faults, troubles = self.faults(), dict[str, str | None]()
        for name, (subject, text) in _LASTING.items():
            numbers = sorted(number for number, fault in faults.items() if fault.startswith(name))
            before = self._store.meta(f"{name} passages", 0)
            score = min(before + 1, CLOCK_MEMORY) if numbers else max(before - 1, 0)
            if numbers and score >= CLOCK_PASSAGES:
                score, troubles[subject] = CLOCK_MEMORY, f"channels {ranges(numbers)} {text}"
            elif not score:
                troubles[subject] = None
            if score != before:
                self._store.set_meta(f"{name} passages", score)
        return troubles

    def check_recorder(self, found: Iterable[tuple[str, str, int, int]]) -> NewRows:
        """What headers and stamps have shown, each as subject, text, start and end. A later passage clears it."""
        new_rows = NewRows()
        for subject, text, start_ns, end_ns in found:
            shown_ns = self._store.meta(_RECORDER, {})
            if end_ns > shown_ns.get(subject, 0):  # or else a restart is reading it again
                self._store.set_meta(_RECORDER, shown_ns | {subject: end_ns})
                new_rows += self._report(start_ns, {subject: text or None})
        return new_rows

    def check_host(
        self, health: Row, inversion_trouble: str, live: bool, others: Mapping[str, str | None] | None = None
    ) -> NewRows:
        """What a health row shows, on the wall clock. `others` are more troubles by subject, None once over."""
        settings = self._settings
        troubles: dict[str, str | None] = {"inversion": inversion_trouble or None, **(others or {})}
        if live:
            troubles |= {"outbox": None, "disk": None}
            if health["feed"] == "ok":
                troubles["feed"] = None
            elif health["silent_s"] >= self.silent_after_s:
                cause = health["feed_detail"] or "Check the digitiser and its link"
                troubles["feed"] = f"no data for {health['silent_s']:.0f} s. {cause}"
            if health["data_time"] is not None and (no_train := self._no_train(health["data_time"])):
                troubles["trains"] = no_train
            missing = sorted(number for number, fault in self.faults().items() if fault == "missing")
            if not missing:
                troubles["unmapped"] = None
            elif health.get("unmapped_channels"):
                troubles["unmapped"] = (
                    f"channels {ranges(missing)} are missing, while {health['unmapped_channels']} come and are not in "
                    "the array. If they are replacements, name them in [array] ids"
                )
            standing = self.stands("outbox")
            if health["outbox"] > settings.max_outbox / (2 if standing else 1) or health["sink_refuses"]:
                cause = health["sink_trouble"] or "The link is too slow"
                troubles["outbox"] = f"{health['outbox']} batches of results wait to be delivered. {cause}"
            margin = 1.2 if self.stands("disk") else 1.0
            if health["disk_free_mb"] < margin * settings.min_disk_free_mb:
                troubles["disk"] = f"the disk has {health['disk_free_mb']:.0f} MB left. Free some space"
            elif health["state_mb"] * margin > 1.25 * self._site.storage.budget_mb:
                troubles["disk"] = (
                    f"what must be kept takes {health['state_mb']:.0f} MB, more than [storage] budget_mb. Raise it"
                )
        return self._report(health["time"], troubles)

    def delivered(self, time_ns: int) -> NewRows:
        """The outbox has just been emptied."""
        return self._report(time_ns, {"outbox": None})

    def _no_train(self, time_ns: int) -> str | None:
        store, first_ns = self._store, self._store.meta("first sample") or time_ns
        last_ns = {
            at: last_stacked_ns(store, at) or first_ns for at in (position.position_m for position in self._positions)
        }
        blind = [at for at, last in last_ns.items() if time_ns - last >= self._settings.no_train_after_h * HOUR_NS]
        if not blind:
            return None
        where = f" at {len(blind)} position(s) from {blind[0]:g} to {blind[-1]:g} m" * (len(blind) < len(last_ns))
        return (
            f"no train has qualified{where} since {iso(max(last_ns[at] for at in blind), 'minutes')}, so the ground "
            "is not being measured. The passages and skipped tables say why"
        )

    def _report(self, time_ns: int, troubles: dict[str, str | None]) -> NewRows:
        return report(self._store, self._site.site.name, time_ns, troubles)


def _worst_first(position: Position, faults: Mapping[int, str]) -> list[int]:
    """A position's channel numbers, from those that cannot be used to those that have no fault."""
    ranks = {number: MENDABLE.index(fault) if fault in MENDABLE else -1 for number, fault in faults.items()}
    numbers = range(position.rows.start + 1, position.rows.stop + 1)
    return sorted(numbers, key=lambda number: ranks.get(number, len(MENDABLE)))


def report(store: Store, site_name: str, time_ns: int, troubles: Mapping[str, str | None]) -> NewRows:
    """Raise an alert for each subject whose trouble is new, and clear each whose trouble is None, and so over."""
    standing = set(store.meta("equipment", []))
    changed = {subject: text for subject, text in troubles.items() if (text is not None) != (subject in standing)}
    alerts = [
        {
            "time": time_ns,
            "level": "cleared" if text is None else "warning",
            "message": f"{site_name}, equipment: {(text or _OVER[subject]).rstrip('.')}.",
            "kind": "equipment",
            "subject": subject,
        }
        for subject, text in changed.items()
    ]
    if alerts:
        store.add("alerts", alerts)
        store.set_meta("equipment", sorted(standing ^ set(changed)))
    return [("alerts", alert) for alert in alerts]


def ranges(numbers: list[int]) -> str:
    """Rising numbers as "1-4, 9"."""
    present = set(numbers)
    starts = [n for n in numbers if n - 1 not in present]
    ends = [n for n in numbers if n + 1 not in present]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))
