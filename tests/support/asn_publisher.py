"""A stand-in for an ASN OptoDAS interrogator, on loopback."""

import json
import struct
import threading
import time

import numpy as np
import zmq

TYPES = {"int16": "short", "int32": "int", "int64": "long", "float32": "float", "float64": "double"}


def header(channels, rows, rate_hz, spacing_m=1.0, dtype="float32", first=0, **changes):
    keys = {
        "bytesPerPackage": channels * np.dtype(dtype).itemsize,
        "nPackagesPerMessage": rows,
        "nChannels": channels,
        "dataType": TYPES[np.dtype(dtype).name],
        "dx": spacing_m,
        "dt": 1 / rate_hz,
        "dtUnit": "s",
        "dxUnit": "m",
        "roiTable": [{"roiStart": first, "roiEnd": first + channels - 1, "roiDec": 1}],
    }
    return json.dumps(keys | changes).encode()


def messages(samples, start_ns, rate_hz, rows):
    """(channel, time) samples, `rows` times to a message."""
    assert samples.shape[1] % rows == 0
    return [
        struct.pack("<q", start_ns + round(at * 1e9 / rate_hz)) + samples[:, at : at + rows].T.tobytes()
        for at in range(0, samples.shape[1], rows)
    ]


class AsnPublisher:
    """Greets each subscriber with `header`. Unlike the real one, it holds messages back until there is a subscriber."""

    def __init__(self, header):
        self.header = header
        self.port = 0
        self.subscriptions = 0
        self._waiting = []
        self._thread = None

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def add(self, messages):
        self._waiting.extend(messages)

    def start(self):
        context = zmq.Context()
        socket = context.socket(zmq.XPUB)
        socket.sndhwm = 0
        socket.setsockopt(zmq.XPUB_VERBOSER, 1)
        socket.bind(f"tcp://127.0.0.1:{self.port or '*'}")
        self.port = int(socket.last_endpoint.rpartition(b":")[2])
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(context, socket), daemon=True)
        self._thread.start()
        return self

    def stop(self):
        if self._thread is not None:
            self._stop.set()
            self._thread.join(30)
            self._thread = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def _serve(self, context, socket):
        subscribers = 0
        while not self._stop.is_set():
            while socket.poll(0):
                joined = socket.recv()[:1] == b"\x01"
                subscribers += 1 if joined else -1
                self.subscriptions += joined
                if joined and self.header is not None:
                    socket.send(self.header)
            while subscribers and self._waiting:
                socket.send(self._waiting.pop(0))
            time.sleep(0.02)
        context.destroy(linger=0)
