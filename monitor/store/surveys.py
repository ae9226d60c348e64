"""What is kept of a hammer survey beside its picks and layers: enough to draw its image and to work out errors."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass

from monitor.store import Reader, Store
from monitor.store.arrays import pack, pack_sums, unpack, unpack_sums
from monitor.store.reader import EARLIEST, LATEST
from processing.ground.model import Posterior
from processing.recipe import Recipe
from processing.stack import Sums


@dataclass(frozen=True, eq=False)
class StoredSurvey:
    """`sums` are the blows' correlations, in the form of a stack of trains. Without layers there is no `posterior`."""

    position_m: float
    time_ns: int
    recipe: Recipe
    sums: Sums
    posterior: Posterior | None


def save_survey(store: Store, survey: StoredSurvey) -> None:
    """Keep a survey, in place of any with the same position and time."""
    model = None if survey.posterior is None else pack(survey.posterior.to_arrays())
    store.execute(
        "REPLACE INTO surveys VALUES (?, ?, ?, ?, ?)",
        (survey.position_m, survey.time_ns, json.dumps(asdict(survey.recipe)), pack_sums(survey.sums), model),
    )


def last_survey(
    reader: Reader, position_m: float, start_ns: int | None = None, end_ns: int | None = None
) -> StoredSurvey | None:
    """The newest survey at a position, from `start_ns` and before `end_ns`. Stores of format 1 have none."""
    found = reader.query(
        "SELECT time, recipe, sums, model FROM surveys WHERE position_m = ? AND time >= ? AND time < ? "
        "ORDER BY time DESC LIMIT 1",
        (position_m, EARLIEST if start_ns is None else start_ns, LATEST if end_ns is None else end_ns),
    )
    if not found:
        return None
    time_ns, recipe, sums, model = found[0]
    fields = json.loads(recipe)
    fields |= {"positions_m": tuple(fields["positions_m"]), "pick_mask": tuple(map(tuple, fields["pick_mask"]))}
    posterior = None if model is None else Posterior.from_arrays(unpack(model, reader.path))
    return StoredSurvey(position_m, time_ns, Recipe(**fields), unpack_sums(sums, reader.path), posterior)
