"""Where results go: InfluxDB, an MQTT broker and a webhook, each fed from the outbox."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.sinks.sink import Sink

if TYPE_CHECKING:
    from monitor.site import Site
    from monitor.store import Store

__all__ = ["Sink", "open_sinks"]


def open_sinks(site: Site, store: Store) -> list[Sink]:
    """One for each table that the site file has. Nothing connects yet, but a missing secret raises InputError."""
    from monitor.sinks.destination import Sender

    sender = Sender.of(site)
    wanted = [settings for settings in (site.influxdb, site.mqtt, site.webhook) if settings is not None]
    return [Sink(settings.open(sender, store), store) for settings in wanted]
