from __future__ import annotations

from pathlib import Path
from typing import Any

import click


@click.command("demo")
@click.option("--state", metavar="DIR", type=click.Path(path_type=Path), help="Keep the results in this new folder.")
@click.option("--serve", is_flag=True, help="Stay up afterwards, with the status page.")
@click.option("--port", type=click.IntRange(0, 65535), help="The status page's port; 0 is any free one.")
@click.option("--influxdb", "url", metavar="URL", help="Also deliver the results to this InfluxDB 1.x.")
@click.option("--database", default="railmon", show_default=True, metavar="NAME", help="Its database.")
@click.option(
    "--notify", metavar="FILE", type=click.Path(path_type=Path), help="Also tell the Apprise URLs in this file."
)
def command(
    state: Path | None, serve: bool, port: int | None, url: str | None, database: str, notify: Path | None
) -> None:
    """Run the daemon on simulated trains, through a capping-layer drop, a soft spot and their alerts."""
    from contextlib import nullcontext
    from tempfile import TemporaryDirectory

    from monitor.daemon.logs import log_only_trouble
    from monitor.jobs.demo import run_demo

    log_only_trouble()
    tables: dict[str, Any] = {}
    if port is not None:
        tables["web"] = {"port": port}
    if url is not None:
        tables["influxdb"] = {"url": url, "database": database}
    if notify is not None:
        tables["notify"] = {"url_file": str(notify.absolute())}
    with nullcontext(str(state)) if state else TemporaryDirectory(prefix="railmon-demo-") as folder:
        run_demo(Path(folder), tables, serve=serve, kept=state is not None)
