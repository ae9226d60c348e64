from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import click

from monitor.cli.sites import chosen_sites, sites_options


@click.command("serve")
@sites_options
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65_535), help="By default 8642; 0 takes any free port.")
@click.option(
    "--name", "names", multiple=True, metavar="HOST", help="Also answer to this host name, such as a proxy's."
)
@click.option(
    "--read-only", is_flag=True, help="Ignore the sign-in and the actions of [web], as for a copy of a state folder."
)
@click.option(
    "--notify",
    "url_file",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="A file of Apprise URLs, which are told when a site stops reporting and when it is back.",
)
@click.option(
    "--silent-after",
    "silent_after_s",
    metavar="SECONDS",
    type=click.FloatRange(1, 86_400),
    default=180,
    show_default=True,
    help="How long a site must have stopped reporting before --notify tells of it.",
)
@click.option(
    "--weekly",
    metavar="WHEN",
    help='Also send --notify one summary of all the sites each week, as at "Monday 07:00" on this computer\'s clock.',
)
@click.option("--tile-url", metavar="URL", help="The background of the map of several sites, as [web] tile_url.")
@click.option("--tile-credit", metavar="TEXT", default="", help="The credit that those tiles' licence asks for.")
def command(
    states: tuple[str, ...],
    daemons: tuple[str, ...],
    more: tuple[str, ...],
    wait_s: float,
    host: str,
    port: int | None,
    names: tuple[str, ...],
    url_file: Path | None = None,
    silent_after_s: float = 180,
    read_only: bool = False,
    weekly: str | None = None,
    tile_url: str | None = None,
    tile_credit: str = "",
) -> None:
    """Serve the status page of a state folder, until SIGTERM or Ctrl-C.

    Given several sites, it serves one page that lists them worst first, and each folder's own page behind it.
    """
    import asyncio
    import contextlib
    import signal

    from pydantic import ValidationError

    from monitor.site.web import DEFAULT_PORT, WebSettings
    from monitor.status.overview import Overview
    from monitor.store import Reader
    from monitor.web.server import address, exposure, listen, serve_on, stored_site
    from processing.errors import InputError, RailmonError

    places = chosen_sites(states + more, daemons)
    shown = places[0] if len(places) == 1 and isinstance(places[0], Path) else Overview(places, wait_s)
    if isinstance(shown, Path):
        Reader(shown).close()
    starts: list[Callable[[], None]] = []
    if url_file is not None:
        from monitor.sinks.notify.silent_sites import SilenceWatch
        from monitor.sinks.notify.weekly_sites import WeeklyRound

        watched = Overview(places, wait_s) if isinstance(shown, Path) else shown
        starts.append(SilenceWatch(watched, url_file, silent_after_s).start)
        try:
            starts += [] if weekly is None else [WeeklyRound(watched, url_file, weekly).start]
        except ValueError as error:
            raise InputError(f"--weekly {error}.") from None
    elif weekly is not None:
        raise click.UsageError("--weekly needs --notify.")
    if not 0 < len(host) < 254:
        raise InputError("--host needs an address, such as 127.0.0.1.")
    if tile_url is not None and isinstance(shown, Path):
        raise click.UsageError("--tile-url is for several sites. One site's map goes by its own [web] tile_url.")
    try:
        port = DEFAULT_PORT if port is None else port
        settings = WebSettings(host=host, port=port, names=names, tile_url=tile_url, tile_credit=tile_credit)
    except ValidationError as error:
        fault = error.errors()[0]
        option = str(fault["loc"][0]).replace("_", "-")
        raise InputError(f"--{option}: {fault['msg'].removeprefix('Value error, ')}.") from None
    try:
        listener = listen(settings)
    except RailmonError as error:
        raise RailmonError(f"{error} Give another --port or --host.") from error

    site = stored_site(shown) if isinstance(shown, Path) and not read_only else None
    if risk := exposure(host, site is not None and site.web.has_sign_in):
        overview = f"The overview listens on {host} with no sign-in. Keep it to a private network, or behind a proxy."
        click.echo(f"warning: {risk if isinstance(shown, Path) else overview}", err=True)
    for start in starts:
        start()

    async def until_signal() -> None:
        serving = asyncio.create_task(serve_on(listener, shown, settings, read_only=read_only))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, serving.cancel)
        click.echo(f"Status page at {address(listener)}")
        with contextlib.suppress(asyncio.CancelledError):
            await serving

    asyncio.run(until_signal())
