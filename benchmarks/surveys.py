"""A hammer survey's picks against a published fundamental mode. With no arguments, Oysand's two blows."""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np

from drivers.common.geometry import ArraySettings
from drivers.files import FileOptions
from monitor.jobs.blows import read_shots
from processing.recipe import make_recipe
from processing.survey.measure import measure_survey
from tools import data

OYSAND = data.find("surveys/oysand") or data.CACHE / "surveys/oysand"  # which `make data` fills
OTHER_MODE = 0.25  # A pick this much faster than the curve is a higher mode's, and is counted apart.


@click.command()
@click.argument("files", nargs=-1, type=Path)
@click.option("--curve", type=Path, default=OYSAND / "published.csv", help="CSV of Hz and m/s, under a heading.")
@click.option("--channels", default=24)
@click.option("--spacing-m", default=2.0)
def main(files: tuple[Path, ...], curve: Path, channels: int, spacing_m: float) -> None:
    line = ArraySettings(channels=channels, spacing_m=spacing_m).line()
    shots = read_shots(files or sorted(OYSAND.glob("*.dat")), line, FileOptions()).shots
    recipe = make_recipe(line.positions_m, spacing_m, min(shot.rate_hz for shot in shots))
    hz, published_m_s = np.loadtxt(curve, delimiter=",", skiprows=1, usecols=(0, 1)).T
    for name, surveys in (("All blows", [shots]), ("Each alone", [[shot] for shot in shots])):
        found = [measure_survey(blows, recipe).picks for blows in surveys]
        picked_hz, velocity_m_s, sigma_m_s = np.hstack([[p.frequency_hz, p.velocity_m_s, p.sigma_m_s] for p in found])
        true_m_s = np.interp(picked_hz, hz, published_m_s, np.nan, np.nan)
        mode = velocity_m_s < (1 + OTHER_MODE) * true_m_s
        miss_m_s = np.abs(velocity_m_s - true_m_s)[mode]
        print(
            f"{name}: {mode.sum()} picks from {picked_hz[mode].min():g} to {picked_hz[mode].max():g} Hz, of a band of "
            f"{hz[0]:.1f} to {hz[-1]:.1f} Hz. Within 3 %: {np.mean(miss_m_s < 0.03 * true_m_s[mode]):.0%}. "
            f"Within two sigma: {np.mean(miss_m_s < 2 * sigma_m_s[mode]):.0%}, at a median sigma of "
            f"{np.median((sigma_m_s / velocity_m_s)[mode]):.1%}. Other picks: {np.sum(~mode)}."
        )


if __name__ == "__main__":
    main()
