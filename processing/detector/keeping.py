"""A detector's memory as plain arrays, which is how it is stored. It comes back exactly as it was."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from processing.detector.expectation import Expectation
from processing.detector.habits import GroundHabits
from processing.detector.memory import DetectorMemory
from processing.detector.past import Past
from processing.detector.rule import Concern
from processing.detector.terms import Finding

_STATES = ("first_ns", "last_ns", "results", "calm")


def memory_to_arrays(memory: DetectorMemory) -> dict[str, np.ndarray]:
    """Whatever is no array goes into one of them, as JSON."""
    arrays = {"squares": memory.habits.squares, "weights": memory.habits.weights, "hz": memory.frequency_hz}
    arrays |= {f"expectation/{name}": values for name, values in memory.expectation.memory.items()}
    for owner, past in [("past", memory.past), *((str(n), c.before) for n, c in enumerate(memory.concerns))]:
        if past is not None:
            arrays |= {f"{owner}/{name}": getattr(past, name) for name in _STATES}
            arrays |= {f"{owner} fields/{name}": values for name, values in past.fields.items()}
    concerns = [_numbers(c) | {"finding": asdict(c.finding), "pattern": c.pattern.tolist()} for c in memory.concerns]
    rest = {"memory": _numbers(memory), "expectation": _numbers(memory.expectation), "concerns": concerns}
    return arrays | {"json": np.frombuffer(json.dumps(rest).encode(), np.uint8)}


def memory_from_arrays(arrays: Mapping[str, np.ndarray]) -> DetectorMemory:
    """The inverse of `memory_to_arrays`."""

    def under(owner: str) -> dict[str, np.ndarray]:
        return {n.removeprefix(f"{owner}/"): values.copy() for n, values in arrays.items() if n.startswith(f"{owner}/")}

    def past(owner: str) -> Past | None:
        return Past(**states, fields=under(f"{owner} fields")) if (states := under(owner)) else None

    rest = json.loads(arrays["json"].tobytes())
    concerns = [
        Concern(
            **c | {"finding": Finding(**_tuples(c["finding"])), "pattern": np.array(c["pattern"])}, before=past(str(n))
        )
        for n, c in enumerate(rest["concerns"])
    ]
    return DetectorMemory(
        **rest["memory"] | {"concerns": concerns},
        past=past("past"),
        habits=GroundHabits(arrays["squares"].copy(), arrays["weights"].copy()),
        expectation=Expectation(**_tuples(rest["expectation"]), memory=under("expectation")),
        frequency_hz=arrays["hz"],
    )


def _numbers(record: object) -> dict[str, Any]:
    """The attributes that JSON can hold as they are."""
    plain = (int, float, str)
    return {
        name: value
        for name, value in vars(record).items()
        if isinstance(value, plain) or (isinstance(value, list | tuple) and all(isinstance(v, plain) for v in value))
    }


def _tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
