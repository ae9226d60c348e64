"""Kernels that find miniSEED records (SEED manual 2.4, chapter 8; FDSN miniSEED 3) and join them into runs."""

from __future__ import annotations

import numpy as np

from processing.jit import jit

# The columns of a table of records. KEY is a hash of id and rate; RATE_AT is where an exact rate lies, or 0.
OFFSET, LENGTH, START, COUNT, ENCODING, PAYLOAD, BIG_ENDIAN, KEY, RATE_AT, VERSION = range(10)
COLUMNS = 10
MAX_RECORD_BYTES = 10 << 20
_SHORTEST = 40


@jit
def unsigned(data: np.ndarray, at: int, size: int, big: int) -> int:
    """The unsigned integer of `size` bytes at `at`, big-endian if `big`."""
    value = 0
    for i in range(size):
        value = value << 8 | data[at + i if big else at + size - 1 - i]
    return value


@jit
def scan(data: np.ndarray, final: bool, table: np.ndarray) -> tuple[int, int, int]:
    """Fills the table, and gives the rows filled, the byte after the last record, and the bytes that were no record.

    After damage it looks for the next record byte by byte. Unless `final`, it stops at a record that runs past the end.
    """
    # Typed at run time, or each literal would compile `unsigned` once more.
    little = len(data) * 0
    two, four = little + 2, little + 4
    rows = at = end = junk = pending = 0
    while at + _SHORTEST <= len(data) and rows < len(table):
        length = count = encoding = payload = big = clock = fraction_ns = rate_at = version = name_at = name_end = 0
        quality = data[at + 6]
        if data[at] == 77 and data[at + 1] == 83 and data[at + 2] == 3:
            version, clock, encoding, rate_at = 3, at + 8, int(data[at + 15]), at + 16
            fraction_ns, count = unsigned(data, at + 4, four, little), unsigned(data, at + 24, four, little)
            name_at, name_end = at + 40, at + 40 + data[at + 33]
            payload = name_end - at + unsigned(data, at + 34, two, little)
            length = payload + unsigned(data, at + 36, four, little)
        elif (quality == 68 or quality == 82 or quality == 81 or quality == 77) and at + 56 <= len(data):
            version, clock, name_at, name_end = 2, at + 20, at + 8, at + 20
            year, day = unsigned(data, clock, two, little + 1), unsigned(data, clock + 2, two, little + 1)
            big = 1 if 1900 <= year <= 2200 and 1 <= day <= 366 else 0
            fraction_ns = unsigned(data, at + 28, two, big) * 100_000
            count, payload = unsigned(data, at + 30, two, big), unsigned(data, at + 44, two, big)
            if not data[at + 36] & 2:  # a time correction that is not yet applied
                fraction_ns += ((unsigned(data, at + 40, four, big) ^ 1 << 31) - (1 << 31)) * 100_000
            previous, blockette = 47, unsigned(data, at + 46, two, big)
            while blockette > previous and at + blockette + 8 <= len(data):
                kind = unsigned(data, at + blockette, two, big)
                if kind == 1000 and 6 <= data[at + blockette + 6] <= 20:
                    encoding, length = int(data[at + blockette + 4]), 1 << data[at + blockette + 6]
                    table[rows, BIG_ENDIAN] = data[at + blockette + 5] != 0
                elif kind == 1001:
                    fraction_ns += ((int(data[at + blockette + 5]) ^ 128) - 128) * 1000
                elif kind == 100:
                    rate_at = at + blockette + 4
                previous, blockette = blockette, unsigned(data, at + blockette + 2, two, big)
        sound = 0 < length <= MAX_RECORD_BYTES and payload <= length and count <= 2 * (length - payload)
        year = day = seconds = 0
        if sound:
            year, day = unsigned(data, clock, two, big), unsigned(data, clock + 2, two, big)
            hour, minute, second = int(data[clock + 4]), int(data[clock + 5]), int(data[clock + 6])
            sound = 1900 <= year <= 2200 and 1 <= day <= 366 and hour < 24 and minute < 60 and second <= 60
            seconds = 3600 * hour + 60 * minute + second
        if sound and at + length > len(data):
            if not final:
                break
            sound = False
        if not sound:
            pending += data[at] != 0 and data[at] != 32  # zeros and blanks are padding
            at += 1
            continue
        key = 2 * version + big
        for i in range(name_at, name_end):
            key = (key ^ data[i]) * 1099511628211  # FNV-1a
        rate_from = rate_at if rate_at else at + 32
        for i in range(rate_from, rate_from + (8 if version == 3 else 4)):
            key = (key ^ data[i]) * 1099511628211
        days = 365 * (year - 1970) + (year - 1969) // 4 - (year - 1901) // 100 + (year - 1601) // 400 + day - 1
        row = table[rows]
        row[OFFSET], row[LENGTH], row[COUNT], row[ENCODING], row[PAYLOAD] = at, length, count, encoding, at + payload
        row[START] = (86_400 * days + seconds) * 1_000_000_000 + fraction_ns
        row[KEY], row[RATE_AT], row[VERSION] = key, rate_at, version
        if version == 3:
            row[BIG_ENDIAN] = encoding == 10 or encoding == 11
        rows += 1
        at = end = at + length
        junk, pending = junk + pending, 0
    return rows, end, junk


@jit
def number_keys(table: np.ndarray, numbers: np.ndarray, examples: np.ndarray) -> int:
    """Numbers the keys as they first appear, and gives how many there are. `examples` gets each one's first row."""
    mask = 1
    while mask < 2 * len(table):
        mask += mask + 1
    slots, count = np.empty(mask + 1, np.int32), 0
    for slot in range(mask + 1):
        slots[slot] = -1
    for row in range(len(table)):
        key = table[row, KEY]
        slot = (key ^ key >> 32) & mask
        while slots[slot] >= 0 and table[examples[slots[slot]], KEY] != key:
            slot = slot + 1 & mask
        if slots[slot] < 0:
            slots[slot], examples[count] = count, row
            count += 1
        numbers[row] = slots[slot]
    return count


@jit
def run_starts(streams: np.ndarray, starts_ns: np.ndarray, counts: np.ndarray, rates_hz: np.ndarray) -> np.ndarray:
    """For records sorted by stream and time: which do not follow on from the run before them.

    Each is held to the run's first stamp, not its neighbour's, so that a drifting clock shows instead of adding up.
    """
    fresh = np.empty(len(streams), np.bool_)
    first_ns = total = 0
    for i in range(len(streams)):
        period_ns = 1e9 / rates_hz[i]
        slack_ns = max(101_000.0, 0.05 * period_ns)  # miniSEED 2 stamps are in steps of 0.1 ms
        fresh[i] = i == 0 or streams[i] != streams[i - 1] or abs(starts_ns[i] - first_ns - total * period_ns) > slack_ns
        if fresh[i]:
            first_ns, total = starts_ns[i], 0
        total += counts[i]
    return fresh
