"""The reference of the Python API, from the signatures and docstrings of the names that are public."""

from __future__ import annotations

import ast
import importlib
import inspect
import textwrap
from collections.abc import Iterator

import railmon
from tools.manual.pages import page

# This table is what makes a name public. A public name that later moves goes into processing/moved.py.
PUBLIC = {
    "Studying a state folder": {
        "monitor.study": ("Study",),
        "monitor.study.section": ("Section",),
        "monitor.site": ("load_site",),
        "railmon.jobs": ("replay",),
        "processing.errors": ("RailmonError", "InputError"),
    },
    "Passages and stacks": {
        "processing.recipe": ("Recipe", "make_recipe"),
        "processing.passage.detect": ("Span",),
        "processing.passage.measure": ("measure_passage", "Passage"),
        "processing.stack": ("Sums", "merge", "phase_weighted", "Gather"),
    },
    "Dispersion": {
        "processing.dispersion.image": ("phase_shift", "Image"),
        "processing.dispersion.picks": ("pick", "Picks"),
        "processing.dispersion.quality": ("assess", "Quality", "time_averaged_vs"),
    },
    "The ground": {
        "processing.ground.model": ("Ground", "LayerBounds", "Posterior"),
        "processing.ground.forward.rayleigh": ("modes", "strengths", "Strengths", "kernels", "Kernels"),
        "processing.ground.inversion.invert": ("invert", "invert_gather", "number_modes"),
    },
    "Change": {
        "processing.change.stretch": ("VelocityTracker", "VelocityChange"),
        "processing.change.bands": ("BandTracker", "BandChanges"),
        "processing.detector.detector": ("GroundDetector", "Ruling"),
        "processing.detector.memory": ("DetectorMemory",),
        "processing.detector.terms": ("Sight", "Observation", "Finding", "Rule"),
        "processing.ground.timelapse.layers": ("LayerTracker", "LayerChanges"),
    },
    "Writing a driver": {"drivers.base": ("Driver", "Block", "Mark", "Skipped", "Idle")},
}

INTRODUCTION = """\
`import railmon` gives what most programs need, and `railmon.__version__`. The other names on this page are imported
from the module that their heading gives. All keep working from one release to the next, as
[Upgrading](../guides/upgrading.md#programs) says.

Units are SI, and a name ends in its unit. A wrong request raises `railmon.InputError`. In the examples, which run in
the tests, `study` is an open `Study` of a made-up site whose capping layer has become 5 % slower."""


def render() -> str:
    tour = inspect.cleandoc(railmon.__doc__).split("\n\n")[1:]
    tour = ["## A tour", *(f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in tour)]
    source = "the docstrings of the names in `tools/manual/api.py`"
    return page("Python API", source, [INTRODUCTION, *tour, *_sections()])


def _sections() -> Iterator[str]:
    for title, modules in PUBLIC.items():
        yield f"## {title}"
        for module, names in modules.items():
            for name in names:
                item = getattr(importlib.import_module(module), name)
                source = textwrap.dedent(inspect.getsource(item))
                # A name that has moved is listed at its new home, unless a package offers it under a shorter path.
                home = module if item.__module__.startswith(module) else item.__module__
                home = "railmon" if getattr(railmon, name, None) is item else home
                yield f"### `{home}.{item.__name__}`"
                yield "```python\n" + "\n".join(_outline(ast.parse(source).body[0], source.splitlines())) + "\n```"


def _outline(node: ast.FunctionDef | ast.ClassDef, lines: list[str]) -> Iterator[str]:
    """The source lines that a user needs: the signature, the docstring, and a class's public fields and methods."""
    decorators = [each for each in node.decorator_list if getattr(each, "id", "").endswith(("property", "method"))]
    yield from (lines[decorator.lineno - 1] for decorator in decorators)
    first = node.body[0]
    if ast.get_docstring(node):
        yield from lines[node.lineno - 1 : first.end_lineno]
    else:
        end = min(each.lineno for each in (first, *getattr(first, "decorator_list", ()))) - 1
        signature = [line for line in lines[node.lineno - 1 : end] if not line.lstrip().startswith("#")]
        text = "\n".join(signature or [lines[node.lineno - 1].removesuffix(" ...")]).rstrip()
        yield text + " ..." * isinstance(node, ast.FunctionDef)
    for member in node.body if isinstance(node, ast.ClassDef) else ():
        if isinstance(member, ast.AnnAssign) and not member.target.id.startswith("_"):
            yield from lines[member.lineno - 1 : member.end_lineno]
        elif isinstance(member, ast.FunctionDef) and (member.name == "__init__" or not member.name.startswith("_")):
            yield ""
            yield from _outline(member, lines)
