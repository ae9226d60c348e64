"""Train records with a known answer, for the tests and benchmarks. It imports nothing from railmon itself.

There are three kinds of ground. `flat` gives the full elastic wavefield of layers, `rough` varies along the line, and
`shots` takes a pair of real hammer shots as the ground. The trains are always simulated.
`sites` says what can happen to a ground, `seasons` moves it from day to day, and `folders` writes the records.
"""

import hashlib
from pathlib import Path


def fingerprint() -> str:
    """Of the testbed's code, to name a cache of its records."""
    return hashlib.sha1(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:12]
