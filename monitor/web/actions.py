"""What people can do from a browser: follow a message's link, sign in and out, and acknowledge, note and silence."""

from __future__ import annotations

import hmac
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl, urlencode

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import Message

from monitor.alerts.incidents import actions
from monitor.alerts.incidents.links import AckLink, read_token
from monitor.alerts.incidents.symptoms import Extent, reach
from monitor.alerts.incidents.typed import MAX_AUTHOR, check_on_line, one_line
from monitor.site import Site
from monitor.site.notation import Notation, parse_duration_s, parse_place
from monitor.store import Store, journal
from monitor.store.guest import GuestStore
from monitor.store.incidents import Incident
from monitor.study import Study
from monitor.web.access import Denied, Door
from processing.errors import InputError

_MAX_FORM_BYTES, _MOST_FIELDS = 16 << 10, 20


async def read_form(request: Request) -> dict[str, str]:
    """The fields of a POST. No more than the limit is ever read."""
    size = 0

    async def receive() -> Message:
        nonlocal size
        message = await request.receive()
        if (size := size + len(message.get("body", b""))) > _MAX_FORM_BYTES:
            raise HTTPException(413, f"A form is at most {_MAX_FORM_BYTES >> 10} KiB.")
        return message

    if request.method != "POST":
        return {}
    try:
        async with Request(request.scope, receive).form(max_files=0, max_fields=_MOST_FIELDS) as form:
            return {name: value for name, value in form.items() if isinstance(value, str)}
    except (ClientDisconnect, ValueError):
        raise HTTPException(400, "The form did not arrive whole.") from None


def explain(request: Request, denial: Denied, root: str) -> Response:
    """Why a request was turned down: as a page for a browser, and as a line for a script."""
    if "text/html" not in request.headers.get("accept", ""):
        return PlainTextResponse(str(denial), denial.status)
    return _small_page("small.html", denial.status, title="Nothing was changed", trouble=str(denial), root=root)


def follow_link(request: Request, study: Study) -> Response:
    """GET only shows the incident, since mail filters and chat services fetch every link that they see."""
    door: Door = request.state.door
    if not door.web.actions:
        raise HTTPException(404)
    site, link = study.site, read_token(study.reader, request.path_params["token"])
    say = Notation.of(site)
    if link is None:
        raise Denied(403, "This is not a link that this site sent. It may have been cut short on its way.")
    if time.time_ns() > link.expires_ns:
        raise Denied(410, f"This link expired on {say.when(link.expires_ns)}. Use the one in a newer message.")
    try:
        visitor = door.visitor
    except Denied:  # the link is to work even when nobody can sign in
        visitor = None
    incident, (recipient, sent_to), status = link.incident, _recipient(site, link), 200
    if request.method == "POST":
        try:
            typed = one_line(request.state.form.get("by", ""), "The name", MAX_AUTHOR)
        except InputError as error:
            raise Denied(400, str(error)) from None
        author = visitor.name if visitor else typed or recipient or "a reader of the message"
        how = f"Through the link sent to {sent_to}, {'signed in' if visitor else 'without signing in'}."
        with GuestStore(study.reader.state) as store, store.transaction():
            incident = actions.find(store, incident.id)
            if incident.closed is not None:
                status = 409
            elif incident.acknowledged is None:
                actions.acknowledge(store, incident, author, how)
                incident = actions.find(store, incident.id)
    shown: dict[str, Any] = {"incident": incident, "say": say, "simulated": study.reader.holds_simulated_results()}
    shown["to_do"] = site.notify.instructions.lines(incident.kind, incident.level) if site.notify else []
    return _small_page(
        "ack.html", status, title=site.site.name, root="../", visitor=visitor, recipient=recipient, **shown
    )


def _recipient(site: Site, link: AckLink) -> tuple[str | None, str]:
    """The name of whoever a link was sent to, if their address gives one, and that address in words."""
    from monitor.sinks.notify.addresses import read_usable_addresses

    if site.notify is not None and site.notify.url_file is not None:
        addresses, _ = read_usable_addresses(site.notify.url_file, site.notify.timeout_s)
        if len(found := [address for address in addresses if address.key.startswith(link.recipient)]) == 1:
            name = found[0].recipient and one_line(found[0].recipient[:MAX_AUTHOR], "The name")
            return name, f"{name} ({found[0]})" if name else str(found[0])
    return None, "an address that is no longer known"


