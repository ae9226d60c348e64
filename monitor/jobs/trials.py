"""What `railmon check` tries beside the source and the outputs. Each returns a sentence, or raises what is wrong."""

from __future__ import annotations

import errno
import os
import re
import time
from pathlib import Path
from urllib.parse import urlsplit

from monitor.site import Site
from monitor.site.alerts import SeasonSettings
from monitor.site.outside import OutsideBroker
from monitor.site.web import is_loopback
from monitor.times import iso
from processing.errors import InputError, RailmonError

FIRST_FREE_PORT = 1024


def rate_found(found: str) -> float | None:
    """The sampling rate in Hz that a probe's sentence names, if it names one."""
    said = re.search(r"channels at ([\d.e+]+) Hz", found)
    return float(said[1]) if said else None


def try_rate(site: Site, found: str, state: Path | None) -> str:
    """Whether the settings, and any stored stacks, can work at the rate that a probe's sentence `found` names."""
    from monitor.pipeline.acquisition.resampler import obstacle
    from monitor.pipeline.acquisition.scanner import NEW_RATE, RATE_TOLERANCE
    from monitor.pipeline.plan import Plan
    from monitor.store import Reader
    from monitor.store.database import FILE

    if (rate_hz := rate_found(found)) is None:
        return found
    stored = None
    if state is not None and os.access(state / FILE, os.R_OK):
        with Reader(state) as reader:
            stored = next(filter(None, map(reader.recipe, reader.positions()[:1])), None)
    if stored is None:
        Plan(site).recipes(rate_hz)
    elif abs(rate_hz / stored.rate_hz - 1) > RATE_TOLERANCE:
        if why := obstacle(rate_hz, stored.rate_hz, stored.max_hz):
            raise InputError(f"{found} The stacks are at {stored.rate_hz:g} Hz{why}. {NEW_RATE}.")
        return f"{found} That is resampled to the stacks' {stored.rate_hz:g} Hz."
    return found


def refuse_own_folder(site: Site, state: Path) -> None:
    """A daemon that watched its own state folder would take the passages that it keeps for new records."""
    from monitor.store.raw import RAW

    if site.source is not None and site.source.kind == "folder":
        watched, own = site.source.path.resolve(), state.resolve()
        if watched == own or watched.is_relative_to(own / RAW):
            raise InputError(
                f"[source] path {site.source.path} holds the daemon's own files. Give --state a folder of its own."
            )


def try_state(site: Site, state: Path) -> str:
    """Whether this user could run the site in this folder."""
    from monitor.pipeline.plan import resume_plan
    from monitor.store import Reader
    from monitor.store.database import FILE
    from monitor.store.hazards import risks_to

    refuse_own_folder(site, state)
    if risks := risks_to(state / FILE):
        raise RailmonError(" ".join(risks))
    nearest = next(path for path in (state, *state.absolute().parents) if os.access(path, os.F_OK))
    if not nearest.is_dir():
        raise InputError(f"{state} cannot be the state folder, as {nearest} is a file.")
    writable = os.access(nearest, os.W_OK | os.X_OK)
    if nearest != state or not (state / FILE).exists():
        # Under systemd the folder is made for the daemon, so one that this user could not make is no fault.
        return f"{state} holds no results yet.{' This user could not write to it.' * (not writable)}"
    with Reader(state) as reader:
        plan, before = resume_plan(site, reader), reader.positions()
    if not (writable and os.access(state / FILE, os.W_OK)):
        raise InputError(f"This user cannot write to {state}. Check as the daemon's user, who must own all in it.")
    said = f"These settings carry on from the results in {state}."
    if (now := plan.arrangement) is not None:
        kept = {round(at + now.shift_m, 3) for at in before} & {position.position_m for position in now.positions}
        said += f" All of them will be relabelled by {now.shift_m:+g} m." * bool(now.shift_m)
        if not len(kept) == len(before) == len(now.positions):
            new = len(now.positions) - len(kept)
            said += f" {len(kept)} of {len(before)} position(s) keep their baseline, and {new} are new."
    return said


