"""Where results go: InfluxDB, an MQTT broker, a webhook and people, each fed from the outbox."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.sinks.sink import Sink
from monitor.site.outputs import InfluxSettings, MqttSettings, WebhookSettings

if TYPE_CHECKING:
    from monitor.sinks.destination import Destination, Sender
    from monitor.site import Site
    from monitor.store import Reader, Store

__all__ = ["Sink", "open_destination", "open_sinks"]


def open_destination(
    settings: InfluxSettings | MqttSettings | WebhookSettings, sender: Sender, store: Reader | None = None
) -> Destination:
    """The client for one output table of the site file. Each is imported only when a site has its table."""
    match settings:
        case InfluxSettings():
            from monitor.sinks.influxdb import InfluxDb

            return InfluxDb(settings, sender)
        case MqttSettings():
            from monitor.sinks.mqtt import Broker

            return Broker(settings, sender, store)
        case WebhookSettings():
            from monitor.sinks.webhook import Webhook

            return Webhook(settings, sender)


def open_sinks(site: Site, store: Store) -> list[Sink]:
    """One for each table that the site file has. Nothing connects yet, but a missing secret raises InputError."""
    from monitor.sinks.destination import Sender

    sender = Sender.of(site)
    wanted = [settings for settings in (site.influxdb, site.mqtt, site.webhook) if settings is not None]
    destinations = [open_destination(settings, sender, store) for settings in wanted]
    if site.notify is not None and site.notify.url_file is not None:
        from monitor.sinks.notify.delivery import Notifier

        destinations.append(Notifier(site.notify, site, store))
    return [Sink(destination, store) for destination in destinations]
