"""A notice as the text that one service takes: whole for mail and chat, and in one line for a text message."""

from __future__ import annotations

import ipaddress
import re
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import urlencode

import apprise

from monitor.site import Site
from monitor.store.tables import Row

# Services that take less than this, such as SMS, get the short form.
LEAST_WHOLE_LENGTH = 600
_SHORT_LENGTH = 160  # one SMS, which any service takes
_USABLE_SHARE = 0.9  # of a service's limit, since Apprise's escapes lengthen the text
_LEAST_NAME = 8  # letters of the site's name, which must still tell it from others
_CUT = " [...]"
# These hand the text to a program, which is to get it exactly.
_VERBATIM = ("json", "xml", "form")

# Chat services act on mentions, links and tags even in what they are given as plain text.
_ACTIVE = re.compile(r"(?<!\w)@(?=[\w&!])|<(?=\S)|\](?=[(\[])")
_EMPHASIS = re.compile(r"[*`~]|(?<![^\W_])_|_(?![^\W_])")
_ZERO_WIDTH_SPACE = "\u200b"
_LOOK_ALIKES = {"*": "∗", "`": "ˋ", "~": "∼", "_": "ˍ"}


def page_link(site: Site, position_m: float | None) -> str | None:
    """The status page at a position, as a reader of the message would reach it. None if no page is served."""
    if site.notify is not None and site.notify.page_url is not None:
        page = site.notify.page_url
    elif site.web.enabled and site.web.port:
        page = f"http://{_own_name(site)}:{site.web.port}/"
    else:
        return None
    if position_m is None or "?" in page or "#" in page:
        return page
    return f"{page.rstrip('/')}/?{urlencode({'position': f'{position_m:.10g}'})}"


def ack_link(site: Site, token: str) -> str | None:
    """The link that acknowledges an incident. None if no page is served."""
    if (page := page_link(site, None)) is None:
        return None
    return f"{re.split('[?#]', page)[0].rstrip('/')}/ack/{token}"


def _own_name(site: Site) -> str:
    try:
        address = ipaddress.ip_address(site.web.host)
    except ValueError:
        return site.web.host
    if address.is_unspecified:
        return site.web.names[0] if site.web.names else socket.gethostname()
    return f"[{address}]" if address.version == 6 else str(address)


@dataclass(frozen=True)
class Letter:
    """A notice, with all else that goes into its message. `late` says that it may no longer be the latest news.

    `link` is the status page's, and `ack_link` the one that acknowledges the incident.
    """

    notice: Row
    site_name: str
    link: str | None
    picture: Callable[[], bytes | None] = lambda: None
    late: bool = False
    ack_link: str | None = field(default=None, repr=False)

    def text_for(self, service: apprise.NotifyBase, *, short: bool = False) -> tuple[str, str]:
        """The title and the body, as plain text within the service's limit. With `short`, the body is one line.

        Only mail and programs get a title. Elsewhere it opens the body, since Apprise escapes a body and not a title.
        """
        notice, most = self.notice, service.body_maxlen
        number = f" (incident {notice['incident']})" if notice["incident"] else ""
        title = f"{self.site_name}: {notice['title']}{number}"
        titled = _is_mail(service) or service.protocol in _VERBATIM
        if short or (most < LEAST_WHOLE_LENGTH and not titled):
            most = most if most < LEAST_WHOLE_LENGTH and not short else min(most, _SHORT_LENGTH)
            line, link = self._one_line(number, most)
            if service.body_maxlen >= LEAST_WHOLE_LENGTH and not titled:
                line, link = _defused(line, service), link if link == self.ack_link else None
            return (title if len(title) <= _SHORT_LENGTH else line) * _is_mail(service), f"{line} {link or ''}".rstrip()
        text = "\n\n".join([title, *("\n".join(lines) for lines in notice["paragraphs"] if lines)])
        text, ending = text if titled else _defused(text, service), f"\n\n{self.link}" if self.link else ""
        if self.ack_link:
            ending = f"\n\nTo acknowledge it:\n{self.ack_link}\n\nThe status page:\n{self.link}"
        # The worst reading comes first, so it is the end that is cut.
        room = round(most * _USABLE_SHARE) - len(ending)
        if len(text) > room:
            text = text[: max(room, _SHORT_LENGTH) - len(_CUT)].rsplit(maxsplit=1)[0] + _CUT
        return title * titled, text + ending

    def _one_line(self, number: str, most: int) -> tuple[str, str | None]:
        """The text, and the link that fits after it, if one does.

        The news comes first. The link that acknowledges it is worth the incident's number and most of the site's name.
        """
        notice, least_name = self.notice, min(len(self.site_name), most // 8)
        sized = notice["change_percent"] is not None and notice["occasion"] != "closed"
        news = f": {notice['title']}" + (f", {notice['change_percent']:+.1f} %" if sized else "")
        late = ", sent late" * self.late
        if self.ack_link and (room := most - len(f"{news}{late} {self.ack_link}")) >= min(least_name, _LEAST_NAME):
            return self.site_name[:room] + news + late, self.ack_link
        news += number + late
        text = (self.site_name[: max(most - len(news), least_name)] + news)[:most]
        return text, self.link if self.link and len(text) + len(self.link) < most else None


def compose(notice: Row, site: Site, service: apprise.NotifyBase) -> tuple[str, str]:
    """The title and the body of a site's notice, as `Letter.text_for` gives them."""
    return Letter(notice, site.site.name, page_link(site, notice["position_m"])).text_for(service)


def _is_mail(service: apprise.NotifyBase) -> bool:
    return hasattr(service, "cc") or hasattr(service, "from_email") or hasattr(service, "from_addr")


def _defused(text: str, service: apprise.NotifyBase) -> str:
    """With nothing in a name or a note that would call a whole channel, hide a link or restyle the message."""
    text = _ACTIVE.sub(lambda found: found[0] + _ZERO_WIDTH_SPACE, text)
    if service.resolve_format(apprise.NotifyFormat.TEXT) != apprise.NotifyFormat.TEXT:
        return text  # Apprise escapes the rest as it converts
    return _EMPHASIS.sub(lambda found: _LOOK_ALIKES[found[0]], text)
