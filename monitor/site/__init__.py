"""The site file."""

from monitor.site.load import load_site, parse_site, site_from_json
from monitor.site.model import Site

__all__ = ["Site", "load_site", "parse_site", "site_from_json"]
