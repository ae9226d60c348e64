"""What the daemon relies on, of every driver. To add a driver, add a rig: it puts given samples behind the source."""

import itertools
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest

from drivers.base import Block, Idle, Mark
from drivers.files.archive import FilesDriver
from drivers.files.settings import FileOptions, FolderSource
from drivers.live import reasons
from drivers.mqtt.settings import MqttSource
from drivers.seedlink.settings import SeedLinkSource
from drivers.simulator.settings import SimulatorSource
from drivers.sources import open_source
from drivers.zeromq.settings import ZeroMqSource
from tests.support.asn_publisher import AsnPublisher, header, messages
from tests.support.listening import RATE_HZ, START_NS, Listener, line, names, noise
from tests.support.mosquitto import Mosquitto
from tests.support.seedlink_server import SeedLinkServer, interleave

LINE = line(4)
SAMPLES = noise(4, 12)
SECOND = round(RATE_HZ)

pytestmark = pytest.mark.usefixtures("quick_links")


class Rig:
    """A source and its far end. `offer(2, 5)` puts seconds 2 to 5 of SAMPLES there."""

    channels = names(4)
    live = True  # takes what is offered while it runs, and has a far end that can be `down`
    keeps = True  # what is offered while nothing listens

    def __init__(self, folder, stack):
        self.folder = folder

    def records(self, first, stop):
        part = SAMPLES[:, first * SECOND : stop * SECOND]
        return interleave(self.channels, part, START_NS + first * 10**9, RATE_HZ)

    def driver(self):
        return open_source(self.source, LINE)

    def down(self):
        self.server.stop()

    def up(self):
        self.server.start()


class SeedLink4(Rig):
    version = 4

    def __init__(self, folder, stack):
        self.server = stack.enter_context(SeedLinkServer((self.version,)))
        self.source = SeedLinkSource(address=self.server.address)

    def offer(self, first, stop):
        self.server.add(self.records(first, stop))


class SeedLink3(SeedLink4):
    version = 3


class Mqtt(Rig):
    def __init__(self, folder, stack):
        self.server = stack.enter_context(Mosquitto(folder, persistence=True))
        self.source = MqttSource(address=self.server.address, topics="site/#")
        with Listener(self.driver()) as heard:  # the broker keeps nothing for a client that it has never met
            heard.wait_for_idle()

    def offer(self, first, stop):
        self.server.publish("site/a", [record.data for record in self.records(first, stop)])


class ZeroMq(Rig):
    channels = ("1", "2", "3", "4")
    keeps = False

    def __init__(self, folder, stack):
        self.server = stack.enter_context(AsnPublisher(header(4, 100, RATE_HZ, dtype=SAMPLES.dtype)))
        self.source = ZeroMqSource(address=self.server.address)

    def offer(self, first, stop):
        self.server.add(messages(SAMPLES[:, first * SECOND : stop * SECOND], START_NS + first * 10**9, RATE_HZ, 100))


class Folder(Rig):
    def __init__(self, folder, stack):
        self.folder, self.numbers = folder / "records", itertools.count()
        self.folder.mkdir()
        self.source = FolderSource(kind="folder", path=self.folder, settle_s=0.05, wait_s=0.5)

    def offer(self, first, stop):
        staged = self.folder.with_name("staged")
        staged.write_bytes(b"".join(record.data for record in self.records(first, stop)))
        staged.rename(self.folder / f"{next(self.numbers)}.mseed")

    def down(self):
        self.folder.rename(self.folder.with_name("unmounted"))

    def up(self):
        self.folder.with_name("unmounted").rename(self.folder)


class Files(Folder):
    live = False

    def driver(self):
        return FilesDriver([self.folder], FileOptions(), LINE)


class Simulator(Rig):
    """It makes its own samples, so it takes only the tests that hold for any."""

    live = False
    source = SimulatorSource(passages=1, every_s=20, rate_hz=100, length_m=(20, 20), stream="continuous")

    def offer(self, first, stop):
        pass


GIVEN_SAMPLES = [SeedLink3, SeedLink4, Mqtt, ZeroMq, Folder, Files]
ALL = [*GIVEN_SAMPLES, Simulator]
LIVE = [rig for rig in ALL if rig.live]
MARKING = [SeedLink3, SeedLink4, Folder, Files, Simulator]


def for_each(rigs):
    return pytest.mark.parametrize("rig", rigs, indirect=True, ids=lambda rig: rig.__name__)


