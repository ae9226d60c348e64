"""Secrets, and the settings of a link that needs them.

The site file only says where a secret is: `<name>_env` names an environment variable and `<name>_file` a file. It is
read at the moment of use and kept in no settings object, so it cannot reach the store, a page or a log.
"""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from drivers.common.address import split_address
from drivers.common.settings import Settings, SitePath
from drivers.common.text import read_limited
from processing.errors import InputError

if TYPE_CHECKING:
    import ssl

    from paho.mqtt.client import Client

MAX_SECRET_BYTES = 16_384
_SECRET_IN_QUERY = re.compile(r"[?&;](p|pass|passwd|password|secret|sig|(access_|api_?)?(token|key))=", re.IGNORECASE)


def _check_variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,127}", name):
        raise ValueError("must be the name of an environment variable, such as RAILMON_PASSWORD, not its value")
    return name


def _check_url(url: str) -> str:
    if "@" in url.partition("?")[0] or _SECRET_IN_QUERY.search(url):
        raise ValueError("must not hold a user name, password or token: give a secret by a key ending in _env or _file")
    return url


EnvName = Annotated[str, AfterValidator(_check_variable)]
"""The type of a `<name>_env` key."""

PublicUrl = Annotated[str, AfterValidator(_check_url)]
"""A URL that is safe to store and to log."""


def read_secret(name: str, variable: str | None, file: Path | None) -> str | None:
    """The secret that `<name>_env` or `<name>_file` points to, or None if neither is given."""
    if variable is not None:
        # A password typed in place of the variable's name must not be repeated.
        source = f"the environment variable {variable}" if variable.isupper() else "an environment variable"
        text, key = os.environ.get(variable, ""), f"{name}_env"
    elif file is not None:
        source, key = str(file), f"{name}_file"
        text = _read_text(key, file)
    else:
        return None
    text = text.strip("\r\n")
    if not text:
        raise InputError(f"{key} names {source}, which is empty or not set. Put the {name} in it.")
    if any(ord(c) < 32 or 0xD800 <= ord(c) < 0xE000 for c in text):
        raise InputError(f"{key} names {source}, which must hold the {name} alone, as one line of text.")
    return text


def _read_text(key: str, file: Path) -> str:
    content = read_limited(
        file,
        MAX_SECRET_BYTES,
        too_large=f"is over {MAX_SECRET_BYTES} bytes. It must hold the secret alone.",
        name=f"{key} {file}",
        advice="It must be readable by the daemon's user.",
    )
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{key} {file} is not text. Save it as UTF-8.") from None


class SecretSettings(Settings):
    """A table with secrets. A subclass lists their names, and declares `<name>_env` and `<name>_file` for each."""

    model_config = ConfigDict(hide_input_in_errors=True)
    secret_names: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _refuse_inline(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for name in cls.secret_names:
                if name in table and name not in cls.model_fields:
                    raise ValueError(
                        f"{name} must not be written in the site file. Give {name}_env, the name of an environment "
                        f"variable that holds it, or {name}_file, the path of a file that does"
                    )
                if table.get(f"{name}_env") is not None and table.get(f"{name}_file") is not None:
                    raise ValueError(f"give {name}_env or {name}_file, not both")
        return table

    def has_secret(self, name: str) -> bool:
        """Whether the table says where to find this secret, in a variable or in a file."""
        return getattr(self, f"{name}_env") is not None or getattr(self, f"{name}_file") is not None

    def secret(self, name: str) -> str | None:
        """Read anew at each call, so a changed file needs no restart."""
        return read_secret(name, getattr(self, f"{name}_env"), getattr(self, f"{name}_file"))


class Connection(SecretSettings):
    """A server's address, a login and TLS."""

    secret_names: ClassVar[tuple[str, ...]] = ("password",)
    default_ports: ClassVar[tuple[int, int]]  # without TLS, and with it

    address: str = Field(
        description="`host` or `host:port`. The usual port is 1883 for MQTT (8883 with TLS), and 18000 for "
        "SeedLink (18500 with TLS)."
    )
    username: str | None = Field(None, description="The login, if any.")
    password_env: EnvName | None = Field(None, description="The environment variable that holds the password.")
    password_file: SitePath | None = Field(
        None, description="The file that holds the password. It is read again at each use."
    )
    tls: bool | None = Field(
        None,
        description="`true` to encrypt, which any of the three files below implies. The server's certificate and "
        "name are always checked.",
    )
    ca_file: SitePath | None = Field(
        None, description="The authority that signed the server's certificate, in place of the system's."
    )
    cert_file: SitePath | None = Field(None, description="A client certificate, in PEM.")
    key_file: SitePath | None = Field(None, description="The client certificate's key, in PEM with no passphrase.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        try:
            self.host_and_port()
        except ValueError as error:
            raise ValueError(f"address {error}") from None
        if self.has_secret("password") and self.username is None:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file, the client certificate that the key belongs to")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("tls = false leaves ca_file and cert_file unused; remove it, or them")
        return self

    @property
    def uses_tls(self) -> bool:
        """Whether TLS is asked for, or implied by a certificate."""
        return bool(self.tls or self.ca_file or self.cert_file)

    def host_and_port(self) -> tuple[str, int]:
        """From `address`, with the protocol's usual port if it names none."""
        return split_address(self.address, self.default_ports[self.uses_tls])

    def check_files(self) -> None:
        """Raises InputError now for a secret or certificate that could not be read later."""
        self.secret("password")
        self.tls_context()

    def tls_context(self) -> ssl.SSLContext | None:
        """Always verifies the server: against `ca_file`, or else the system's authorities."""
        if not self.uses_tls:
            return None
        import ssl

        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"ca_file {self.ca_file} is not a readable PEM certificate: {error.strerror}.") from None
        if self.cert_file is not None:
            try:
                # With no password given, OpenSSL would wait for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError as error:
                raise InputError(
                    f"cert_file {self.cert_file} and key_file {self.key_file or '(not given)'} must be a readable PEM "
                    f"certificate and its key, with no passphrase: {error.strerror}."
                ) from None
        return context


class MqttConnection(Connection):
    """The keys that every table which names an MQTT broker shares."""

    default_ports: ClassVar[tuple[int, int]] = (1883, 8883)

    def new_client(self, client_id: str, timeout_s: float, **options: Any) -> Client:
        """A paho client with this login and TLS, not yet connected. Make one for each attempt to connect."""
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False, **options)
        client.connect_timeout = timeout_s
        if self.username is not None:
            client.username_pw_set(self.username, self.secret("password"))
        if (context := self.tls_context()) is not None:
            client.tls_set_context(context)
        return client
