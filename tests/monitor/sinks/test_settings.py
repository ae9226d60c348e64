import subprocess
import sys

import pytest

from monitor.site import parse_site
from processing.errors import InputError
from tests.support.sinks import site_tables

URL = "http://127.0.0.1:8086"


@pytest.mark.parametrize(
    "table, keys, words",
    [
        ("influxdb", {"url": URL}, "either database"),
        ("influxdb", {"url": URL, "database": "a", "bucket": "b"}, "either database"),
        ("influxdb", {"url": URL, "database": "a", "org": "b"}, "org goes with bucket"),
        ("influxdb", {"url": URL, "databse": "a"}, "Did you mean database"),
        ("influxdb", {"url": "127.0.0.1:8086", "database": "a"}, "must be a URL"),
        ("influxdb", {"url": "http://127.0.0.1:port", "database": "a"}, "must be a URL"),
        ("influxdb", {"url": f"{URL}/write?db=a", "database": "a"}, "railmon adds the route"),
        ("influxdb", {"url": "http://me:s3cret@127.0.0.1", "database": "a"}, "must not hold"),
        ("influxdb", {"url": URL, "bucket": "b", "token": "s3cret"}, "token_env"),
        ("influxdb", {"url": URL, "database": "a", "username": "me"}, "go together"),
        ("influxdb", {"url": URL, "database": "a", "ca_file": "ca.pem"}, "https"),
        ("mqtt", {"address": "127.0.0.1", "username": "me", "password": "s3cret"}, "password_env"),
        ("mqtt", {"address": "127.0.0.1", "prefix": "railmon/#"}, "no + or #"),
        ("webhook", {}, "give one of"),
        ("webhook", {"url": f"{URL}/hook?token=s3cret"}, "must not hold"),
    ],
)
def test_a_wrong_table_is_explained_without_repeating_a_secret(table, keys, words):
    with pytest.raises(InputError) as error:
        parse_site(site_tables(**{table: keys}))
    assert f"[{table}]" in str(error.value) and words in str(error.value)
    assert "s3cret" not in str(error.value)


def test_a_site_without_outputs_loads_no_client():
    code = "import sys, monitor.site.outputs; print({'urllib3', 'paho', 'influxdb_client'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
