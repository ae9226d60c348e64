"""Bringing a store of an earlier format up to the present format.

Each format only adds to the one before: tables, indexes, and columns that come last in their table and may be NULL.
So the migration is the difference between a store's schema and the present one, and no stored row is rewritten.
"""

from __future__ import annotations

import sqlite3
from contextlib import closing

from monitor.store.tables import SCHEMA


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """Add what the store lacks and stamp it with `version`, in one transaction, so that a kill leaves it as it was."""
    tables, indexes, columns = _lacking(connection)
    additions = [
        f"ALTER TABLE {table} ADD COLUMN {name} {kind}" for table, added in columns.items() for name, kind in added
    ]
    steps = [*tables, *additions, *indexes, f"PRAGMA user_version = {version}"]
    connection.executescript(f"BEGIN IMMEDIATE; {'; '.join(steps)}; COMMIT;")


def present_as_migrated(connection: sqlite3.Connection) -> None:
    """Let a read-only connection see an older store in the present format, with whatever is new left empty.

    Temporary tables and views hide the file's own. The file is untouched, so an archive or a backup can be read.
    """
    tables, _, columns = _lacking(connection)
    connection.execute("PRAGMA temp_store = MEMORY")
    for statement in tables:
        connection.execute(statement.replace("CREATE TABLE", "CREATE TEMP TABLE", 1))
    for table, added in columns.items():
        empty = ", ".join(f"NULL AS {name}" for name, _ in added)
        definition = connection.execute("SELECT sql FROM main.sqlite_master WHERE name = ?", (table,)).fetchone()[0]
        if "WITHOUT ROWID" in definition:
            connection.execute(f"CREATE TEMP VIEW {table} AS SELECT *, {empty} FROM main.{table}")
        else:  # a view has no row numbers, and these tables are read in the order that they were written
            connection.execute(f"CREATE TEMP TABLE {table} AS SELECT *, {empty} FROM main.{table} ORDER BY rowid")


def _lacking(connection: sqlite3.Connection) -> tuple[list[str], list[str], dict[str, list[tuple[str, str]]]]:
    """The statements that make the missing tables, those for the missing indexes, and the missing columns by table."""
    held = {name for (name,) in connection.execute("SELECT name FROM main.sqlite_master")}
    with closing(sqlite3.connect(":memory:")) as wanted:
        wanted.executescript(SCHEMA)
        objects = wanted.execute("SELECT type, name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'").fetchall()
        columns = {
            name: _columns(wanted, name)[len(_columns(connection, name)) :]
            for kind, name, _ in objects
            if kind == "table" and name in held
        }
    tables = [sql for kind, name, sql in objects if kind == "table" and name not in held]
    indexes = [sql for kind, name, sql in objects if kind == "index" and name not in held]
    return tables, indexes, {table: added for table, added in columns.items() if added}


def _columns(connection: sqlite3.Connection, table: str) -> list[tuple[str, str]]:
    return [(name, kind) for _, name, kind, *_ in connection.execute(f"PRAGMA main.table_info({table})")]
