"""Inverts each completed baseline in a thread of its own, so that acquisition never waits for it."""

from __future__ import annotations

import logging
import threading
import time
from concurrent.futures import Future
from dataclasses import asdict

from monitor.alerts.watches import end_watch
from monitor.pipeline.plan import Plan
from monitor.site import Site
from monitor.store import Baseline, Store
from monitor.store.baselines import drop_models_in_force
from monitor.store.passages import last_passage
from processing.errors import RailmonError
from processing.ground.inversion.invert import invert
from processing.ground.model import Posterior
from processing.recipe import Recipe

log = logging.getLogger(__name__)

NEIGHBOURS = 3
RETRY_S = 3600.0


class Inversions:
    """The store is the queue: a complete baseline with no model is due, so one that was cut short runs again.

    They run one at a time in the order they were completed, which makes each one's neighbours repeatable.
    """

    def __init__(self, plan: Plan, store: Store, recipes: tuple[Recipe, ...]) -> None:
        self.failures: dict[int, str] = {}  # by baseline
        self._site = plan.site
        self._store = store
        self._recipes = {p.position_m: recipe for p, recipe in zip(plan.positions, recipes, strict=True)}
        self._running: tuple[Baseline, Future[Posterior]] | None = None
        self._retry_at = 0.0

    def due(self) -> list[Baseline]:
        """The complete baselines in force that have no model, in the order they were completed."""
        if not self._site.layers:
            return []
        waiting = [b for b in self._in_force() if b.complete is not None and not b.inverted]
        return sorted(waiting, key=lambda baseline: (baseline.complete, baseline.id))

    def poll(self, wait_s: float = 0.0) -> tuple[Baseline, Posterior] | None:
        """Start the next one if none is running, and return one that has finished. The caller stores it."""
        if self._running is None:
            if time.monotonic() > self._retry_at:
                self.failures.clear()
            baseline = next((b for b in self.due() if b.id not in self.failures), None)
            if baseline is None:
                return None
            try:
                self._running = (baseline, self._start(baseline))
            except Exception as unreadable:
                self.fail(baseline, unreadable)
                return None
        baseline, future = self._running
        try:
            error = future.exception(wait_s)
        except TimeoutError:
            return None
        self._running = None
        if error is None:
            return baseline, future.result()
        self.fail(baseline, error)
        return None

    def fail(self, baseline: Baseline, error: BaseException) -> None:
        """dv/v and its alerts go on without a model, so a failure must not end the daemon. It is tried again later."""
        cause = str(error).rstrip(".") if isinstance(error, RailmonError) else repr(error)
        self.failures[baseline.id] = f"the inversion at {baseline.position_m:g} m failed: {cause}"
        self._retry_at = time.monotonic() + RETRY_S
        log.error("%s", self.failures[baseline.id], exc_info=None if isinstance(error, RailmonError) else error)

    @property
    def busy(self) -> bool:
        """Whether an inversion is running, or one that has not failed is due."""
        return self._running is not None or any(b.id not in self.failures for b in self.due())

    def _in_force(self) -> list[Baseline]:
        return list({b.position_m: b for b in self._store.baselines() if b.position_m in self._recipes}.values())

    def _start(self, baseline: Baseline) -> Future[Posterior]:
        at, site, store = baseline.position_m, self._site, self._store
        near = sorted((b for b in self._in_force() if b.inverted), key=lambda b: (abs(b.position_m - at), b.id))
        neighbours = [posterior for b in near[:NEIGHBOURS] if (posterior := store.posterior(b)) is not None]
        trains = store.baseline_trains(baseline)
        future: Future[Posterior] = Future()

        def work() -> None:
            try:
                future.set_result(invert(trains, self._recipes[at], site.bounds(), site.baseline.seed, neighbours))
            except Exception as error:
                future.set_exception(error)

        # Not an executor, whose threads are joined at exit: a stop must not wait for an inversion.
        threading.Thread(target=work, name="inversion", daemon=True).start()
        return future


def forget_outdated_models(site: Site, store: Store) -> None:
    """After a change to the layers or the seed, baselines are inverted again. Stacks and past results stay."""
    wanted = repr(([asdict(bounds) for bounds in site.bounds()], site.baseline.seed))
    if store.meta("layer model") == wanted:
        return
    names = [layer.name for layer in site.layers]
    for alert in store.active_alerts():
        if alert["subject"] == "layer" and alert["layer"] not in names:
            last = last_passage(store, alert["position_m"])
            time_ns = (alert["time"] if last is None else last.time_ns) + 10**6
            end_watch(store, alert["position_m"], alert["layer"], time_ns, "the layer has left the site file")
    dropped = drop_models_in_force(store)
    if dropped and names:
        log.warning("The layers have changed, so the baseline is inverted again. Stored results stay as they are.")
    store.set_meta("layer model", wanted)
