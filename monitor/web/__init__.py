"""The status page and the report. Nothing here writes to a state folder."""
