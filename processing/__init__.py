"""The geophysics: functions from arrays to small frozen results. No I/O, clock or asyncio."""
