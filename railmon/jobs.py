"""railmon's commands, from Python."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from processing.errors import InputError, RailmonError


def replay(
    site_file: Path | str, records: Path | str | Iterable[Path | str], state: Path | str, *, workers: int | None = None
) -> str:
    """Run the pipeline over recorded files, as `railmon replay` does. Running it again adds only what is new.

    It runs in a process of its own, since the pipeline has its own event loop, signals and workers. So it can be called
    from a notebook or a thread.

    Args:
        site_file: The site's TOML file.
        records: A file or a folder of recordings, or several.
        state: The folder for the results, which `Study` then opens. It is made if need be.
        workers: How many processes to spread the work over, with Dask. By default, Dask is not used.

    Returns:
        The summary that the command prints. Its warnings go to standard error.

    Raises:
        InputError: The site file is wrong, or the records cannot be used.
        RailmonError: Anything else that kept the replay from ending well.

    Example:
        >>> summary = railmon.replay("site.toml", "records", "replayed")
        >>> with railmon.Study("replayed") as study:
        ...     print(*study.table("passages")["status"])
        stacked
    """
    paths = [records] if isinstance(records, str | os.PathLike) else list(records)
    options = [f"--state={state}", *([] if workers is None else [f"--workers={workers}"])]
    # Without -P, a file of the user's own that is named monitor.py would be run in railmon's place.
    command = [sys.executable, "-P", "-m", "monitor", "replay", *options, "--", site_file, *paths]
    home = str(Path(__file__).parents[1])
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    if Path(home, "pyproject.toml").exists():  # a clone, which need not be the railmon that is installed
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [home, os.environ.get("PYTHONPATH")]))
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", env=environment)
    if done.returncode == 0:
        sys.stderr.write(done.stderr)
        return done.stdout
    warnings, _, cause = f"\n{done.stderr}".rpartition("\nrailmon: ")
    sys.stderr.write(warnings.lstrip())
    kind = InputError if done.returncode == InputError.exit_status else RailmonError
    raise kind(cause.strip() or f"The replay ended with status {done.returncode}.")
