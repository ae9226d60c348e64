"""A fibre whose results are made up train by train, and go through the real alert rule, incidents and outbox."""

import time
from contextlib import contextmanager

from monitor.alerts.watches import Watches

from monitor.alerts.incidents.desk import IncidentDesk
from monitor.store.baselines import complete_baseline
from monitor.store.incidents import newest_incidents
from tests.support.states import HOUR_NS, make_site, running_site

POSITIONS_M = [12_400 + 12.0 * n for n in range(1, 21)]  # each with a window of 23.5 m


def fibre_site(url_file="addresses.txt", name="Valley line", web=(), **notify):
    site = {"name": name, "time_zone": "Europe/Paris", "places": "km+m"}
    return make_site(site=site, notify={"url_file": str(url_file), **notify}, web=dict(web))


class MadeUpLine:
    def __init__(self, store):
        self.store, self.site = store, store.site()
        self.desk = IncidentDesk(self.site, store)
        self.time_ns = time.time_ns() - 399 * HOUR_NS

    def trains(self, count, *zones):
        """Each zone is (from_m, to_m, drop in percent) of the capping layer. Trains are ten minutes apart."""
        store, watches = self.store, Watches(self.site, self.store)
        for _ in range(count):
            self.time_ns += HOUR_NS // 6
            with store.transaction():
                for index, at in enumerate(POSITIONS_M):
                    time_ns = self.time_ns + index * 10**8
                    drop = max((drop for first, last, drop in zones if first <= at <= last), default=0.0)
                    self._add(watches, at, time_ns, drop)
                    self.desk.after_passage(at, time_ns)
        with store.transaction():
            self.desk.review(final=True)

    def _add(self, watches, at, time_ns, drop):
        store, baseline = self.store, self.store.baseline(at)
        common = {"time": time_ns, "position_m": at}
        store.add(
            "passages", [common | {"direction": "unknown", "segments": 9, "used_channels": 48, "status": "stacked"}]
        )
        if baseline.complete is None:
            complete_baseline(store, baseline, time_ns)
        common["baseline"] = baseline.id
        dvv = {"dvv_percent": -drop / 3, "sigma_percent": 0.05, "coherence": 0.98}
        layer = {"layer": "capping", "layer_index": 1, "change_percent": -drop, "change_sigma_percent": 0.2}
        layer |= {"resolved": True, "vs_m_s": 120 - 1.2 * drop, "vs_sigma_m_s": 3, "top_m": 0.2, "thickness_m": 0.6}
        for table, row in (("dvv", dvv), ("layers", layer)):
            judged, alerts = watches.judge([common | row])
            store.add(table, judged)
            store.add("alerts", alerts)

    def notices(self):
        """Those that wait in the outbox."""
        return [entry.rows[0] for entry in self.store.outbox.peek("notify", 1000)]

    def titles(self):
        return [notice["title"] for notice in self.notices()]

    def incidents(self):
        return sorted(newest_incidents(self.store, 100), key=lambda incident: incident.id)


@contextmanager
def made_up_line(folder, site=None):
    with running_site(folder, site=site or fibre_site(), positions_m=POSITIONS_M, passages=4, age_h=400) as store:
        store.set_meta("live", True)
        yield MadeUpLine(store)
