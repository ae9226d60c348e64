"""The reference of the commands, from their help texts."""

from __future__ import annotations

import inspect
from collections.abc import Iterator

import click

from monitor.cli import main
from tools.manual.pages import UNDESCRIBED, page, table

EXIT_STATUS = (
    "The exit status is 0 for success, 2 for a wrong call, a wrong site file or unusable input, and 1 for anything "
    "else."
)


def render() -> str:
    return page("Commands", "the help texts in `monitor/cli/`", [EXIT_STATUS, *_describe(main, "railmon", None)])


def _describe(command: click.Command, name: str, parent: click.Context | None) -> Iterator[str]:
    """A section for a command, and one for each of its subcommands."""
    context = click.Context(command, parent, name)
    yield f"## `{context.command_path}`"
    yield f"    {context.command_path} {' '.join(command.collect_usage_pieces(context))}"
    for paragraph in inspect.cleandoc(command.help or UNDESCRIBED).split("\n\n"):
        # Click leaves a paragraph as it is typed if it starts with a backspace.
        yield f"```text{paragraph[1:]}\n```" if paragraph.startswith("\b") else paragraph
    options = [option for option in command.params if isinstance(option, click.Option) and not option.hidden]
    yield table(("Option", "Meaning"), [_row(option, context) for option in options])
    if isinstance(command, click.Group):
        for inner in command.list_commands(context):
            yield from _describe(command.get_command(context, inner), inner, context)


def _row(option: click.Option, context: click.Context) -> tuple[str, str]:
    usage = ", ".join(option.opts + option.secondary_opts)
    meaning = [option.help or UNDESCRIBED]
    if isinstance(option.type, click.Choice):
        usage += " CHOICE"
        meaning.append(f"One of {', '.join(f'`{choice}`' for choice in option.type.choices)}.")
    elif not option.is_flag:
        usage += " " + (option.metavar or option.type.name.split()[0].upper())
    if option.required:
        meaning.append("Required.")
    elif option.show_default:
        default = option.show_default if isinstance(option.show_default, str) else option.get_default(context)
        meaning.append(f"By default `{default}`.")
    return f"`{usage}`", " ".join(meaning)