@pytest.fixture
def rig(request, tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.files.folder.POLL_S", 0.02)
    monkeypatch.setattr("drivers.files.folder.IDLE_S", 0.1)
    with ExitStack() as stack:
        yield request.param(tmp_path, stack)


def seconds(*stretches):
    expected = np.full(SAMPLES.shape, np.nan)
    for first, stop in stretches:
        expected[:, first * SECOND : stop * SECOND] = SAMPLES[:, first * SECOND : stop * SECOND]
    return expected


def read_all(rig, marks=None):
    """Every event, up to the source's end, or until it has caught up with SAMPLES' end."""
    with Listener(rig.driver(), marks) as heard:
        if rig.live:
            heard.wait(lambda: any(block.end_ns == START_NS + 12 * 10**9 for block in heard.of(Block)))
            heard.wait_for_idle()
            heard.wait_for_idle()
        else:
            heard.wait(lambda: heard.ended)
    return heard.events


def by_sample(events):
    """Each value under its channel and time."""
    return {
        (name, block.start_ns + round(at * 1e9 / block.rate_hz)): value
        for block in events
        if isinstance(block, Block)
        for name, row in zip(block.channels, block.samples.tolist(), strict=True)
        for at, value in enumerate(row)
    }


@for_each(GIVEN_SAMPLES)
def test_samples_come_whole_and_a_gap_stays_a_gap(rig):
    rig.offer(0, 5)
    rig.offer(7, 12)
    with Listener(rig.driver()) as heard:
        heard.assert_got_once(rig.channels, seconds((0, 5), (7, 12)))
    assert not heard.reasons


@for_each(GIVEN_SAMPLES)
def test_data_that_is_sent_twice_does_no_harm(rig):
    for stretch in [(0, 6), (0, 6), (6, 12)]:
        rig.offer(*stretch)
    with Listener(rig.driver()) as heard:
        if isinstance(rig, Folder):  # a copy under another name may be read again
            heard.wait(lambda: np.array_equal(heard.gather(rig.channels, 12 * SECOND)[0], SAMPLES))
        else:
            heard.assert_got_once(rig.channels, SAMPLES)
            assert set(heard.reasons) == {reasons.REPEATED}


@for_each(ALL)
def test_blocks_and_marks_keep_their_promises(rig):
    rig.offer(0, 6)
    rig.offer(6, 12)
    events = read_all(rig)
    reached_ns = complete_ns = 0
    seen = set()
    for event in events:
        if isinstance(event, Block):
            assert event.samples.shape == (len(event.channels), max(event.samples.shape[1], 1))
            assert type(event.start_ns) is int
            new = by_sample([event]).keys() - seen
            assert all(time_ns >= complete_ns for _, time_ns in new)
            seen |= new
            reached_ns = max(reached_ns, event.end_ns)
            complete_ns = max(complete_ns, event.end_ns * event.complete)
        elif isinstance(event, Mark):
            assert isinstance(event.value, str)
            assert event.end_ns <= reached_ns
    assert seen


@for_each(MARKING)
def test_a_restart_from_any_mark_loses_nothing_after_it(rig):
    for first in range(0, 12, 4):
        rig.offer(first, first + 4)
    events = read_all(rig)
    everything, marks = by_sample(events), [event for event in events if isinstance(event, Mark)]
    assert marks
    for count in sorted({1, len(marks) // 2 + 1, len(marks)}):
        needed = {place: value for place, value in everything.items() if place[1] >= marks[count - 1].end_ns}
        with Listener(rig.driver(), {mark.key: mark.value for mark in marks[:count]}) as heard:
            heard.wait(lambda: heard.samples >= len(needed) and needed.items() <= by_sample(heard.of(Block)).items())  # noqa: B023
            heard.wait_for_idle() if rig.live else heard.wait(lambda: heard.ended)
    assert heard.samples == 0  # the last mark covers everything


@for_each([rig for rig in GIVEN_SAMPLES if rig.keeps])
def test_a_restart_gets_what_came_meanwhile(rig):
    rig.offer(0, 6)
    with Listener(rig.driver()) as before:
        before.assert_got_once(rig.channels, seconds((0, 6)))
        before.wait_for_idle() if rig.live else before.wait(lambda: before.ended)
        if type(rig) in MARKING:
            before.wait(lambda: any(mark.end_ns == START_NS + 6 * 10**9 for mark in before.of(Mark)))
    rig.offer(6, 12)
    with Listener(rig.driver(), before.marks) as after:
        after.assert_got_once(rig.channels, seconds((6, 12)))


@for_each(LIVE)
def test_an_outage_is_trouble_while_it_lasts_and_loses_nothing(rig):
    rig.offer(0, 6)
    with Listener(rig.driver()) as heard:
        heard.assert_got_once(rig.channels, seconds((0, 6)))
        heard.wait_for_idle()
        rig.down()
        heard.wait_for_idle(trouble=True)
        rig.up()
        heard.wait_for_idle()
        rig.offer(6, 12)
        heard.assert_got_once(rig.channels, SAMPLES)


@for_each(LIVE)
def test_a_far_end_that_is_down_at_the_start_is_waited_for(rig):
    driver = rig.driver()
    rig.down()
    with Listener(driver) as heard:
        heard.wait(lambda: len(heard.of(Idle)) >= 3)
        assert all(idle.trouble for idle in heard.of(Idle))
        rig.up()
        rig.offer(0, 12)
        heard.assert_got_once(rig.channels, SAMPLES)


@for_each(ALL)
def test_a_stop_ends_the_driver_and_its_threads(rig):
    rig.offer(0, 12)
    stop = threading.Event()
    events = rig.driver().read({}, stop)
    next(event for event in events if isinstance(event, Block))
    stop.set()
    began = time.monotonic()
    list(events)
    while any(thread.name == "link" for thread in threading.enumerate()) and time.monotonic() < began + 20:
        time.sleep(0.02)
    assert time.monotonic() - began < 8  # two are promised, on a machine that is not loaded
