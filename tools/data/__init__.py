"""The public data sets of `sets.toml`: where they are on this computer, and how they get there."""

from __future__ import annotations

import hashlib
import tomllib
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from drivers.common.download import download
from processing.errors import RailmonError

_ROOT = Path(__file__).resolve().parents[2]
CACHE = _ROOT / ".cache" / "data"
LOCAL_COPY = _ROOT.parent / "shared" / "data"  # laid out as the cache is, and shared by the clones beside it
MAX_BYTES, TIMEOUT_S = 16 << 20, 300.0


@dataclass(frozen=True)
class DataSet:
    """One table of `sets.toml`, which describes the fields."""

    name: str
    about: str
    credit: str
    licence: str
    address: str
    files: list[list[str]]
    recipe: str | None = None
    gives: list[str] | None = None

    def is_in(self, folder: Path) -> bool:
        return all((folder / name).is_file() for name in self.gives or [name for name, _, _ in self.files])


def data_sets() -> dict[str, DataSet]:
    tables = tomllib.loads(Path(__file__).with_name("sets.toml").read_text(encoding="utf-8"))
    return {name: DataSet(name, **table) for name, table in tables.items()}


def find(relative: str) -> Path | None:
    """A file or a folder of the data, from the local copy or else from the cache."""
    return next((folder / relative for folder in (LOCAL_COPY, CACHE) if (folder / relative).exists()), None)


def fetch(data_set: DataSet, folder: Path) -> None:
    """Nothing of a set is written unless all of its files have come, each with its checksum."""
    from tools.data import recipes

    contents = {}
    for name, path, checksum in data_set.files:
        url = f"{data_set.address}/{quote(path)}"
        contents[name] = download(url, url, MAX_BYTES, TIMEOUT_S)
        if hashlib.sha256(contents[name]).hexdigest() != checksum:
            raise RailmonError(f"{url} is not the file that was listed: its checksum differs.")
    if data_set.recipe is not None:
        contents = getattr(recipes, data_set.recipe)(contents)
    unfinished = folder / f".{data_set.name}.part"
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(content)
        unfinished.replace(folder / name)
