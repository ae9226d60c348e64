"""From a `[source]` table to its driver. This is the one place that knows every kind of source.

A driver is imported only when it is chosen, since each brings its own libraries and some of those are optional.
"""

from __future__ import annotations

from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, assert_never

from drivers.files.settings import FolderSource
from drivers.mqtt.settings import MqttSource
from drivers.seedlink.settings import SeedLinkSource
from drivers.simulator.settings import SimulatorSource
from drivers.zeromq.settings import ZeroMqSource
from processing.errors import InputError

if TYPE_CHECKING:
    from drivers.base import Driver
    from drivers.common.geometry import Line
    from drivers.zeromq.driver import ZeroMqDriver

AnySource = FolderSource | SeedLinkSource | MqttSource | ZeroMqSource | SimulatorSource


def open_source(source: AnySource, array: Line) -> Driver:
    """The driver that reads `source` for the channels of `array`. Nothing connects until it is read."""
    match source:
        case FolderSource():
            from drivers.files.folder import FolderDriver

            _require_folder(source)
            return FolderDriver(source, array)
        case SeedLinkSource():
            from drivers.seedlink.driver import SeedLinkDriver

            source.check_files()
            return SeedLinkDriver(source)
        case MqttSource():
            from drivers.mqtt.driver import MqttDriver

            source.check_files()
            return MqttDriver(source, array)
        case ZeroMqSource():
            return open_zeromq(source, array)
        case SimulatorSource():
            from drivers.simulator.driver import SimulatorDriver

            return SimulatorDriver(source, array)
        case _:
            assert_never(source)


def probe_source(source: AnySource, array: Line, timeout_s: float) -> str:
    """Try the source once, for `railmon check`. Returns a sentence on what came, or raises with what is wrong."""
    from drivers.live.probe import probe

    match source:
        case FolderSource():
            from drivers.files.sample import probe_folder

            _require_folder(source)
            return probe_folder(source, array, timeout_s)
        case SeedLinkSource():
            from drivers.seedlink.driver import SeedLinkDriver

            source.check_files()
            link = SeedLinkDriver(source, retry=False)
            return probe(link.name, partial(link.read, {}), array, timeout_s, " Check streams, and the digitiser.")
        case MqttSource():
            from drivers.mqtt.driver import MqttDriver

            source.check_files()
            broker = MqttDriver(source, array, probing=True)
            hint = " Check topics, the digitisers, and that this user may read those topics."
            return probe(broker.name, partial(broker.read, {}), array, timeout_s, hint)
        case ZeroMqSource():
            unit = open_zeromq(source, array, retry=False)
            found = probe(unit.name, partial(unit.read, {}), array, timeout_s, " Check that it is measuring.")
            if unit.mismatch:
                raise InputError(f"{found} {unit.fibre} {unit.mismatch}")
            return f"{found} {unit.fibre}"
        case SimulatorSource():
            count = "endless" if source.passages is None else source.passages
            return (
                f"Simulated, not measured: {count} passages, one every {source.every_s:g} s, "
                f"on {array.channels} channels at {source.rate_hz:g} Hz."
            )
        case _:
            assert_never(source)


def open_zeromq(source: ZeroMqSource, array: Line, retry: bool = True) -> ZeroMqDriver:
    """The interrogator's driver, which without `retry` gives up at the first trouble."""
    if find_spec("zmq") is None:
        raise InputError('[source] kind = "zeromq" needs pyzmq. Install railmon with its extra: railmon[das].')
    from drivers.zeromq.driver import ZeroMqDriver

    return ZeroMqDriver(source, array, retry)


def _require_folder(source: FolderSource) -> None:
    """At the start a missing folder is most likely a typing error. One that goes later is waited for."""
    if not source.path.is_dir():
        raise InputError(f"{source.path} is not a folder. Create or mount it, or correct [source] path.")
