"""How soon `inspect` and `replay` are done with a 5 GB sparse file that starts as a record does, under a 2 GB cap."""

from __future__ import annotations

import os
import resource
import subprocess
import tempfile
from pathlib import Path

from tests.support.daemon import RAILMON, SITE
from tests.support.recordings import miniseed, noise, seg2

SIZE_BYTES, CAP_BYTES = 5 * 10**9, 2 * 10**9


def cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))


def main() -> None:
    samples = noise(4, 300)
    heads = {"miniSEED": miniseed(samples), "SEG-2": seg2(samples), "noise": samples.tobytes(), "zeros": b""}
    with tempfile.TemporaryDirectory() as name:
        site, file = Path(name, "site.toml"), Path(name, "record")
        site.write_text(SITE)
        for kind, head in heads.items():
            file.write_bytes(head)
            os.truncate(file, SIZE_BYTES)
            for command in (["inspect", file], ["replay", site, file, "--state", Path(name, kind)]):
                before_s = sum(os.times()[2:4])
                result = subprocess.run([*RAILMON, *command], preexec_fn=cap_memory, capture_output=True, text=True)
                said = result.stderr.strip().rpartition("\n")[2].replace(name, "")[:130]
                used_s = sum(os.times()[2:4]) - before_s
                print(f"{kind:9} {command[0]:8} {used_s:4.1f} s of CPU, status {result.returncode}  {said}", flush=True)


if __name__ == "__main__":
    main()
