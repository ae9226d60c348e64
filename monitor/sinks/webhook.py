"""Posting each alert to a URL, as JSON."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from monitor.sinks.destination import Destination, Refusal, Sender, Undelivered, longer_wait_s, to_json
from monitor.sinks.http import Http, Reply, login_in_url
from monitor.site.outputs import WebhookSettings, check_http_url, origin
from processing.errors import InputError

if TYPE_CHECKING:
    from monitor.store.outbox import Entry
    from monitor.store.tables import Row

REJECTED = (400, 409, 413, 422)
SHORTEST_SECRET = 8  # shorter parts of a URL are ordinary words


class Webhook(Destination):
    """A URL to which each alert is posted as JSON."""

    name = "webhook"
    batch_rows = 1
    refusal_is_trouble = True

    def __init__(self, settings: WebhookSettings, sender: Sender) -> None:
        self._settings = settings
        self._sender = sender
        self._http = Http("The webhook", settings.timeout_s, settings.ca_file)
        # A hook that is merely slow would otherwise get one alert for ever, and never the next.
        self._patient_http = Http("The webhook", longer_wait_s(settings.timeout_s), settings.ca_file)
        self._slow = False
        # What became of each alert of the batch in hand, so that a failure part-way does not repeat the first ones.
        self._posted: dict[bytes, Refusal | None] = {}
        self._url()
        settings.secret("token")

    def send(self, entries: Sequence[Entry]) -> list[Refusal]:
        """Post the entries' rows, one to a request."""
        for body in (self._body(row) for entry in entries for row in entry.rows):
            if body not in self._posted:
                reply = self._request("POST", body)
                if not reply.ok and reply.status not in REJECTED:
                    raise self._failure(reply)
                self._posted[body] = None if reply.ok else Refusal(body.decode(), str(reply))
        posted, self._posted = self._posted, {}
        return [refusal for refusal in posted.values() if refusal is not None]

    def check(self, test_alert: Row | None = None) -> str:
        """Without a test alert only the host is tried, since any request to the hook itself may page someone."""
        host = origin(self._url())
        if test_alert is None:
            self._http.request("HEAD", f"{host}/", None, {}, ())
            return f"{host} answers. Only --send-test tries the hook itself."
        reply = self._request("POST", self._body(test_alert))
        if not reply.ok:
            raise self._failure(reply)
        return f"The webhook at {host} took a test alert."

    def close(self) -> None:
        """Close the connection."""
        self._http.close()
        self._patient_http.close()

    def _body(self, row: Row) -> bytes:
        # `text` is the key that chat services show.
        return to_json({**self._sender.alert(row), "text": f"{row['level'].capitalize()}: {row['message']}"})

    def _url(self) -> str:
        try:
            return check_http_url(self._settings.url or self._settings.secret("url") or "")
        except ValueError as error:
            raise InputError(f"[webhook]: what url_env or url_file holds {error}.") from None

    def _request(self, method: str, body: bytes) -> Reply:
        url, token = self._url(), self._settings.secret("token")
        parts, headers = urlsplit(url), {"Content-Type": "application/json"}
        pieces = [parts.path, parts.query, *parts.path.split("/"), *parts.query.replace("=", "&").split("&")]
        secrets = [text for piece in pieces if len(piece) >= SHORTEST_SECRET for text in (piece, unquote(piece))]
        if token is not None:
            headers["Authorization"] = f"Bearer {token}".encode().decode("latin-1")
            secrets.append(token)
        else:
            login, spellings = login_in_url(url)
            headers, secrets = headers | login, secrets + spellings
        began = time.monotonic()
        try:
            return (self._patient_http if self._slow else self._http).request(method, url, body, headers, secrets)
        finally:
            self._slow = time.monotonic() - began >= self._settings.timeout_s

    def _failure(self, reply: Reply) -> Undelivered:
        advice = "" if reply.busy else " Check its URL and token."
        return Undelivered(
            f"The webhook at {origin(self._url())} answered {reply}.{advice}",
            set_up=not reply.busy,
            retry_after_s=reply.retry_after_s,
        )
