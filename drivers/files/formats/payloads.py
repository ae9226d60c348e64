"""Kernels that decode miniSEED payloads straight into float32, and check them (SEED manual 2.4, appendix B)."""

from __future__ import annotations

import numpy as np
from numba import int64, njit, uint64

from drivers.files.formats.records import BIG_ENDIAN, COUNT, ENCODING, LENGTH, OFFSET, PAYLOAD, VERSION, unsigned

SOUND, CORRUPT, OTHER_ENCODING = 0, 1, 2
INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 1, 3, 4, 5, 10, 11


def _steim_shapes() -> np.ndarray:
    """By version, control nibble and a word's top two bits: how many differences, their width, and the bits before."""
    shapes = np.zeros((2, 4, 4, 3), np.int64)
    shapes[:, 1] = (4, 8, 0)
    shapes[0, 2], shapes[0, 3] = (2, 16, 0), (1, 32, 0)
    shapes[1, 2, 1:] = (1, 30, 2), (2, 15, 2), (3, 10, 2)
    shapes[1, 3, :3] = (5, 6, 2), (6, 5, 2), (7, 4, 4)
    return (shapes[..., 0] | shapes[..., 1] << 8 | shapes[..., 2] << 16).ravel()


def _crc_tables() -> np.ndarray:
    """CRC-32C, sliced by eight (Kounavis and Berry 2005)."""
    tables = np.empty((8, 256), np.int64)
    crc = np.arange(256)
    for table in tables:
        for _ in range(8):
            crc = crc >> 1 ^ (crc & 1) * 0x82F63B78
        table[:] = crc
    return tables


_SHAPES, _CRC = _steim_shapes(), _crc_tables()


@njit(cache=True, nogil=True)
def _crc_matches(record: np.ndarray) -> bool:
    """The sum is taken with its own four bytes, 28 to 31, as zeros."""
    crc, whole, stated = 0xFFFFFFFF, len(record) // 8, 0
    for k in range(whole):
        word = 0
        for i in range(8):
            word |= int64(record[uint64(8 * k + i)]) << 8 * i
        if k == 3:
            stated, word = word >> 32 & 0xFFFFFFFF, word & 0xFFFFFFFF
        word, crc = word ^ crc, 0
        for i in range(8):
            crc ^= _CRC[7 - i, uint64(word >> 8 * i & 255)]
    for i in range(8 * whole, len(record)):
        crc = crc >> 8 ^ _CRC[0, (crc ^ record[i]) & 255]
    return crc ^ 0xFFFFFFFF == stated


@njit(cache=True, nogil=True)
def _steim(payload: np.ndarray, version: int, big: int, count: int, words: np.ndarray, values: np.ndarray) -> bool:
    """Leaves the samples in `values`. A record carries its last sample, which the differences must add up to."""
    frames = len(payload) // 64
    if frames == 0:
        return False
    for k in range(16 * frames):
        a, b = np.int64(payload[uint64(4 * k)]), np.int64(payload[uint64(4 * k + 1)])
        c, d = np.int64(payload[uint64(4 * k + 2)]), np.int64(payload[uint64(4 * k + 3)])
        words[k] = a << 24 | b << 16 | c << 8 | d if big else d << 24 | c << 16 | b << 8 | a
    filled = 0
    for frame in range(frames):
        control = words[16 * frame]
        for k in range(3 if frame == 0 else 1, 16):
            word, nibble = words[uint64(16 * frame + k)], control >> 30 - 2 * k & 3
            if not big and nibble == 1:  # differences of whole bytes keep their order
                word = (word & 255) << 24 | (word >> 8 & 255) << 16 | (word >> 16 & 255) << 8 | word >> 24
            elif not big and nibble == 2 and version == 0:
                word = (word & 65535) << 16 | word >> 16
            shape = _SHAPES[uint64(16 * version + 4 * nibble + (word >> 30))]
            held, width = shape & 255, shape >> 8 & 255
            word, down = word << 32 + (shape >> 16), 64 - width & 63
            # Three are unpacked whatever the word holds: cheaper than a branch that cannot be predicted.
            for i in range(3):
                values[uint64(filled + i)] = word >> down
                word <<= width
            if held > 3:
                for i in range(3, 7):
                    values[uint64(filled + i)] = word >> down
                    word <<= width
            filled += held
        if filled >= count:
            break
    if filled < count:
        return False
    total = values[0] = np.int64(np.int32(words[1]))
    for i in range(1, count):
        total += values[uint64(i)]
        values[uint64(i)] = total
    return total & 0xFFFFFFFF == words[2]


@njit(cache=True, nogil=True)
def decode(data: np.ndarray, table: np.ndarray, jobs: np.ndarray, out: np.ndarray) -> np.ndarray:
    """A job is (row of the table, first sample, samples, place in `out`). Gives each job's fate."""
    longest = 0
    for job in range(len(jobs)):
        longest = max(longest, table[jobs[job, 0], LENGTH])
    words, values = np.empty(longest // 4, np.int64), np.empty(2 * longest + 8, np.int32)
    fates = np.empty(len(jobs), np.int64)
    for job in range(len(jobs)):
        row, first, taken = table[jobs[job, 0]], jobs[job, 1], jobs[job, 2]
        target = out[jobs[job, 3] : jobs[job, 3] + taken]
        encoding, big, end = row[ENCODING], row[BIG_ENDIAN], row[OFFSET] + row[LENGTH]
        payload = data[row[PAYLOAD] : end]
        size = 2 if encoding == INT16 else 8 if encoding == FLOAT64 else 4
        fates[job] = CORRUPT
        if row[VERSION] == 3 and not _crc_matches(data[row[OFFSET] : end]):
            continue
        if STEIM1 <= encoding <= STEIM2:
            if not _steim(payload, encoding - STEIM1, big, row[COUNT], words, values):
                continue
            for i in range(taken):
                target[i] = values[uint64(first + i)]
        elif encoding != INT16 and not INT32 <= encoding <= FLOAT64:
            fates[job] = OTHER_ENCODING
            continue
        elif row[COUNT] * size > len(payload):
            continue
        else:
            for i in range(taken):
                bits = unsigned(payload, (first + i) * size, size, big)
                if encoding == FLOAT32:
                    target[i] = np.int32(bits).view(np.float32)
                elif encoding == FLOAT64:
                    target[i] = np.int64(bits).view(np.float64)
                else:
                    target[i] = np.int16(bits) if encoding == INT16 else np.int32(bits)
        fates[job] = SOUND
    return fates
