"""This draws one estimate over its truth."""

from pathlib import Path

import numpy as np

from hrtf_jax.dsp.alignment import Aligned
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, decibels
from hrtf_jax.report.figures import EARS, KILOHERTZ, label, new_figure, save_figure


def plot_estimate(
    path: Path, estimate: Aligned, truth: Aligned, uncertainty_db: list | None, title: str
) -> None:
    figure = new_figure(9, 3.2)
    for ear, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        level = decibels(estimate.hrtf[ear])
        axes.plot(KILOHERTZ, level, label="estimate")
        if uncertainty_db is not None:
            margin = INTERVAL_DEVIATIONS * np.array(uncertainty_db[ear])
            axes.fill_between(
                KILOHERTZ, level - margin, level + margin, alpha=0.25, label="90 % interval"
            )
        axes.plot(KILOHERTZ, decibels(truth.hrtf[ear]), "k--", linewidth=1, label="truth")
        label(axes, "Frequency (kHz)", "" if ear else "Magnitude (dB)", EARS[ear])
        axes.set(xlim=(0, 21), ylim=(-40, 20))
    figure.axes[0].legend(loc="lower left")
    figure.suptitle(title)
    save_figure(path, figure)
