"""The places of sensors, from FDSN StationXML."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from xml.etree import ElementTree

from drivers.common.geometry.channels import select_component
from drivers.common.geometry.ids import natural_key
from processing.errors import InputError

MAX_ELEMENTS = 750_000  # which take about 300 MB once parsed
_Place = tuple[float, float]  # latitude and longitude, in degrees


def is_xml(content: bytes) -> bool:
    """In UTF-8 or UTF-16, with or without a byte-order mark."""
    return content[:1000].lstrip(b"\0\xef\xbb\xbf\xfe\xff \t\r\n").startswith(b"<")


def read_station_xml(
    text: str, name: str, component: str | None = None, location: str | None = None
) -> tuple[dict[str, _Place], list[str]]:
    """Each sensor's latitude and longitude in degrees, by its id in natural order, and warnings.

    A station is one sensor, unless its channels of this `component` and `location` lie in several places, as a fibre's
    do. Of several epochs, the latest holds.
    """
    if "<!DOCTYPE" in text:  # entities can expand without bound, and StationXML has none
        raise InputError(f"{name} has a DOCTYPE, which StationXML does not.")
    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise InputError(f"{name} has over {MAX_ELEMENTS:,} elements. Save it without the instrument responses.")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not valid XML: {error}.") from None
    if not root.tag.endswith("FDSNStationXML"):
        raise InputError(f"{name} is XML, but not FDSN StationXML. Convert it, or give a table of the stations.")
    stations: dict[str, list[ElementTree.Element]] = defaultdict(list)
    for network in root.iterfind("{*}Network"):
        for station in network.iterfind("{*}Station"):
            stations[f"{network.get('code', '')}.{station.get('code', '')}"].append(station)
    places: dict[str, _Place] = {}
    moved = []
    for code, epochs in stations.items():
        latest = max(epochs, key=_start)
        if len({_place(epoch, name) for epoch in epochs}) > 1:
            moved.append(code)
        channels = {
            f"{code}.{channel.get('locationCode', '').strip()}.{channel.get('code', '')}": channel
            for channel in sorted(latest.iterfind("{*}Channel"), key=_start)
        }
        try:
            chosen = select_component(list(channels), component, location)
        except InputError:  # another instrument, such as a weather station
            continue
        own = {key: _place(channels[key], name) for key in chosen}
        distinct = set(own.values()) or {_place(latest, name)}
        places |= own if len(distinct) > 1 else {code: distinct.pop()}
    if not places:
        raise InputError(f"{name} lists no station with a channel of component {component or 'Z'}.")
    warnings = (
        [f"{len(moved)} station(s) have moved, such as {moved[0]}. Their latest places are used."] if moved else []
    )
    return {key: places[key] for key in sorted(places, key=natural_key)}, warnings


def _start(element: ElementTree.Element) -> str:
    """ISO 8601 dates sort as text."""
    return element.get("startDate", "")


def _place(element: ElementTree.Element, name: str) -> _Place:
    try:
        latitude, longitude = (float(element.findtext(f"{{*}}{tag}", "")) for tag in ("Latitude", "Longitude"))
    except ValueError:
        latitude = longitude = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f"{name}: {element.get('code', '')[:40]} has no valid latitude and longitude.")
    return latitude, longitude
