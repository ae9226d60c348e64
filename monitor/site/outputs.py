"""The [influxdb], [mqtt] and [webhook] tables of the site file."""

from __future__ import annotations

from typing import Annotated, ClassVar, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_serializer, field_validator, model_validator

from drivers.common.secrets import EnvName, MqttConnection, PublicUrl, SecretSettings
from drivers.common.settings import SitePath


def check_http_url(url: str) -> str:
    """Its errors never repeat the URL, which may be a secret."""
    url = url.strip()
    try:
        parts = urlsplit(url)
        fits = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        fits = False
    if not fits or " " in url or not url.isprintable():
        raise ValueError("must be a URL such as https://host or http://host:8086, with no spaces")
    return url


def origin(url: str) -> str:
    """All of a URL that may be shown or stored: its path and query can be the secret."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


HttpUrl = Annotated[PublicUrl, AfterValidator(check_http_url)]
Text = Annotated[str, Field(min_length=1, max_length=500)]
Timeout = Annotated[float, Field(gt=0, le=600)]


class InfluxSettings(SecretSettings):
    """The `[influxdb]` table."""

    secret_names: ClassVar[tuple[str, ...]] = ("password", "token")

    url: HttpUrl = Field(description="The server, with a proxy's path if there is one.")
    database: Text | None = Field(None, description="For InfluxDB 1.x. railmon does not create it.")
    retention_policy: Text | None = Field(
        None, description="For 1.x, if not the database's default. railmon does not create it."
    )
    bucket: Text | None = Field(None, description="For InfluxDB 2.x, or the database of 3.x.")
    org: Text | None = Field(None, description="For 2.x. On 3.x it may be left out.")
    username: Text | None = Field(
        None, description="The login, unless a token is given. It needs only the right to write."
    )
    password_env: EnvName | None = Field(None, description="The environment variable that holds the password.")
    password_file: SitePath | None = Field(
        None, description="The file that holds the password. It is read again at each use."
    )
    token_env: EnvName | None = Field(None, description="The environment variable that holds the token.")
    token_file: SitePath | None = Field(
        None, description="The file that holds the token. It is read again at each use."
    )
    ca_file: SitePath | None = Field(
        None, description="The authority that signed the server's certificate, in place of the system's."
    )
    timeout_s: Timeout = Field(20, description="The time allowed for each step of a request.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        parts = urlsplit(self.url)
        if parts.query or parts.fragment or parts.path.rstrip("/").endswith("/write"):
            raise ValueError("url is the server's own, such as http://host:8086; railmon adds the route for writing")
        if (self.database is None) == (self.bucket is None):
            raise ValueError("give either database (InfluxDB 1.x), or bucket and org (2.x, 3.x)")
        if self.org and not self.bucket:
            raise ValueError("org goes with bucket (InfluxDB 2.x, 3.x), not with database")
        if self.retention_policy and not self.database:
            raise ValueError("retention_policy goes with database (InfluxDB 1.x), not with bucket")
        if self.has_secret("password") != (self.username is not None):
            raise ValueError("username and password_env or password_file go together")
        if self.has_secret("token") and self.username is not None:
            raise ValueError("give a token, or a username and password, not both")
        if self.ca_file and parts.scheme != "https":
            raise ValueError("ca_file needs a url that starts with https://")
        return self


class MqttSettings(MqttConnection):
    """The `[mqtt]` table."""

    prefix: Text = Field("railmon", description="The start of every topic.")
    timeout_s: Timeout = Field(20, description="The time allowed for each answer of the broker.")

    @field_validator("prefix")
    @classmethod
    def _is_topic(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not prefix or prefix.startswith("$") or not prefix.isprintable() or set(prefix) & set("+#"):
            raise ValueError("must be a topic such as railmon or assets/earthworks, with no + or #, and no leading $")
        return prefix


class WebhookSettings(SecretSettings):
    """The `[webhook]` table."""

    secret_names: ClassVar[tuple[str, ...]] = ("url", "token")

    url: HttpUrl | None = Field(
        None,
        description="Where to post. Use `url_env` or `url_file` if the URL is the secret, or holds a `user:password@`.",
    )
    url_env: EnvName | None = Field(None, description="The environment variable that holds the URL.")
    url_file: SitePath | None = Field(None, description="The file that holds the URL.")
    token_env: EnvName | None = Field(
        None, description="The environment variable that holds a token, sent as `Authorization: Bearer`."
    )
    token_file: SitePath | None = Field(None, description="The file that holds that token.")
    ca_file: SitePath | None = Field(
        None, description="The authority that signed the server's certificate, in place of the system's."
    )
    timeout_s: Timeout = Field(20, description="The time allowed for each step of a request.")

    @model_validator(mode="after")
    def _one_url(self) -> Self:
        if sum(given is not None for given in (self.url, self.url_env, self.url_file)) != 1:
            raise ValueError("give one of url, url_env and url_file")
        return self

    @field_serializer("url", when_used="json-unless-none")
    def _as_stored(self, url: str) -> str:
        """Chat services put the secret in the path, and people will paste that into the site file."""
        return origin(url)
