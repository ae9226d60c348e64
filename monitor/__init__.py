"""The daemon: site file, ring buffer, scheduler, store, alerts, sinks, status page and command line."""

from processing.compatibility import keep_old_names

keep_old_names(__name__)
