"""The Python API. NumPy and the geophysics load only when asked for, which keeps table exports quick to start."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Self

from monitor.store import Reader, places
from monitor.store.reader import EARLIEST, LATEST
from monitor.store.tables import COLUMNS, TIMES, Row
from monitor.times import parse_time
from processing.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from monitor.site import Site
    from monitor.status.summary import Status
    from monitor.store.surveys import StoredSurvey
    from monitor.study.section import Section
    from processing.dispersion.image import Image
    from processing.ground.model import Posterior
    from processing.recipe import Recipe
    from processing.stack import Gather, Side, Sums

Time = str | date | int | None
"""ISO 8601 text, a date or datetime (UTC unless it has a zone), or nanoseconds since 1970."""


def time_limits(start: Time, end: Time) -> tuple[int | None, int | None]:
    """A range takes in `start` and leaves out `end`, except that a bare date as `end` takes in that day."""
    first, last = (
        time if time is None or isinstance(time, int) else parse_time(str(time), end=is_end)
        for time, is_end in ((start, False), (end, True))
    )
    if first is not None and last is not None and last <= first:
        raise InputError(f"The time range ends ({end}) before it starts ({start}).")
    return first, last


class Study:
    """Read-only access to a state folder, also while its daemon runs.

    A time is ISO 8601 text, a date or a datetime (UTC unless it has a zone), or nanoseconds since 1970.

    Args:
        state: The folder that `run` or `replay` was given as `--state`.

    Example:
        >>> study = railmon.Study("state")
        >>> study.positions_m
        [11.75]
        >>> study.close()
    """

    def __init__(self, state: Path | str) -> None:
        self.reader = Reader(Path(state))

    def close(self) -> None:
        """Close the state folder. A `with` block does this by itself."""
        self.reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def site(self) -> Site:
        """The settings that the folder was last run with."""
        return self.reader.site()

    @property
    def positions_m(self) -> list[float]:
        """The middle of each window of channels that has results."""
        return places.positions(self.reader)

    def position(self, position_m: float | None = None) -> float:
        """The position nearest to this place.

        Args:
            position_m: A place near the position. It may be left out where there is only one.

        Example:
            >>> study.position(12)
            11.75
        """
        return places.nearest(self.reader.positions() or self.positions_m, position_m)

    def status(self) -> Status:
        """The verdicts on ground and equipment, as `railmon status` gives them."""
        from monitor.status.summary import read_status

        return read_status(self.reader)

    def rows(
        self, table: str, *, start: Time = None, end: Time = None, position_m: float | None = None
    ) -> Iterator[Row]:
        """Oldest first, in constant memory, with times in nanoseconds. With no `position_m`, of every position.

        Args:
            table: Its name, such as `dvv`, `layers` or `alerts`.
            start: The first time to take in. By default, the earliest.
            end: The first time to leave out, or the last date to take in. By default, there is no end.
            position_m: A place near the one position to give. By default, all of them.

        Example:
            >>> [row["level"] for row in study.rows("alerts", start="2020-01-01")]
            ['warning']
        """
        if table not in COLUMNS:
            raise InputError(f"There is no table {table!r}. The tables are {', '.join(COLUMNS)}.")
        at = None if position_m is None else places.nearest(self.positions_m, position_m)
        return self.reader.rows(table, *time_limits(start, end), at)

    def table(
        self, table: str, *, start: Time = None, end: Time = None, position_m: float | None = None
    ) -> dict[str, np.ndarray]:
        """Arrays by column, as `pandas.DataFrame` takes them. Unknown is NaN, NaT, empty text or False.

        Args:
            table: Its name, such as `dvv`, `layers` or `alerts`.
            start: The first time to take in. By default, the earliest.
            end: The first time to leave out, or the last date to take in. By default, there is no end.
            position_m: A place near the one position to give. By default, all of them.

        Example:
            >>> dvv = study.table("dvv", position_m=12)
            >>> print(dvv["time"].dtype, dvv["dvv_percent"].dtype)
            datetime64[ns] float64
        """
        import numpy as np

        found = [tuple(row.values()) for row in self.rows(table, start=start, end=end, position_m=position_m)]
        arrays = {}
        for index, (name, kind) in enumerate(COLUMNS[table].items()):
            values = [row[index] for row in found]
            if name in TIMES:
                arrays[name] = np.array(values, "datetime64[ns]")
            elif kind is str:
                arrays[name] = np.array([value or "" for value in values], object)
            else:
                arrays[name] = np.array(values, float if kind is int and None in values else kind)
        return arrays

    def recipe(self, position_m: float | None = None) -> Recipe:
        """A position's processing settings, which the functions in `processing` take.

        Args:
            position_m: A place near the position. It may be left out where there is only one.

        Example:
            >>> study.recipe().sensor
            'geophone'
        """
        recipe = self.reader.recipe(self.position(position_m))
        if recipe is None and (survey := self.survey(position_m)) is not None:
            return survey.recipe
        if recipe is None:
            raise InputError(f"{self.reader.state} holds no stacked passages.")
        return recipe

    def survey(self, position_m: float | None = None, *, start: Time = None, end: Time = None) -> StoredSurvey | None:
        """The newest hammer survey in a time range, at a position that is not monitored. It stands in for a stack.

        Args:
            position_m: A place near the position. It may be left out where there is only one.
            start: The first time to take in. By default, the earliest.
            end: The first time to leave out, or the last date to take in. By default, there is no end.

        Example:
            >>> study.survey() is None  # this position is monitored
            True
        """
        from monitor.store.surveys import last_survey

        at = self.position(position_m)
        return None if at in self.reader.positions() else last_survey(self.reader, at, *time_limits(start, end))

    def sums(
        self, position_m: float | None = None, *, start: Time = None, end: Time = None, baseline: bool = False
    ) -> Sums:
        """Of the rolling window as it stands, of a time range, of the baseline in force, or of a `survey`.

        Args:
            position_m: A place near the position. It may be left out where there is only one.
            start: The first time to take in. By default, the earliest.
            end: The first time to leave out, or the last date to take in. By default, there is no end.
            baseline: Take the baseline in force, in place of a time range.

        Example:
            >>> study.sums(baseline=True).segments > 0
            True
        """
        from monitor.store.baselines import each_baseline_train
        from processing.stack import merge

        reader, at = self.reader, self.position(position_m)
        if not baseline and (survey := self.survey(at, start=start, end=end)) is not None:
            found: Sums | None = survey.sums
        elif not baseline:
            found = reader.stack(at, *time_limits(start, end))
        elif start is not None or end is not None:
            raise InputError("Ask for the baseline or for a time range, not for both.")
        elif (chosen := reader.baseline(at)) is None or not reader.baseline_times(chosen):
            found = None
        else:
            found = merge(each_baseline_train(reader, chosen))
        if found is None:
            within = " in that time range" if start is not None or end is not None else ""
            raise InputError(f"{reader.state} holds no stacked passages at {at:.10g} m{within}.")
        return found

    def gather(
        self,
        position_m: float | None = None,
        *,
        start: Time = None,
        end: Time = None,
        baseline: bool = False,
        power: float | None = None,
        side: Side | None = None,
    ) -> Gather:
        """The phase-weighted stack of `sums`, at the site's power unless given, from both sides unless given.

        Args:
            position_m: A place near the position. It may be left out where there is only one.
            start: The first time to take in. By default, the earliest.
            end: The first time to leave out, or the last date to take in. By default, there is no end.
            baseline: Take the baseline in force, in place of a time range.
            power: That of the phase weighting, where 0 gives the mean.
            side: `"left"` or `"right"`, to keep only the sources on that side.

        Example:
            >>> gather = study.gather(side="left", power=0)
            >>> gather.traces.shape == (len(gather.offsets_m), len(gather.lags_s))
            True
        """
        from processing.stack import phase_weighted

        sums = self.sums(position_m, start=start, end=end, baseline=baseline)
        gather = phase_weighted(sums, self.recipe(position_m).power if power is None else power, side)
        if not gather.counts.any():
            raise InputError(f"No source in that stack lay on the {side}.")
        return gather

    def image(self, gather: Gather | None = None, position_m: float | None = None) -> Image:
        """The dispersion image of a gather of this position; by default, of its rolling window.

        Args:
            gather: As `gather` gives it.
            position_m: A place near the position. It may be left out where there is only one.

        Example:
            >>> image = study.image(study.gather(baseline=True))
            >>> ridge_m_s = image.velocities_m_s[image.power.argmax(axis=1)]
            >>> len(ridge_m_s) == len(image.frequencies_hz)
            True
        """
        from processing.dispersion.image import phase_shift

        return phase_shift(self.gather(position_m) if gather is None else gather, self.recipe(position_m))

    def picks(self, position_m: float | None = None, *, start: Time = None, end: Time = None) -> list[Row]:
        """The rows of `picks` of the newest window in a time range.

        Args:
            position_m: A place near the position. It may be left out where there is only one.
            start: The first time to take in. By default, the earliest.
            end: The first time to leave out, or the last date to take in. By default, there is no end.

        Example:
            >>> curve = [(row["frequency_hz"], row["velocity_m_s"]) for row in study.picks() if row["mode"] == 0]
            >>> len(curve) > 0
            True
        """
        from monitor.store.latest import last_picks

        first, last = time_limits(start, end)
        at = places.nearest(self.positions_m, position_m) if position_m is not None else self.position()
        return last_picks(self.reader, at, EARLIEST if first is None else first, LATEST if last is None else last)

    def posterior(self, position_m: float | None = None) -> Posterior | None:
        """The inverted ground of the baseline in force, once there is one.

        Args:
            position_m: A place near the position. It may be left out where there is only one.

        Example:
            >>> study.posterior().names[1]
            'capping'
        """
        baseline = self.reader.baseline(self.position(position_m))
        return None if baseline is None else self.reader.posterior(baseline)

    def section(
        self, *, start: Time = None, end: Time = None, position_m: float | None = None, step_s: float | None = None
    ) -> Section:
        """dv/v and layers against time and position, as each step of time left them.

        Args:
            start: The first time to take in. By default, the earliest.
            end: The first time to leave out, or the last date to take in. By default, there is no end.
            position_m: A place near the one position to give. By default, all of them.
            step_s: The length of a step. By default, the finest that keeps the section small.

        Example:
            >>> days = study.section(step_s=86_400)
            >>> print(days.layers["change_percent"][-1, 0, days.layer_names.index("capping")].round())
            -5.0
        """
        from monitor.study.section import section

        chosen = self.positions_m if position_m is None else [self.position(position_m)]
        return section(self.reader, chosen, *time_limits(start, end), step_s)
