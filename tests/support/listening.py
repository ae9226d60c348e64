"""Runs a driver in a thread, as the daemon does, and keeps what it yields."""

import socket
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

from drivers.base import Block, Idle, Mark, Skipped
from drivers.common.geometry import ArraySettings

START_NS = 1_750_000_000 * 10**9
RATE_HZ = 500.0
YEAR_NS = 365 * 86_400 * 10**9


def line(channels, **keys):
    return ArraySettings(**{"channels": channels, "spacing_m": 1.0} | keys).line()


def names(channels):
    return [f"XX.G{number + 1:02}..DPZ" for number in range(channels)]


def noise(channels, seconds, seed=0):
    """Counts, small enough to be exact in single precision."""
    return np.random.default_rng(seed).integers(-2000, 2000, (channels, round(seconds * RATE_HZ)), dtype=np.int32)


def wait_for(condition, what=lambda: "", timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain: {what()}"
        time.sleep(0.02)
    return result


class Listener:
    """Use as `with Listener(driver) as heard`. Leaving stops the driver, and fails if it had died."""

    def __init__(self, driver, marks=None):
        self.events = []
        self.samples = 0
        self.stop = threading.Event()
        self._error = None
        self._thread = threading.Thread(target=self._read, args=(driver, marks or {}), daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stop.set()
        self._thread.join(8)  # drivers promise two seconds, on a machine that is not loaded
        if self._error:
            raise self._error
        assert not self._thread.is_alive(), "the driver did not stop"

    @property
    def ended(self):
        return not self._thread.is_alive()

    def of(self, kind):
        return [event for event in list(self.events) if isinstance(event, kind)]

    @property
    def reasons(self):
        return [event.reason for event in self.of(Skipped)]

    @property
    def marks(self):
        return {mark.key: mark.value for mark in self.of(Mark)}

    def wait(self, condition):
        def met():
            if self._error:
                raise self._error
            return condition()

        others = lambda: [event for event in self.events if not isinstance(event, Block | Mark)]  # noqa: E731
        return wait_for(met, lambda: f"{self.samples} samples, and last {others()[-4:]}")

    def wait_for_samples(self, count):
        self.wait(lambda: self.samples >= count)

    def wait_for_idle(self, trouble=False):
        """Returns the trouble of the next Idle that has some, or has none."""
        seen = len(self.events)
        idles = lambda: [e for e in self.events[seen:] if isinstance(e, Idle) and bool(e.trouble) == trouble]  # noqa: E731
        return self.wait(idles)[0].trouble

    def gather(self, channels, length, start_ns=START_NS, rate_hz=RATE_HZ):
        """The (channel, time) samples that fall in this stretch, NaN where none came, and how often each came."""
        samples, counts = np.full((len(channels), length), np.nan), np.zeros((len(channels), length), int)
        for block in self.of(Block):
            at = round((block.start_ns - start_ns) * rate_hz / 1e9)
            if block.rate_hz == rate_hz and 0 <= at < length:
                for name, row in zip(block.channels, block.samples, strict=True):
                    place = channels.index(name), slice(at, at + len(row))
                    samples[place] = row
                    counts[place] += 1
        return samples, counts

    def assert_got_once(self, channels, expected, **grid):
        """Each sample that is not NaN in `expected` came once, and no other came."""
        self.wait(lambda: self.samples >= np.isfinite(expected).sum())
        self.wait(lambda: self.gather(channels, expected.shape[1], **grid)[1][np.isfinite(expected)].all())
        samples, counts = self.gather(channels, expected.shape[1], **grid)
        np.testing.assert_array_equal(samples, expected)
        np.testing.assert_array_equal(counts, np.isfinite(expected))

    def _read(self, driver, marks):
        try:
            for event in driver.read(marks, self.stop):
                self.events.append(event)
                self.samples += event.samples.size if isinstance(event, Block) else 0
        except BaseException as error:
            self._error = error


class Link:
    """A relay on loopback in front of a server's port, which can stop passing bytes without closing anything."""

    def __init__(self, port):
        self._port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self._dead = set()
        self._hung = False
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for link in [self._listener, *self._sockets]:
            with link, suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def hang(self):
        """The connections that are open, or made before `mend`, carry nothing ever again."""
        self._hung = True
        self._dead.update(self._sockets)

    def mend(self):
        self._hung = False

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                self._sockets.append(near)
                if not self._hung:
                    far = socket.create_connection(("127.0.0.1", self._port))
                    self._sockets.append(far)
                    for pair in ((near, far), (far, near)):
                        threading.Thread(target=self._pass, args=pair, daemon=True).start()

    def _pass(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(65536)) and source not in self._dead:
                sink.sendall(data)
            if source not in self._dead:
                sink.shutdown(socket.SHUT_WR)


@pytest.fixture
def quick_links(monkeypatch):
    """The live drivers' waits, cut to a tenth."""
    waits = {
        "live.relay.IDLE_S": 0.1,
        "live.relay.FIRST_RETRY_S": 0.01,
        "live.relay.LAST_RETRY_S": 0.2,
        "live.heartbeat.QUIET_S": 0.1,
        "live.heartbeat.OVERDUE_S": 0.15,
        "live.probe.SETTLED_S": 0.1,
        "seedlink.session.POLL_S": 0.02,
        "seedlink.session.GATHER_S": 0.02,
        "seedlink.session.MARK_S": 0.1,
        "seedlink.session.ANCHOR_S": 0.5,
        "mqtt.driver.POLL_S": 0.02,
        "mqtt.driver.GATHER_S": 0.02,
        "zeromq.driver.POLL_S": 0.02,
    }
    for name, seconds in waits.items():
        monkeypatch.setattr(f"drivers.{name}", seconds)
