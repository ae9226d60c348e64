"""Users' XML and JSON files, with errors that name the file."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from processing.errors import InputError


def xml_elements(text: str, name: str) -> Iterator[ElementTree.Element]:
    """Each element as it ends, with no namespace in its tag. Clear those that are done with, to keep memory small."""
    if "<!DOCTYPE" in text:  # entities can expand without bound
        raise InputError(f"{name} has a DOCTYPE, as a web page has and a data file has not.")
    text = re.sub(r"^\s*<\?xml[^>]*>", "", text)
    text = re.sub(r"&(?!#?\w{1,8};)", "&amp;", text)  # loggers write a site's name as it was typed
    try:
        for _, element in ElementTree.iterparse(io.StringIO(text)):
            element.tag = element.tag.rpartition("}")[2]
            yield element
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not valid XML: {error}.") from None


def parse_json(text: str, name: str) -> Any:
    """As `json.loads`."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None
