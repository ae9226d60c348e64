"""Kernels that decode miniSEED payloads straight into float32, and check them (SEED manual 2.4, appendix B)."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, uint64, void
from numba.extending import intrinsic

from drivers.files.formats.records import BIG_ENDIAN, COUNT, ENCODING, LENGTH, OFFSET, PAYLOAD, VERSION, unsigned
from processing.jit import jit

SOUND, CORRUPT, OTHER_ENCODING = 0, 1, 2
INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 1, 3, 4, 5, 10, 11
LANES = 8  # a Steim word holds up to seven differences


def _steim_shapes() -> tuple[np.ndarray, np.ndarray]:
    """By version, control nibble and a word's top two bits: how many differences, and the shifts that free each."""
    shapes = np.zeros((2, 4, 4, 3), np.int64)  # how many, their width, and the bits before them
    shapes[:, 1] = (4, 8, 0)
    shapes[0, 2], shapes[0, 3] = (2, 16, 0), (1, 32, 0)
    shapes[1, 2, 1:] = (1, 30, 2), (2, 15, 2), (3, 10, 2)
    shapes[1, 3, :3] = (5, 6, 2), (6, 5, 2), (7, 4, 4)
    held, width, before = shapes.reshape(-1, 3).T[..., None]
    up, down = np.broadcast_arrays(before + width * np.arange(LANES), 32 - width)
    return held.ravel(), (np.stack([up, down], axis=1) % 32).astype(np.int32).ravel()


def _crc_tables() -> np.ndarray:
    """CRC-32C, sliced by eight (Kounavis and Berry 2005)."""
    tables = np.empty((8, 256), np.int64)
    crc = np.arange(256)
    for table in tables:
        for _ in range(8):
            crc = crc >> 1 ^ (crc & 1) * 0x82F63B78
        table[:] = crc
    return tables


_HELD, _SHIFTS = _steim_shapes()
_CRC = _crc_tables()


@intrinsic
def _unpack(_: Any, word: Any, shifts: Any, shape: Any, values: Any, filled: Any) -> Any:
    """values[filled : filled + 8] = word << up >> down in 32 bits, where (up, down) = shifts[shape].

    Numba makes no vector code of so short a loop, and without it decoding takes half as long again.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = ir.VectorType(ir.IntType(32), LANES)

        def at(array: int, index: Any) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            return builder.bitcast(builder.gep(data, [index]), lanes.as_pointer())

        first = builder.mul(arguments[2], arguments[2].type(2 * LANES))
        up, down = (builder.load(at(1, builder.add(first, first.type(i))), align=4) for i in (0, LANES))
        alone = builder.insert_element(lanes(None), builder.trunc(arguments[0], lanes.element), lanes.element(0))
        repeated = builder.shuffle_vector(alone, alone, lanes(None))
        builder.store(builder.ashr(builder.shl(repeated, up), down), at(3, arguments[4]), align=4)

    return void(int64, shifts, int64, values, int64), generate


@jit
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


@jit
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
            shape = 16 * version + 4 * nibble + (word >> 30)
            # Eight are unpacked whatever the word holds: cheaper than a branch that cannot be predicted.
            _unpack(word, _SHIFTS, shape, values, filled)  # type: ignore[call-arg]
            filled += _HELD[uint64(shape)]
        if filled >= count:
            break
    if filled < count:
        return False
    total = values[0] = np.int64(np.int32(words[1]))
    for i in range(1, count):
        total += values[uint64(i)]
        values[uint64(i)] = total
    return total & 0xFFFFFFFF == words[2]


@jit
def decode(data: np.ndarray, table: np.ndarray, jobs: np.ndarray, out: np.ndarray) -> np.ndarray:
    """A job is (row of the table, first sample, samples, place in `out`). Gives each job's outcome."""
    longest = 0
    for job in range(len(jobs)):
        longest = max(longest, table[jobs[job, 0], LENGTH])
    words, values = np.empty(longest // 4, np.int64), np.empty(2 * longest + 8, np.int32)
    outcomes = np.empty(len(jobs), np.int64)
    for job in range(len(jobs)):
        row, first, taken = table[jobs[job, 0]], jobs[job, 1], jobs[job, 2]
        target = out[jobs[job, 3] : jobs[job, 3] + taken]
        encoding, big, end = row[ENCODING], row[BIG_ENDIAN], row[OFFSET] + row[LENGTH]
        payload = data[row[PAYLOAD] : end]
        size = 2 if encoding == INT16 else 8 if encoding == FLOAT64 else 4
        outcomes[job] = CORRUPT
        if row[VERSION] == 3 and not _crc_matches(data[row[OFFSET] : end]):
            continue
        if STEIM1 <= encoding <= STEIM2:
            if not _steim(payload, encoding - STEIM1, big, row[COUNT], words, values):
                continue
            for i in range(taken):
                target[i] = values[uint64(first + i)]
        elif encoding != INT16 and not INT32 <= encoding <= FLOAT64:
            outcomes[job] = OTHER_ENCODING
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
        outcomes[job] = SOUND
    return outcomes
