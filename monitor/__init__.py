"""The daemon: site file, ring buffer, scheduler, store, alerts, sinks, status page and command line."""
