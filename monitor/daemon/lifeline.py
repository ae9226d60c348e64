"""How a person hears that the daemon itself has failed, which its store and its outbox cannot tell.

While the daemon is sound it sends a heartbeat, and a dead-man service tells when that stops. What the daemon can still
notice it also says itself, once: that it has stopped on an error, that its disk is full, or that its pipeline hangs.
"""

from __future__ import annotations

import hashlib
import logging
import math
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from monitor.store.database import is_waiting_for_room
from processing.errors import RailmonError

if TYPE_CHECKING:
    from monitor.sinks.heartbeat import DeadManService
    from monitor.site.notify import NotifySettings

log = logging.getLogger(__name__)

_BEAT_S, _LOOK_S = 60.0, 0.25
# Just short of the unit's WatchdogSec, so that the message goes before systemd kills the daemon.
_FROZEN_S = 540.0
# A daemon has recovered once it has been sound for so long. One that is restarted over and over never is.
_STEADY_S = 600.0
_MOST_SHORT_LIVES = 3
_TROUBLE, _SHORT_LIVES = "down", "lives"
_UNWATCHED = "The ground is not being measured, and no alert can come from it."


class _Marks(MutableMapping[str, int]):
    """Small numbers that outlast the process, as the lengths of empty files, which a full disk still takes.

    They are kept in the state folder or, if that cannot be written to, among the service's temporary files.
    """

    def __init__(self, state: Path) -> None:
        spare = Path(os.environ.get("RUNTIME_DIRECTORY") or tempfile.gettempdir())
        owner = hashlib.sha256(os.fsencode(state.absolute())).hexdigest()[:12]
        self._places = ((state, "lifeline-"), (spare, f"railmon-{os.getuid()}-{owner}-"))

    def __getitem__(self, key: str) -> int:
        for folder, prefix in self._places:
            with suppress(OSError):
                return (folder / f"{prefix}{key}").lstat().st_size
        raise KeyError(key)

    def __setitem__(self, key: str, value: int) -> None:
        for folder, prefix in self._places:
            with suppress(OSError):
                descriptor = os.open(folder / f"{prefix}{key}", os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o640)
                try:
                    return os.ftruncate(descriptor, value)
                finally:
                    os.close(descriptor)

    def __delitem__(self, key: str) -> None:
        for folder, prefix in self._places:
            with suppress(OSError):
                (folder / f"{prefix}{key}").unlink()

    def __iter__(self) -> Iterator[str]:
        keys: set[str] = set()
        for folder, prefix in self._places:
            with suppress(OSError):
                keys.update(path.name.removeprefix(prefix) for path in folder.glob(f"{prefix}*"))
        return iter(keys)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Lifeline:
    """Use it as a context around the daemon's whole life. Its threads need neither the store nor the event loop.

    Args:
        settings: The site's `[notify]` table. Without one, it does nothing.
        name: The site's name, for messages.
        state: The state folder.
    """

    def __init__(self, settings: NotifySettings | None, name: str, state: Path) -> None:
        self._settings = settings
        self._name = name
        self._state = state
        self._marks = _Marks(state)
        self._ended = threading.Event()
        self._began_at = self._sound_since = time.monotonic()
        self._vouched_at = -math.inf
        self._mute = self._resting = False
        self._short_lives = 0

    def __enter__(self) -> Self:
        if (settings := self._settings) is None:
            return self
        if settings.heartbeat_url_file is not None:
            from monitor.sinks.heartbeat import DeadManService

            self._start("heartbeat", self._beat, DeadManService(settings.heartbeat_url_file, settings.timeout_s))
        self._short_lives = self._marks.get(_SHORT_LIVES, 0)
        self._start("lifeline", self._watch)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._ended.set()
        if kind is None or issubclass(kind, SystemExit | KeyboardInterrupt):  # someone stopped it, and so knows
            self._marks.clear()

    def vouch(self, mute: bool) -> None:
        """The pipeline has made progress. `mute` says that its messages reach nobody, which is as bad as none."""
        if self._vouched_at == -math.inf and self._settings is not None:
            self._marks[_SHORT_LIVES] = self._short_lives + 1  # until this life has proved otherwise
        self._vouched_at, self._mute = time.monotonic(), mute

    def rest(self) -> None:
        """The pipeline has ended, and no more progress is to be expected."""
        self._resting = True

    def last_words(self, why: str) -> None:
        """Say that the daemon has stopped, or cannot start, unless that has been said since it last ran well."""
        self._tell("stopped", "railmon has stopped", f"railmon cannot run: {why}")

    def _start(self, name: str, target: Callable[..., None], *arguments: object) -> None:
        threading.Thread(target=target, args=arguments, name=name, daemon=True).start()

    def _trouble(self) -> tuple[str, str, str] | None:
        """A word, a title and a sentence for what is wrong, if anything is."""
        if is_waiting_for_room(self._state):
            return "disk", "The disk is full", f"Nothing can be stored in {self._state.absolute()}. Free some space."
        if not self._resting and time.monotonic() - max(self._vouched_at, self._began_at) > _FROZEN_S:
            return "frozen", "railmon hangs", f"Its pipeline has made no progress for {_FROZEN_S / 60:.0f} minutes."
        return None

    def _beat(self, service: DeadManService) -> None:
        """Each beat needs progress since the one before, so none is sent for a pipeline that has stopped."""
        beaten_at, failing = -math.inf, False
        while not self._ended.wait(_LOOK_S):
            now = time.monotonic()
            moving = self._vouched_at > max(beaten_at, now - _BEAT_S)
            sound = moving and not self._mute and self._short_lives < _MOST_SHORT_LIVES and not self._trouble()
            if sound and now >= beaten_at + _BEAT_S:
                beaten_at = now
                try:
                    service.beat()
                except RailmonError as error:
                    if not failing:
                        log.warning("%s", error)
                    failing = True
                else:
                    failing = False

    def _watch(self) -> None:
        tried_at, tried = -math.inf, None
        while not self._ended.wait(_LOOK_S):
            now, trouble = time.monotonic(), self._trouble()
            if trouble or now - self._vouched_at > _FROZEN_S:
                self._sound_since = now
            if steady := now - self._sound_since > _STEADY_S:
                self._short_lives = 0
            if not trouble and self._short_lives >= _MOST_SHORT_LIVES:
                why = f"It has ended {self._short_lives} times running, within minutes of its start. See its log."
                trouble = "stopped", "railmon keeps stopping", why
            if (trouble or steady) and ((trouble, steady) != tried or now > tried_at + _BEAT_S):
                tried_at, tried = now, (trouble, steady)
                if trouble:
                    self._tell(*trouble)
                else:
                    self._recover()

    def _tell(self, word: str, title: str, sentence: str) -> None:
        if (settings := self._settings) is not None and settings.url_file is not None:
            from monitor.sinks.notify.direct import Alarm

            alarm = Alarm(settings.url_file, settings.timeout_s, self._marks)
            lines = [sentence, _UNWATCHED, *settings.instructions.lines("equipment", "warning")]
            alarm.sound(f"{_TROUBLE}-{word}", self._name, title, lines)

    def _recover(self) -> None:
        self._marks.pop(_SHORT_LIVES, None)
        if (settings := self._settings) is not None and settings.url_file is not None:
            from monitor.sinks.notify.direct import Alarm

            alarm = Alarm(settings.url_file, settings.timeout_s, self._marks)
            for word, over in (("stopped", "runs"), ("disk", "has room on its disk"), ("frozen", "makes progress")):
                lines = [f"It has been working for {_STEADY_S / 60:.0f} minutes."]
                alarm.stand_down(f"{_TROUBLE}-{word}", self._name, f"Cleared: railmon {over} again", lines)
