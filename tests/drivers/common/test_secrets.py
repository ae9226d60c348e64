"""Secrets stay out of settings, messages and the store."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from drivers.common.address import split_address
from drivers.common.secrets import MqttConnection, PublicUrl
from monitor.site import parse_site
from processing.errors import InputError

SITE = {"site": {"name": "test"}, "array": {"channels": 24, "spacing_m": 1}}
SOURCES = [{"kind": "seedlink"}, {"kind": "mqtt", "topics": "a"}]


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source["kind"])
@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"password": "hunter2!"}, "Give password_env"),
        ({"password_env": "hunter2!"}, "name of an environment variable"),
        ({"address": "rail:hunter2!@127.0.0.1"}, "must not hold a user name or password"),
        ({"address": "rail:hunter2!"}, "host:port"),
        ({"password_env": "A", "password_file": "b"}, "not both"),
    ],
)
def test_a_misplaced_secret_is_refused_and_not_repeated(source, keys, advice):
    with pytest.raises(InputError, match=advice) as refusal:
        parse_site(SITE | {"source": source | {"address": "127.0.0.1", "username": "rail"} | keys})
    assert "hunter2" not in str(refusal.value)


def test_a_secret_is_read_at_each_use_and_never_kept(monkeypatch):
    link = MqttConnection(address="127.0.0.1", username="rail", password_env="RAIL_PASSWORD")
    for password in ("first", "second"):
        monkeypatch.setenv("RAIL_PASSWORD", password)
        assert link.secret("password") == password
    assert "second" not in link.model_dump_json() + repr(link)


def test_a_password_in_place_of_the_variables_name_is_not_repeated():
    with pytest.raises(InputError, match="not set") as refusal:
        MqttConnection(address="127.0.0.1", username="rail", password_env="hunter2").secret("password")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n\r\n"])
def test_a_secret_file_as_editors_save_it(tmp_path, encoding, ending):
    (tmp_path / "secret").write_bytes(f" pä55{ending}".encode(encoding))
    link = MqttConnection(address="127.0.0.1", username="rail", password_file=tmp_path / "secret")
    assert link.secret("password") == " pä55"


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "No such file"), (b"\n", "empty"), (b"rail\nhunter2", "one line"), (b"hunter2\xe9", "not text")],
)
def test_an_unusable_secret_file_is_named(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "secret").write_bytes(content)
    with pytest.raises(InputError, match=f"password_file .*secret.*{cause}") as refusal:
        MqttConnection(address="127.0.0.1", username="rail", password_file=tmp_path / "secret").secret("password")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("url", ["http://rail:hunter2@127.0.0.1", "http://127.0.0.1/write?db=a&p=hunter2"])
def test_a_url_with_credentials_is_refused(url):
    with pytest.raises(ValueError, match="must not hold"):
        TypeAdapter(PublicUrl).validate_python(url)


@given(st.from_regex(r"[a-z0-9]{1,9}(\.[a-z]{1,9})?|\[::[0-9a-f]\]", fullmatch=True), st.none() | st.integers(1, 65535))
def test_an_address_gives_back_its_parts(host, port):
    assert split_address(f"{host}:{port}" if port else host, 7) == (host.strip("[]"), port or 7)


@pytest.mark.parametrize("address", ["", ":18000", "a:0", "a:65536", "::1", "a..b", "mqtt://a", "a:1/b", "a b"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(ValueError, match="host:port"):
        split_address(address, 7)
