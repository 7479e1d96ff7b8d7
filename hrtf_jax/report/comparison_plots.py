"""The paper's four figures: LRE and LMD against frequency and against azimuth."""

from pathlib import Path

import numpy as np

from hrtf_jax.evaluation.baselines import GENERIC, NEAREST, RANDOM
from hrtf_jax.evaluation.comparison import Comparison
from hrtf_jax.evaluation.metrics import magnitude_distance_db, relative_error_db
from hrtf_jax.report.figures import KILOHERTZ, label, new_figure, save_figure

_SECTOR_DEG = 30
_BASELINE_DASHES = {RANDOM: ":", GENERIC: "-.", NEAREST: "--"}


def plot_comparison(folder: Path, comparison: Comparison) -> None:
    for metric, error_of in (("LRE", relative_error_db), ("LMD", magnitude_distance_db)):
        figures = {name: new_figure(6.5, 4.2) for name in ("frequency", "azimuth")}
        by_frequency, by_azimuth = (figure.subplots() for figure in figures.values())
        names = []
        for method, cases in comparison.cases.items():
            if not cases:
                continue
            errors = np.array([error_of(c.estimate.hrtf, c.truth.hrtf).mean(0) for c in cases])
            azimuths = np.array([case.direction.azimuth_deg for case in cases])
            sectors = (np.floor(azimuths / _SECTOR_DEG + 0.5) * _SECTOR_DEG + 180) % 360 - 180
            centres, dashes = np.unique(sectors), _BASELINE_DASHES.get(method, "-")
            by_frequency.plot(KILOHERTZ, errors.mean(0), dashes)
            by_azimuth.plot(centres, [errors[sectors == c].mean() for c in centres], "." + dashes)
            names.append(method.replace("$", r"\$"))
        label(by_frequency, "Frequency (kHz)", f"{metric} (dB)")
        label(by_azimuth, "Azimuth (degrees; 90 is left)", f"{metric} (dB)")
        by_azimuth.set_xticks(range(-180, 181, 60))
        for name, figure in figures.items():
            figure.legend(figure.axes[0].lines, names, loc="outside upper center", ncols=3)
            save_figure(folder / f"{metric.lower()}_{name}.png", figure)
