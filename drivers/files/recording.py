"""One file, whole."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.base import Block, Skipped
from drivers.common.geometry import natural_key
from drivers.files.formats import open_reader, reading
from drivers.files.formats.bundles import Bundle
from drivers.files.formats.segy import SegyFile
from drivers.files.header import DAMAGED, NO_TIME, TOO_LARGE, FileError, FormatReader, Header
from drivers.files.settings import FileOptions
from drivers.files.sweep import Fibres
from processing.errors import InputError

MAX_SAMPLES = 1 << 28


@dataclass(frozen=True, kw_only=True)
class Recording(Header):
    """`blocks` are in time order, one for all the channels that line up. `warnings` include what was lost."""

    blocks: tuple[Block, ...]


def read_file(path: Path, options: FileOptions | None = None) -> Recording:
    """Raises InputError if the file holds nothing readable. An ambiguous date is read day first, with a warning."""
    path, options = Path(path), options or FileOptions()
    reader = open_reader(path, options)
    if isinstance(reader, Bundle) and reader.overlaps:
        raise FileError(NO_TIME, f"{path} holds several records with the same channels and time. Unpack it first.")
    return _read(path, reader, options)


def read_each(path: Path, options: FileOptions | None = None) -> Iterator[tuple[Path, Recording | InputError]]:
    """As `read_file`, but each file in an archive, and each field record in a SEG-Y file, is read on its own.

    Errors are yielded, not raised. A member's path is the archive's followed by its own, and a field record's ends in
    its number, as in `line.sgy#7`. They serve only as names.
    """
    path, options = Path(path), options or FileOptions()
    try:
        readers = {path: (reader := open_reader(path, options))}
    except FileError as error:
        yield path, error
        return
    if isinstance(reader, Bundle):
        readers = {
            Path(name): member for name, member in sorted(reader.members.items(), key=lambda item: natural_key(item[0]))
        }
        yield from ((path, FileError(refusal.reason, refusal.detail)) for refusal in reader.refusals)
    for name, reader in readers.items():
        records = reader.field_records if isinstance(reader, SegyFile) else {}
        for label, open_record in records.items() or [("", None)]:
            own = Path(f"{name}#{label}") if label else name
            try:
                yield own, _read(own, open_record() if open_record else reader, options)
            except FileError as error:
                yield own, error


def _read(path: Path, reader: FormatReader, options: FileOptions) -> Recording:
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
