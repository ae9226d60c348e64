from __future__ import annotations

from pathlib import Path

import click

from monitor.cli.options import site_argument, state_option


@click.command("reprocess")
@site_argument
@state_option
@click.option("--out", required=True, metavar="DIR", type=click.Path(path_type=Path), help="A new state folder.")
@click.option(
    "--to", "end", metavar="TIME", help="Last day, or the time to stop at. Later data can then be read again."
)
@click.option("--workers", type=click.IntRange(1, 1024), metavar="N", help="Share a fibre between N processes (Dask).")
@click.option("--scheduler", metavar="ADDRESS", help="Share it on this Dask cluster.")
def command(
    site_file: Path, state: Path, out: Path, end: str | None, workers: int | None, scheduler: str | None
) -> None:
    """Redo a site's history with other settings, into a new state folder.

    The window, the stack's power, the mask, the layers and the alert rules may differ from the stored ones.
    The old folder is only read, so its daemon may keep running.
    """
    if workers is not None and scheduler is not None:
        raise click.UsageError("Give --workers or --scheduler, not both.")

    from monitor.daemon.logs import log_only_trouble
    from monitor.jobs.progress import progress_bar
    from monitor.jobs.reprocess import reprocess
    from monitor.site import load_site
    from monitor.store import Reader
    from monitor.times import parse_time

    log_only_trouble()
    site = load_site(site_file)
    with Reader(state) as old, progress_bar("Reprocessing") as advance:
        end_ns = None if end is None else parse_time(end, end=True)
        passages, days = reprocess(site, old, out, advance, end_ns, workers=workers, address=scheduler)
    older = f", and {days} older days from their daily sums," * bool(days)
    click.echo(f"Reprocessed {passages} passages{older} into {out}.")
