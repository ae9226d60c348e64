"""The geophysics: functions from arrays to small frozen results. No I/O, clock or asyncio."""

from processing.compatibility import keep_old_names

keep_old_names(__name__)
