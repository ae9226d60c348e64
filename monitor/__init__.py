"""The daemon: site file, ring buffer, scheduler, store, alerts, sinks, status page and command line."""

from drivers.common.caches import choose_cache_folders
from processing.compatibility import keep_old_names

keep_old_names(__name__)
choose_cache_folders()
