"""The two ways to an InfluxDB: influxdb-client's synchronous API for 2.x and 3.x, and plain POSTs for 1.x.

influxdb-client speaks only the v2 API, which servers before 1.8 lack. Its batching writer only logs what it loses.
"""

from __future__ import annotations

import gzip
import json
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

from urllib3.exceptions import HTTPError

from monitor.sinks.destination import Undelivered
from monitor.sinks.http import Http, Reply, basic_login, read_reply
from monitor.site.outputs import InfluxSettings

if TYPE_CHECKING:
    from influxdb_client import InfluxDBClient


def credentials(settings: InfluxSettings) -> tuple[dict[str, str], list[str]]:
    """The header, and each spelling of the secret in it. Read anew each time, so that a secret can be replaced."""
    if (token := settings.secret("token")) is not None:
        return {"Authorization": f"Token {token}".encode().decode("latin-1")}, [token]
    if (password := settings.secret("password")) is not None:
        return basic_login(str(settings.username), password)
    return {}, []


class DatabaseRoute:
    """InfluxDB 1.x. Each method returns the server's reply, and raises Undelivered if there is none."""

    def __init__(self, settings: InfluxSettings, http: Http) -> None:
        self.place = f"database {settings.database!r}"
        self._settings = settings
        self._http = http

    def write(self, body: bytes) -> Reply:
        """Send lines of InfluxDB's line protocol."""
        query = {"db": self._settings.database, "rp": self._settings.retention_policy, "precision": "ns"}
        headers = {"Content-Type": "text/plain; charset=utf-8", "Content-Encoding": "gzip"}
        return self._post("write", query, gzip.compress(body, compresslevel=4, mtime=0), headers)

    def delete(self, table: str, tags: Mapping[str, str], first_ns: int, last_ns: int) -> Reply:
        """Delete the points that have all these tags, between two times inclusive."""
        tests = " AND ".join(f'"{tag}" = {_quoted(value, chr(39))}' for tag, value in tags.items())
        statement = f'DELETE FROM "{table}" WHERE {tests} AND time >= {first_ns} AND time <= {last_ns}'
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        reply = self._post("query", {"db": self._settings.database}, urlencode({"q": statement}).encode(), form)
        # A statement that fails is still answered with 200.
        return Reply(400, reply.text, reply.headers) if reply.ok and '"error"' in reply.text else reply

    def confirm(self) -> str:
        """A write to a database that is not there fails, so there is nothing more to find out."""
        return ""

    def _post(self, route: str, query: Mapping[str, str | None], body: bytes, headers: dict[str, str]) -> Reply:
        authorization, secrets = credentials(self._settings)
        url = f"{self._settings.url.rstrip('/')}/{route}?{urlencode({k: v for k, v in query.items() if v})}"
        return self._http.request("POST", url, body, headers | authorization, secrets)


class BucketRoute:
    """InfluxDB 2.x and 3.x, with the methods of `DatabaseRoute`."""

    def __init__(self, settings: InfluxSettings, http: Http) -> None:
        from influxdb_client import InfluxDBClient
        from influxdb_client.client.write_api import SYNCHRONOUS

        self.place = f"bucket {settings.bucket!r}"
        self._settings = settings
        self._http = http
        self._bucket, self._org = settings.bucket or "", settings.org or ""  # 3.x has no organisations
        timeout_ms = round(1000 * settings.timeout_s)
        self._client: InfluxDBClient = InfluxDBClient(settings.url, org=self._org, timeout=timeout_ms, enable_gzip=True)
        self._client.api_client.rest_client.pool_manager = http.pools  # which follow no redirect, and know ca_file
        self._writer = self._client.write_api(write_options=SYNCHRONOUS)

    def write(self, body: bytes) -> Reply:
        """Send lines of InfluxDB's line protocol."""
        precision: Any = "ns"  # the client's `WritePrecision` is a class of plain strings
        return self._call(lambda: self._writer.write(self._bucket, self._org, body, write_precision=precision))

    def delete(self, table: str, tags: Mapping[str, str], first_ns: int, last_ns: int) -> Reply:
        """Delete the points of a measurement that have these tags, from `first_ns` to `last_ns`."""
        tests = " AND ".join(
            f"{tag}={_quoted(value, chr(34))}" for tag, value in {"_measurement": table, **tags}.items()
        )
        api = self._client.delete_api()
        return self._call(lambda: api.delete(_rfc3339(first_ns), _rfc3339(last_ns), tests, self._bucket, self._org))

    def confirm(self) -> str:
        """A sentence on whether the server lists the bucket.

        2.x lists only those that a token may read, so a name that is missing proves nothing. It is the write that fails
        there if the bucket does not exist.
        """
        api, within = self._client.buckets_api(), {"org": self._org} if self._org else {}
        if self._call(lambda: api.find_buckets(name=self._bucket, **within)).ok and self._bucket in self._listed():
            return " It lists that bucket."
        return (
            " It does not list that bucket, as is usual for a token that may only write. "
            "On 3.x, check the spelling, since the first write makes a bucket of any name."
        )

    def _listed(self) -> list[str]:
        try:
            return [str(bucket["name"]) for bucket in json.loads(self._client.api_client.last_response.data)["buckets"]]
        except (ValueError, LookupError, TypeError, RecursionError):
            return []

    def _call(self, request: Callable[[], Any]) -> Reply:
        from influxdb_client.rest import ApiException

        api = self._client.api_client
        authorization, secrets = credentials(self._settings)
        api.default_headers.update(authorization)
        api.last_response = None
        try:
            request()
        except ApiException as error:
            if not error.status:  # TLS failed, and the client wrapped that
                raise self._http.failure(error.__context__ or error, self._settings.url, secrets) from None
            return read_reply(error.status, error.body, error.headers, secrets)
        except (HTTPError, OSError) as error:
            raise self._http.failure(error, self._settings.url, secrets) from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:  # the client could not read the reply
            if api.last_response is None:
                where = f"the answer from InfluxDB's url is not InfluxDB's ({type(error).__name__})"
                raise Undelivered(f"{where}. Check url, and any proxy in between.", set_up=True) from None
        response = api.last_response
        return read_reply(response.status, response.data, response.getheaders(), secrets)


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace("\\", "\\\\").replace(quote, "\\" + quote) + quote


def _rfc3339(time_ns: int) -> str:
    return f"{datetime.fromtimestamp(time_ns // 10**9, UTC):%Y-%m-%dT%H:%M:%S}.{time_ns % 10**9:09}Z"
