"""python -m tools.size [COMMIT...]: the lines and the numeric module constants of railmon's source, by commit."""

from __future__ import annotations

import ast
import io
import subprocess
import sys
import tarfile
from pathlib import Path

PACKAGES = ("railmon/", "processing/", "drivers/", "monitor/")
LEGACY = "monitor/legacy/"


def sources(commit: str) -> dict[str, str]:
    archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).resolve().parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        names = [name for name in tar.getnames() if name.startswith(PACKAGES) and name.endswith(".py")]
        return {name: tar.extractfile(name).read().decode() for name in names}


def _is_numeric(value: ast.expr | None) -> bool:
    """A number, a tuple of them, or arithmetic on them and on other constants."""
    match value:
        case ast.Constant(value=number):
            return type(number) in (int, float)
        case ast.UnaryOp(operand=operand):
            return _is_numeric(operand)
        case ast.BinOp(left=left, right=right):
            sides = (left, right)
            return any(map(_is_numeric, sides)) and all(_is_numeric(s) or isinstance(s, ast.Name) for s in sides)
        case ast.Tuple(elts=items):
            return bool(items) and all(map(_is_numeric, items))
    return False


def constants(source: str) -> int:
    """The names at a module's top level that are given a numeric value. `A, B = 1, 2` is two."""
    count = 0
    for node in ast.parse(source).body:
        match node:
            case ast.Assign(targets=[ast.Tuple()], value=ast.Tuple(elts=values)):
                count += sum(map(_is_numeric, values))
            case ast.Assign(value=value) | ast.AnnAssign(value=value):
                count += _is_numeric(value)
    return count


def main() -> None:
    print(f"{'':28}{'files':>7}{'lines':>8}{'constants':>11}")
    for commit in sys.argv[1:] or ["HEAD"]:
        everything = sources(commit)
        in_use = {name: source for name, source in everything.items() if not name.startswith(LEGACY)}
        for title, files in {commit: everything, "  without monitor/legacy": in_use}.items():
            lines = sum(source.count("\n") for source in files.values())
            print(f"{title:28}{len(files):7,}{lines:8,}{sum(map(constants, files.values())):11,}")


if __name__ == "__main__":
    main()
