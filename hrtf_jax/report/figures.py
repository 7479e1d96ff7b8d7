"""This holds what all the plots share."""

from pathlib import Path

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hrtf_jax.dsp.conventions import FREQUENCIES_HZ
from hrtf_jax.io.atomic import replacing

DPI = 110
EARS = ("Left ear", "Right ear")
KILOHERTZ: Float[np.ndarray, "bins"] = FREQUENCIES_HZ / 1000


def new_figure(width: float, height: float) -> Figure:
    """Make a figure without pyplot, so that no screen is needed and no global state is touched."""
    return Figure((width, height), layout="constrained")


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y, title=title)
    axes.grid(alpha=0.3)


def save_figure(path: Path, figure: Figure) -> None:
    with replacing(path, path.suffix) as draft:
        figure.savefig(draft, dpi=DPI)