def ask_to_sign_in(request: Request, door: Door, *, form: bool) -> Response:
    """The answer to someone unknown. With `form`, it leads back to what they asked for."""
    if door.web.users_file is None:
        raise Denied(401, "This page is reached through the proxy that signs people in.")
    if not form:
        raise Denied(401, "Sign in on the status page first.")
    return _sign_in_form(door, 401, request.url.query)


def sign_in(request: Request, _: Study) -> Response:
    """Check a name and a password, and start a session."""
    door: Door = request.state.door
    form: Mapping[str, str] = request.state.form
    if door.web.users_file is None:
        raise HTTPException(404)
    if request.method != "POST":
        return _sign_in_form(door, 200, "")
    query = urlencode(parse_qsl(form.get("query", "")))
    try:
        if (user := door.check_password(form.get("name", ""), form.get("password", ""))) is None:
            raise Denied(401, "The name or the password is wrong.")
    except Denied as denial:
        return _sign_in_form(door, denial.status, query, str(denial))
    response = RedirectResponse(f"./?{query}".rstrip("?"), 303)
    door.open_session(response, user)
    return response


def sign_out(request: Request, _: Study) -> Response:
    """End this browser's session."""
    door: Door = request.state.door
    if door.web.users_file is None:
        raise HTTPException(404)
    response = RedirectResponse("./", 303)
    door.close_session(response)
    return response


def act(request: Request, study: Study) -> Response:
    """Do what an operator's form asks, under the name that they signed in with."""
    door: Door = request.state.door
    form: Mapping[str, str] = request.state.form
    if not door.web.actions:
        raise HTTPException(404)
    if (visitor := door.visitor) is None or not visitor.may_act:
        raise Denied(403, "Only an operator who has signed in can do that.")
    if not hmac.compare_digest(form.get("proof", "").encode(errors="replace"), visitor.proof.encode()):
        raise Denied(403, "This form is out of date. Load the status page again.")
    try:
        with GuestStore(study.reader.state) as store, store.transaction():
            incident = actions.find(store, _whole_number(form, "incident")) if "incident" in form else None
            _do(store, form, incident, visitor.name)
    except InputError as error:
        raise Denied(400, str(error)) from None
    if incident is not None:
        return RedirectResponse(f"./#incident-{incident.id}", 303)
    return RedirectResponse("./#journal" if form["action"] == "note" else "./#incidents", 303)


def _do(store: Store, form: Mapping[str, str], incident: Incident | None, author: str) -> None:
    action, now_ns = form.get("action"), time.time_ns()
    text = one_line(form.get("text", ""), "The text", required=action in ("note", "silence"))
    if action == "ack" and incident is not None:
        if incident.acknowledged is not None:
            raise InputError(f"{incident.acknowledged_by} has already acknowledged incident {incident.id}.")
        actions.acknowledge(store, incident, author, text)
    elif action == "note":
        actions.add_note(store, incident, None, author, text)
    elif action == "silence":
        until_ns = now_ns + round(1e9 * parse_duration_s(form.get("for", "")))
        actions.silence(store, _stretch(store, form, incident), now_ns, until_ns, author, text)
    elif action == "lift":
        made_ns = _whole_number(form, "silence")
        if (entry := next((s for s in journal.silences(store, now_ns) if s.time == made_ns), None)) is None:
            raise InputError("That silence has already ended.")
        actions.lift_silence(store, entry, author, text)
    else:
        raise InputError("There is no such action.")


def _stretch(store: Store, form: Mapping[str, str], incident: Incident | None) -> Extent | None:
    """None is the whole site, which is the only silence that covers the equipment."""
    if incident is not None:
        if incident.closed is not None:
            raise InputError(f"Incident {incident.id} is closed, and sends no more messages.")
        return reach(incident.symptoms) if incident.kind == "ground" else None
    ends = [parse_place(form[end]) for end in ("from", "to") if form.get(end, "").strip()]
    if len(ends) == 1:
        raise InputError("Give both ends of the stretch, or neither for the whole site.")
    stretch = (min(ends), max(ends)) if ends else None
    check_on_line(store, stretch)
    return stretch


def _whole_number(form: Mapping[str, str], name: str) -> int:
    if not (text := form.get(name, "")).isdecimal() or len(text) > 20:
        raise InputError(f"{name} must be a number.")
    return int(text)


def _sign_in_form(door: Door, status: int, query: str, trouble: str = "") -> Response:
    title = f"Sign in to {door.site_name}"
    return _small_page("sign_in.html", status, title=title, root="", query=query, trouble=trouble)


def _small_page(template: str, status: int, **context: Any) -> Response:
    from monitor.web.page import render

    return HTMLResponse(render(template, **{"trouble": ""} | context), status, {"cache-control": "no-store"})
