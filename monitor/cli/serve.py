from __future__ import annotations

from pathlib import Path

import click

from monitor.cli.sites import chosen_sites, sites_options


@click.command("serve")
@sites_options
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on. The page has no login.")
@click.option("--port", type=click.IntRange(0, 65_535), help="By default 8642; 0 takes any free port.")
@click.option(
    "--name", "names", multiple=True, metavar="HOST", help="Also answer to this host name, such as a proxy's."
)
def command(
    states: tuple[str, ...],
    daemons: tuple[str, ...],
    more: tuple[str, ...],
    wait_s: float,
    host: str,
    port: int | None,
    names: tuple[str, ...],
) -> None:
    """Serve the status page of a state folder, until SIGTERM or Ctrl-C.

    Given several sites, it serves one page that lists them worst first, and each folder's own page behind it.
    """
    import asyncio
    import contextlib
    import signal

    from monitor.site.web import DEFAULT_PORT, WebSettings
    from monitor.status.overview import Overview
    from monitor.store import Reader
    from monitor.web.server import address, listen, serve_on
    from processing.errors import InputError, RailmonError

    places = chosen_sites(states + more, daemons)
    shown = places[0] if len(places) == 1 and isinstance(places[0], Path) else Overview(places, wait_s)
    if isinstance(shown, Path):
        Reader(shown).close()
    if not 0 < len(host) < 254:
        raise InputError("--host needs an address, such as 127.0.0.1.")
    settings = WebSettings(host=host, port=DEFAULT_PORT if port is None else port, names=names)
    try:
        listener = listen(settings)
    except RailmonError as error:
        raise RailmonError(f"{error} Give another --port or --host.") from error

    async def until_signal() -> None:
        serving = asyncio.create_task(serve_on(listener, shown, settings))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, serving.cancel)
        click.echo(f"Status page at {address(listener)}")
        with contextlib.suppress(asyncio.CancelledError):
            await serving

    asyncio.run(until_signal())
