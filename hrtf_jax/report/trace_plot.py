"""One figure shows how the paper's sampler came to its estimate."""

import jax
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.errors import require
from hrtf_jax.paper.sampler import Trace
from hrtf_jax.report.figures import KILOHERTZ, label, new_figure

_COLUMNS, _CURVES, _MOST_LINES, _MOST_PARAMETERS = 3, 12, 64, 9


def plot_trace(trace: Trace) -> Figure:
    """Plot the noise level, the cost, the left ear's estimate and the room's parameters by step.

    Args:
        trace: The `trace` of a fit or an estimate by `Paper(trace=True)`, or that of `run_sampler`.

    Returns:
        A Matplotlib figure, to `savefig`. It has a panel for each of the first nine arrays of psi.
        One of over 64 values is shown by its RMS distance from where it began.

    Raises:
        InputError: If there is no trace, or it is that of a batch.
    """
    require(
        isinstance(trace, Trace) and np.ndim(trace.sigma) == 1,
        "Give the trace of one task, from `Paper(trace=True)`. To take the first of a batch, use "
        "`jax.tree.map(lambda leaf: leaf[0], trace)`.",
    )
    sigma, cost, estimate, psi = jax.device_get(trace)
    parameters = jax.tree.leaves_with_path(psi)[:_MOST_PARAMETERS]
    rows = 1 + -(-len(parameters) // _COLUMNS)
    figure = new_figure(11, 2.7 * rows)
    noise, costs, spectra, *others = (
        figure.add_subplot(rows, _COLUMNS, 1 + place) for place in range(3 + len(parameters))
    )
    noise.semilogy(sigma)
    label(noise, "Step", "Noise level")
    costs.plot(cost)
    label(costs, "Step", "Cost")
    is_hrtf = np.iscomplexobj(estimate)
    for step in np.unique(np.linspace(0, len(sigma) - 1, _CURVES).round().astype(int)):
        left = np.atleast_2d(estimate[step])[0]
        curve = (KILOHERTZ, decibels(left)) if is_hrtf else (left,)
        spectra.plot(*curve, color=colormaps["viridis_r"]((step + 1) / len(sigma)), linewidth=0.9)
    names = ("Frequency (kHz)", "Left ear (dB)") if is_hrtf else ("Feature", "Value")
    label(spectra, *names, "The estimate, from light to dark")
    for axes, (path, values) in zip(others, parameters, strict=True):
        name, values = (
            jax.tree_util.keystr(path, simple=True, separator="."),
            values.reshape(len(sigma), -1),
        )
        if values.shape[1] > _MOST_LINES:
            name, values = f"{name}, RMS change", np.sqrt(np.mean((values - values[0]) ** 2, 1))
        axes.plot(values, linewidth=0.9)
        label(axes, "Step", name or "psi")
    return figure
