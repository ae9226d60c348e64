"""railmon user"""

from __future__ import annotations

import sys
from pathlib import Path

import click


@click.command("user")
@click.argument("name")
@click.option(
    "--file", "path", required=True, metavar="FILE", type=click.Path(path_type=Path), help="The [web] users_file."
)
@click.option(
    "--role",
    type=click.Choice(["viewer", "operator"], case_sensitive=False),
    help="A viewer sees the page, and an operator also acts from it. By default the role that the user has, or viewer.",
)
@click.option("--remove", is_flag=True, help="Take the user out of the file.")
def command(name: str, path: Path, role: str | None, remove: bool) -> None:
    """Let someone sign in to the status page, or give them a new password.

    It asks for the password, or reads it from standard input. The file keeps only a hash, and a running daemon follows
    it at once.
    """
    from monitor.web.users import name_key, read_users, remove_user, set_user

    if remove:
        remove_user(path, name)
        click.echo(f"{name} can no longer sign in.")
        return
    known = read_users(path)[0].get(name_key(name)) if path.exists() else None
    role = role or (known.role if known else "viewer")
    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    set_user(path, name, role, password)
    click.echo(f"{name} can sign in, with the role of {role}.")
