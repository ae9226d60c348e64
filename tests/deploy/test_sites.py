import re
import tomllib

import pytest

from monitor.site import load_site, parse_site
from monitor.site.positions import lay_out
from tests.support.reference import ROOT
from tests.support.sinks import site_tables

SITES = ROOT / "deploy" / "sites"


@pytest.mark.parametrize(
    "name, kind, positions",
    [
        ("geophones-seedlink", "seedlink", 1),
        ("seismograph-folder", "folder", 1),
        ("das", "zeromq", 41),
        ("trial", "simulator", 1),
    ],
)
def test_an_example_site_loads(name, kind, positions):
    site = load_site(SITES / f"{name}.toml")
    laid_out = lay_out(site, site.array.line())
    assert (site.source.kind, len(laid_out)) == (kind, positions)
    assert site.notify.url_file and bool(site.notify.heartbeat_url_file) == (name != "trial")
    for file in filter(None, (site.notify.url_file, site.notify.heartbeat_url_file)):
        assert f"editor /etc/railmon/{file.relative_to(SITES)}" in (ROOT / "docs/guides/deploy.md").read_text()
    recipe = site.recipe(laid_out[0].channels_m, 500.0)
    assert recipe.min_hz < recipe.max_hz < 250


def test_the_tables_in_the_outputs_page_load():
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/reference/outputs.md").read_text(), re.DOTALL)
    assert len(examples) == 4
    for example in examples:
        ((name, keys),) = tomllib.loads(example).items()
        assert getattr(parse_site(site_tables(**{name: keys})), name) is not None
