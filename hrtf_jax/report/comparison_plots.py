"""This draws the paper's four figures: LRE and LMD against frequency and against azimuth."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.directions import wrapped
from hrtf_jax.evaluation.baselines import GENERIC, NEAREST, RANDOM
from hrtf_jax.evaluation.comparison import Comparison
from hrtf_jax.evaluation.metrics import magnitude_distance_db, relative_error_db
from hrtf_jax.io.tables import write_csv
from hrtf_jax.report.figures import KILOHERTZ, label, new_figure, save_figure

CURVES_FILE = "curves.csv"
CURVE_COLUMNS = ("metric", "method", "frequency_khz", "azimuth_deg", "error_db")
_METRICS = {"LRE": relative_error_db, "LMD": magnitude_distance_db}
_AXES = {"frequency_khz": "Frequency (kHz)", "azimuth_deg": "Azimuth (degrees; 90 is left)"}
_SECTOR_DEG = 30
_BASELINE_DASHES = {RANDOM: ":", GENERIC: "-.", NEAREST: "--"}


class _Curve(NamedTuple):
    metric: str
    method: str
    axis: str
    places: Float[np.ndarray, "n"]
    error_db: Float[np.ndarray, "n"]


def plot_comparison(folder: Path, comparison: Comparison) -> None:
    """Write each figure as PNG, PDF and SVG, and all their points as one table."""
    curves = list(_curves(comparison))
    rows = (
        {"metric": one.metric, "method": one.method, one.axis: place, "error_db": error}
        for one in curves
        for place, error in zip(one.places.tolist(), one.error_db.tolist(), strict=True)
    )
    write_csv(folder / CURVES_FILE, CURVE_COLUMNS, rows)
    for metric, axis in itertools.product(_METRICS, _AXES):
        figure, by_azimuth = new_figure(6.5, 4.2), axis == "azimuth_deg"
        axes, shown = figure.subplots(), [c for c in curves if (c.metric, c.axis) == (metric, axis)]
        for one in shown:
            style = "." * by_azimuth + _BASELINE_DASHES.get(one.method, "-")
            axes.plot(one.places, one.error_db, style)
        label(axes, _AXES[axis], f"{metric} (dB)")
        if by_azimuth:
            axes.set_xticks(range(-180, 181, 60))
        names = [one.method.replace("$", r"\$") for one in shown]
        figure.legend(axes.lines, names, loc="outside upper center", ncols=3)
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default, Type 3.
            for suffix in ("png", "pdf", "svg"):
                save_figure(folder / f"{metric.lower()}_{axis.split('_')[0]}.{suffix}", figure)


def _curves(comparison: Comparison) -> Iterator[_Curve]:
    for metric, (method, cases) in itertools.product(_METRICS, comparison.cases.items()):
        if cases:
            errors = np.array(
                [_METRICS[metric](c.estimate.hrtf, c.truth.hrtf).mean(0) for c in cases]
            )
            azimuths = np.array([case.direction.azimuth_deg for case in cases])
            sectors = wrapped(np.floor(azimuths / _SECTOR_DEG + 0.5) * _SECTOR_DEG)
            centres = np.unique(sectors)
            by_sector = np.array([errors[sectors == centre].mean() for centre in centres])
            yield _Curve(metric, method, "frequency_khz", KILOHERTZ, errors.mean(0))
            yield _Curve(metric, method, "azimuth_deg", centres, by_sector)
