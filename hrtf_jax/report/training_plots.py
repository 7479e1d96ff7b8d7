"""This draws the loss curve, and the prior's samples beside real HRTFs."""

from pathlib import Path

import jax
import numpy as np

from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.dsp.directions import to_degrees, to_vectors
from hrtf_jax.prior.dataset import Examples
from hrtf_jax.prior.denoiser import Prior, sample_prior
from hrtf_jax.prior.training import History
from hrtf_jax.report.figures import KILOHERTZ, label, new_figure, save_figure

_DIRECTIONS = ((0, 0), (90, 0), (270, 0))
_CURVES = 6


def plot_loss(path: Path, history: History) -> None:
    figure = new_figure(6, 3.5)
    axes = figure.subplots()
    axes.plot(history.step, history.training_loss, ".-", label="training")
    axes.plot(history.step, history.validation_loss, ".-", label="validation (EMA weights)")
    label(axes, "Step", "Denoising loss")
    axes.legend()
    save_figure(path, figure)


def plot_samples(path: Path, prior: Prior, examples: Examples) -> None:
    """Plot samples of the first laboratory that was given."""
    figure, prior = new_figure(10, 8), prior.of_laboratory(prior.first_measured)
    rows = figure.subplots(len(_DIRECTIONS), 2, sharex=True, sharey=True)
    draw = jax.jit(jax.vmap(sample_prior, (None, 0, None)))
    keys = jax.random.split(jax.random.key(0), _CURVES)
    directions = np.asarray(examples.directions[examples.laboratory == 0])  # These come first.
    for (real, sampled), wanted in zip(rows, to_vectors(_DIRECTIONS), strict=True):
        nearest = np.argsort(-directions @ wanted, kind="stable")[:_CURVES]
        where = "azimuth {:.0f}°, elevation {:.0f}°".format(*to_degrees(directions[nearest[0]]))
        samples = prior.normalisation.to_hrtf(draw(prior, keys, directions[nearest[0]]))
        for axes, hrtfs, kind in (
            (real, examples.hrtfs[nearest], "Real"),
            (sampled, samples, "Sampled"),
        ):
            axes.plot(KILOHERTZ, decibels(np.asarray(hrtfs)[:, 0]).T, linewidth=0.9)
            label(axes, "Frequency (kHz)", "Left ear (dB)", f"{kind}: {where}")
            axes.set_ylim(-50, 25)
    save_figure(path, figure)
