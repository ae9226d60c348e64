"""The command line. Commands import the heavy modules only when they run, so that --help answers at once."""

from __future__ import annotations

import importlib
import logging
import os
import sys
from typing import Any

import click

from processing.errors import RailmonError

# In the order that a new user meets them. Each is a module here that defines `command`.
COMMANDS = (
    *("demo", "inspect", "init", "shot", "check", "replay", "run", "commission"),
    *("status", "why", "serve", "report", "export", "profile"),
    *("incidents", "ack", "note", "silence", "user"),
    *("baseline", "backtest", "reprocess", "backup", "resend"),
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"monitor.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        """The one place where errors become messages and exit statuses."""
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except Exception as error:
            if ctx.params["verbose"]:
                logging.getLogger(__name__).exception("Traceback:")
            click.echo(f"railmon: {_message(error)}", err=True)
            ctx.exit(error.exit_status if isinstance(error, RailmonError) else 1)


def _message(error: Exception) -> str:
    if isinstance(error, RailmonError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"unexpected {type(error).__name__}: {error}. Run `railmon --verbose ...` for the traceback, and report it."


@click.group(cls=_Commands, name="railmon", context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="railmon")
@click.option("--verbose", "-v", is_flag=True, help="Log every detail, and tracebacks.")
def main(verbose: bool) -> None:
    """Measure a railway embankment's stiffness with every passing train."""
    from monitor.daemon.logs import set_up_logging

    # The matrices are small: BLAS threads would only spin against the pipeline's own.
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    set_up_logging(verbose)
