"""The answer to "is it all right?"."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Level = Literal["critical", "warning", "unconfirmed", "unknown", "learning", "limited", "ok"]

# Worst first. Only "ok" means all right.
LEVELS: tuple[Level, ...] = ("critical", "warning", "unconfirmed", "unknown", "learning", "limited", "ok")


@dataclass(frozen=True)
class Verdict:
    """An answer in words, with its level."""

    level: Level
    headline: str
    details: tuple[str, ...] = ()

    @property
    def rank(self) -> int:
        """The level's place in `LEVELS`, for comparing verdicts."""
        return LEVELS.index(self.level)
