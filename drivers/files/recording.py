"""One file, whole."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from drivers.base import Block, Skipped
from drivers.files.formats import open_reader, reading
from drivers.files.header import DAMAGED, TOO_LARGE, FileError, Header
from drivers.files.settings import FileOptions
from drivers.files.sweep import Fibres

MAX_SAMPLES = 1 << 28


@dataclass(frozen=True, kw_only=True)
class Recording(Header):
    """`blocks` are in time order, one for all the channels that line up. `warnings` include what was lost."""

    blocks: tuple[Block, ...]


def read_file(path: Path, options: FileOptions | None = None) -> Recording:
    """Raises InputError if the file holds nothing readable. An ambiguous date is read day first, with a warning."""
    path, options = Path(path), options or FileOptions()
    reader = open_reader(path, options)
    with reading(path):
        header = reader.header
        if header.samples * len(header.channels) > MAX_SAMPLES:
            raise FileError(TOO_LARGE, f"{path} has over {MAX_SAMPLES:,} samples, too many to take in one piece.")
        events = reader.read(None)
    losses = (*header.losses, *(event for event in events if isinstance(event, Skipped)))
    blocks = Fibres(options).condition([event for event in events if isinstance(event, Block)])
    if not blocks:
        raise FileError(DAMAGED, losses[-1].detail if losses else f"{path} is too short for the decimation filter.")
    notes = (*filter(None, [header.time_problem]), *header.warnings, *(loss.detail for loss in losses))
    return replace(Recording(**vars(header), blocks=tuple(blocks)), losses=losses, warnings=notes)
