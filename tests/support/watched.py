"""Made-up results by band and along the line, and alerts on them, laid on a state folder from `running_site`."""

import numpy as np

WAVELENGTHS_M = np.geomspace(12, 1.5, 10)
ALONG_M = np.arange(1.0, 23.0)
SPOT_M = (14.0, 18.0)
FINDINGS = {
    "group": {
        "layers": "ballast+capping",
        "suspect": "capping",
        "finding": "the top 0.8 m (ballast or capping) is softer; if it is the capping, by about 5 %",
        "change_percent": -5.2,
        "sigma_percent": 0.4,
    },
    "spot": {
        "layers": "ballast+capping",
        "suspect": "capping",
        "finding": "from 14.0 to 18.0 m, the top 0.8 m (ballast or capping) is softer",
        "change_percent": -19.0,
        "sigma_percent": 2.0,
        "from_m": SPOT_M[0],
        "to_m": SPOT_M[1],
    },
    "bands": {"finding": "waves 2 to 3 m long are 4.0 % slower", "change_percent": -4.0, "sigma_percent": 0.3},
    "unreadable": {"finding": "the bands contradict each other"},
}


def add_bands(store, line=True):
    """Bands for every result, of which the short waves follow dv/v, and with `line` places for the newest."""
    for dvv in list(store.rows("dvv")):
        common = {name: dvv[name] for name in ("time", "position_m", "baseline")} | {"sigma_percent": 0.1}
        for wavelength_m in WAVELENGTHS_M.tolist():
            percent = 3 * dvv["dvv_percent"] * (wavelength_m < 2.7)
            band = {"frequency_hz": 180 / wavelength_m, "wavelength_m": wavelength_m, "dvv_percent": percent}
            store.add("bands", [common | band | {"significant": abs(percent) > 1}])
    if line:
        store.add("along_line", [common | {"along_m": at, "dvv_percent": 0.0} for at in ALONG_M.tolist()])
        add_watch(store, "spot", quiet=True)


def add_watch(store, subject, level=None, quiet=False, **changes):
    """What a watch reads in the newest result. With `level`, it raised an alert earlier, on a smaller drop."""
    *_, earlier, newest = store.rows("dvv")
    row = {name: newest[name] for name in ("time", "position_m", "baseline")} | {"subject": subject}
    row |= {"from_m": 0.0, "to_m": 23.5}
    found = row | FINDINGS[subject] | {"significant": True} | changes
    store.execute("DELETE FROM watches WHERE subject = ?", (subject,))
    store.add("watches", [row | changes if quiet else found])
    if level is not None:
        alert = {name: found.get(name) for name in ("position_m", "subject", "layers", "from_m", "to_m")}
        alert |= {"time": earlier["time"], "kind": "ground", "level": level, "message": "As it was raised."}
        store.add("alerts", [alert | {"change_percent": None if subject == "unreadable" else -3.3}])
