"""Rules of the layout that import-linter's contracts, in pyproject.toml, cannot express."""

import ast
import re
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

from tests.support.reference import ROOT

PACKAGES = ("processing", "drivers", "monitor")
SQL = re.compile(
    r"\b(SELECT\s.*\bFROM\b|(INSERT|REPLACE)( OR \w+)? INTO|UPDATE \S+ SET|DELETE FROM|PRAGMA\s"
    r"|(CREATE|ALTER|DROP) TABLE|WHERE\s|(ORDER|GROUP) BY)"
)


@cache
def syntax_trees():
    paths = [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]
    return [(path.relative_to(ROOT), ast.parse(path.read_text(encoding="utf-8"))) for path in paths]


def speaks_sql(node):
    match node:
        case ast.Constant(value=str(text)):
            return bool(SQL.search(text))
        case ast.Call(func=ast.Attribute(attr="execute" | "execute_many" | "executemany" | "executescript")):
            return True
        case ast.alias(name="sqlite3") | ast.ImportFrom(module="sqlite3"):
            return True
    return False


def test_sql_is_only_in_the_store():
    found = {path for path, tree in syntax_trees() if any(map(speaks_sql, ast.walk(tree)))}
    inside = {path for path in found if path.is_relative_to("monitor/store")}
    assert inside, "the search no longer recognises the store's own SQL"
    assert found - inside <= {Path("monitor/sinks/influx_routes.py")}  # which speaks InfluxQL, to InfluxDB


def test_no_module_imports_itself_through_others():
    """The contracts compare siblings, and so miss a circle through a package's own `__init__`."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules  # a circle raises CycleError, naming it


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, tree in syntax_trees():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_") and "legacy" not in path.parts:
                homes[node.name].append(str(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_compiled_code_is_cached_by_jit_alone():
    """Numba's own cache goes stale when a function or a constant in another file changes."""
    users = {
        str(path)
        for path, tree in syntax_trees()
        for node in ast.walk(tree)
        if isinstance(node, ast.alias) and node.name == "njit"
    }
    assert users == {"processing/jit.py"}


def test_monitor_has_few_loose_modules():
    assert len(list((ROOT / "monitor").glob("[!_]*.py"))) <= 3