def try_seasons(seasons: SeasonSettings, timeout_s: float) -> str:
    """Read each outside series' file or URL as the daemon does, and subscribe to the others' topics."""
    from monitor.alerts.outside.fetched import fetch_series
    from monitor.alerts.outside.files import read_series

    said = []
    for series in seasons.series:
        if series.path is not None or series.has_url:
            found = read_series(series, series.path) if series.path else fetch_series(series, timeout_s)
            values = [value for _, value in found]
            said.append(
                f"{series.name} has {len(found)} values, up to {iso(found[-1][0], 'minutes')}. They run from "
                f"{min(values):.6g} to {max(values):.6g}, with a mean of {sum(values) / len(values):.6g}."
            )
    topics = sorted({series.topic for series in seasons.series if series.topic is not None})
    if seasons.mqtt is not None and topics:
        _subscribe(seasons.mqtt, topics, timeout_s)
        said.append(f"The broker {seasons.mqtt.address} takes the subscriptions.")
    return " ".join(said) or "There is no outside series to read."


def _subscribe(broker: OutsideBroker, topics: list[str], timeout_s: float) -> None:
    from drivers.live.relay import LinkError
    from drivers.mqtt.subscription import Subscriber

    deadline = time.monotonic() + timeout_s
    try:
        with Subscriber(broker, topics, timeout_s, lambda message: None) as link:
            while link.refused is None:
                if time.monotonic() > deadline:
                    raise LinkError("no answer in time")
                link.poll(0.1)
            if link.refused:
                raise LinkError(f"it does not let this user read {', '.join(link.refused)}")
    except (LinkError, OSError, UnicodeError) as error:
        raise RailmonError(f"The broker {broker.address} gives no outside series: {error}.") from error


def try_page(site: Site) -> str:
    """A port that is taken is no fault, since a running daemon holds its own."""
    from monitor.web.server import listen

    # Any free port shows that the host is this computer's, and cannot get in the way of a daemon that is starting.
    web = site.web if site.web.port < FIRST_FREE_PORT else site.web.model_copy(update={"port": 0})
    try:
        listen(web).close()
    except RailmonError as error:
        if getattr(error.__cause__, "errno", None) != errno.EADDRINUSE:
            raise InputError(f"{str(error).replace(':0:', ':')} Set another [web] host or port.") from error
    return f"The status page can listen on {site.web.host}."


def try_users(path: Path) -> str:
    """Whether everyone in the users file could sign in."""
    from monitor.web.users import read_users

    users, faults = read_users(path)
    if faults or not users:
        raise InputError(" ".join(faults) or f"[web] users_file {path} has no user. `railmon user` adds one.")
    operators = sum(user.role == "operator" for user in users.values())
    return f"{operators} operator(s) and {len(users) - operators} viewer(s) can sign in."


def page_warnings(site: Site) -> list[str]:
    """A sentence for each way in which the page is more open than its owner may think."""
    from monitor.web.server import exposure

    web, page_url = site.web, site.notify and site.notify.page_url
    if not web.enabled:
        return []
    said = [exposure(web.host, web.has_sign_in)]
    if web.users_file is not None and not is_loopback(web.host) and not (page_url or "").startswith("https:"):
        said.append("The status page has no TLS, so passwords cross the network as typed. Use a proxy or a VPN.")
    return list(filter(None, said))


def link_notes(site: Site) -> list[str]:
    """A sentence, if the link in a message would be of no use on a phone."""
    from monitor.sinks.notify.message import page_link

    if not site.web.actions or site.notify is None or site.notify.url_file is None:
        return []
    if (page := page_link(site, None)) is None:
        return ["Messages get no link to acknowledge by, as the page has no fixed address. Set [notify] page_url."]
    if is_loopback(urlsplit(page).hostname or ""):
        return [f"The links in messages lead to {page}, which only this computer reaches. Set [notify] page_url."]
    return []
