from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from monitor.cli.headers import file_options, header_options


@click.command("inspect")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@header_options
def command(file: Path, as_json: bool, **reading: Any) -> None:
    """Say what a seismograph or DAS file holds, and what is doubtful in it."""
    from drivers.files.describe import describe

    facts = describe(file, file_options(**reading))
    if as_json:
        click.echo(json.dumps(facts))
    else:
        for label, text in _lines(facts):
            click.echo(f"{label:<10}{_shown(text)}")
    for warning in facts["warnings"]:
        click.echo(f"warning: {_shown(warning)}", err=True)


def _lines(facts: dict[str, Any]) -> list[tuple[str, str]]:
    from drivers.common.geometry.ids import some

    rate_hz, positions_m = facts["sampling_rate_hz"], facts["positions_m"]
    places = "none in the headers"
    if positions_m:
        places = f"{positions_m[0]:.10g} to {positions_m[-1]:.10g} m"
        places += f", {facts['spacing_m']:.6g} m apart" if facts["spacing_m"] else ""
    lines = [
        ("format", facts["format"]),
        ("channels", f"{facts['channels']} ({some(facts['ids'])})"),
        ("samples", f"{facts['samples']} at {rate_hz:.10g} Hz ({facts['samples'] / rate_hz:.6g} s)"),
        ("start", facts["start"] or "unknown"),
        ("end", facts["end"] or "unknown"),
        ("positions", places),
    ]
    for label, key, unit in (("source", "source_m", "m"), ("gauge", "gauge_length_m", "m"), ("delay", "delay_s", "s")):
        if facts[key] is not None and (facts[key] or label == "source"):
            lines.append((label, f"{facts[key]:.10g} {unit}"))
    lines += [("quantity", facts["quantity"])] * bool(facts["quantity"])
    return lines + [("stack", str(facts["stack"]))] * (facts["stack"] > 1)


def _shown(text: str) -> str:
    """A header's text must not drive the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)
