"""A short fibre whose results are made up, and are judged by the daemon's own detector, incidents and outbox."""

from contextlib import contextmanager

import numpy as np

from monitor.alerts.incidents.desk import IncidentDesk
from monitor.alerts.judge import Judge
from monitor.alerts.observations import Model, Result
from monitor.pipeline import rows
from monitor.site.positions import lay_out
from monitor.store.incidents import newest_incidents
from processing.change.along_line import line_places
from processing.ground.timelapse.layers import LayerChanges
from tests.support import years
from tests.support.states import HOUR_NS, make_posterior, make_site, running_site

UNRESOLVED = LayerChanges(np.zeros(4), np.ones(4), np.zeros(4, bool))


def judged_site(positions=5, **tables):
    """The positions lie 12 m apart from 12+411.75, and each has a window of 23.5 m."""
    site = {"name": "Valley line", "time_zone": "Europe/Paris", "places": "km+m"}
    array = {"sensor": "das", "channels": 24 * (positions + 1), "spacing_m": 0.5, "chainage_m": 12_400}
    return make_site(**{"site": site, "array": array, "notify": {"url_file": "addresses.txt"}} | tables)


class JudgedLine:
    def __init__(self, store):
        self.store, self.site, self.posterior = store, store.site(), make_posterior()
        self.desk, self.judge = IncidentDesk(self.site, store), Judge(self.site, store)
        self.time_ns = list(store.rows("dvv"))[-1]["time"]

    def trains(self, count, *zones, unreadable=None):
        """Each zone is (from_m, to_m, drop in percent) of the capping layer. Trains are ten minutes apart."""
        for _ in range(count):
            self.time_ns += HOUR_NS // 6
            with self.store.transaction():
                for at in self.store.positions():
                    self._add(at, zones, unreadable)
                    self.desk.after_passage(at, self.time_ns)
        with self.store.transaction():
            self.desk.review(final=True)

    def _add(self, at, zones, unreadable):
        store, baseline, recipe = self.store, self.store.baseline(at), self.store.recipe(at)
        along_m = at - recipe.aperture_m / 2 + line_places(recipe)[0]
        drops = [max((drop for first, last, drop in zones if first <= x <= last), default=0) for x in along_m]
        by_band = np.outer(np.log1p(-np.array(drops) / 100), years.KERNELS[:, years.CAPPING])
        percents, places = 100 * np.expm1(by_band.mean(axis=0)), 100 * np.expm1(by_band @ years.LINE_WEIGHTS)
        common = {"time": self.time_ns, "position_m": at}
        passage = {"direction": "rightward", "segments": 9, "used_channels": 48, "status": "stacked"}
        store.add("passages", [common | passage])
        common["baseline"] = baseline.id
        bands = [
            common | {"frequency_hz": hz, "wavelength_m": 200 / hz, "dvv_percent": percent, "sigma_percent": 0.1}
            for hz, percent in zip(years.HZ, percents, strict=True)
        ]
        bands = [row | {"line_weight": weight} for row, weight in zip(bands, years.LINE_WEIGHTS, strict=True)]
        line = {"along_m": along_m, "dvv_percent": places, "sigma_percent": 0.1 + 0 * along_m}
        store.add_columns("along_line", line, **common)
        dvv = common | {"dvv_percent": float(percents.mean()), "sigma_percent": 0.05, "coherence": 0.98}
        layers = rows.layers(self.time_ns, baseline, self.posterior, UNRESOLVED) if self.site.layers else []
        legibility = unreadable and {"finding": unreadable, "held": None}
        result = Result(dvv, bands, np.array(list(line.values())), layers, legibility)
        self.judge.add(result, baseline, recipe, Model(self.posterior, years.KERNELS[None]) if layers else None)

    def notices(self):
        """Those that wait in the outbox."""
        return [entry.rows[0] for entry in self.store.outbox.peek("notify", 1000)]

    def incidents(self):
        return sorted(newest_incidents(self.store, 100), key=lambda incident: incident.id)


@contextmanager
def judged_line(folder, site, age_h=12):
    positions_m = [position.position_m for position in lay_out(site, site.array.line())]
    with running_site(folder, site=site, positions_m=positions_m, passages=4, age_h=age_h) as store:
        store.set_meta("live", True)
        line = JudgedLine(store)
        line.trains(2)
        yield line
