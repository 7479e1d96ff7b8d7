"""This gives the early taps of a head that swayed, by weighted least squares.

No fixed response explains reflections that move. What they leave is not steady noise: it follows
the sound, and is weakest just after an onset. So each point of the short-time spectrum is weighted
by one over the residual's power around it.

The error of that solution comes from its scatter over time. Above 1 to 2 kHz, whichever solution
has the smaller error is used.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, SAMPLE_RATE
from hrtf_jax.dsp.filtering import (
    convolve,
    excerpt,
    frame_spectra,
    hann,
    interpolated,
    local_mean,
    power_of,
    ramp,
)
from hrtf_jax.estimation.delay.segments import precision_of
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.estimation.response.division import DivisionSettings, denoised_response
from hrtf_jax.estimation.response.early import (
    EARLY_TAPS,
    ERROR_HZ,
    Early,
    smooth_bins,
)

# Tuned on the validation listeners, with 3 and 6 mm of sway.
_FRAME, _HOP = 1024, 256
_NEIGHBOURHOOD = (3, 21)  # Frames and bins over which the residual's power is taken.
_CENTRE_TAP = ARRIVAL_TAP + 40  # The taps within half a frame of this one are corrected.
_GROUP = 8  # Frames whose errors count as one draw.
_USED_FROM_HZ = (1_000, 2_000)  # Below, sway does no harm and spectral division is the poorer.
_ERROR_SMOOTHING, _SHARE_SMOOTHING = 1.0, 1.5  # Bins.

_CHUNK = 2048  # Frames transformed at a time, which bounds the memory.
_DIVIDED_SAMPLES = 60 * SAMPLE_RATE  # For the same reason. The weighted step uses all samples.
# What `better_of` takes nothing from.
NO_EARLY = Early(np.zeros((2, EARLY_TAPS), np.float32), np.full((2, BINS + 1), np.inf, np.float32))  # type: ignore[arg-type]


def reweighted(task: Prepared) -> Early:
    """Take one weighted step from the deconvolved response. The groups' scatter is its error."""
    response = denoised_response(task.loudest(_DIVIDED_SAMPLES), DivisionSettings()).copy()
    frames = (len(task.source) - task.recorded_from - _FRAME) // (_HOP * _GROUP) * _GROUP
    chunks = [
        _group_sums(task, response, first, min(_CHUNK, frames - first))
        for first in range(0, frames, _CHUNK)
    ]
    cross, weight = (np.concatenate(parts, 1) for parts in zip(*chunks, strict=True))
    total = weight.sum(1, keepdims=True) + 1e-20
    step = cross.sum(1, keepdims=True) / total
    corrected = slice(_CENTRE_TAP - _FRAME // 2, _CENTRE_TAP + _FRAME // 2)
    response[:, corrected] += np.roll(fft.irfft(step[:, 0]), _FRAME // 2, -1)
    # How far the step would move with each group left out.
    cross -= weight * step
    cross /= np.maximum(total - weight, 1e-3 * total)
    window = hann(HRIR_TAPS)
    near = fft.irfft(cross)[..., np.arange(HRIR_TAPS) - HRIR_TAPS // 2] * window
    error = np.sum(np.abs(fft.rfft(near)) ** 2, 1) / (window @ window)
    return Early(response[:, :EARLY_TAPS].copy(), error.astype(np.float32))  # type: ignore[arg-type]


def better_of(solved: Early, weighted: Early) -> Early:
    """Give a blend that takes each frequency from the one with the smaller error."""
    known = jnp.isfinite(weighted.error)
    error = smooth_bins(jnp.where(known, weighted.error, 0), _ERROR_SMOOTHING)
    share = jnp.where(known, 1 / (1 + (error / solved.error) ** 2), 0)
    share = smooth_bins(share, _SHARE_SMOOTHING) * ramp(ERROR_HZ, *_USED_FROM_HZ)[None]
    size = 2 * EARLY_TAPS
    fine = interpolated(share, np.linspace(0, BINS, size // 2 + 1))
    change = jnp.fft.irfft(jnp.fft.rfft(weighted.taps - solved.taps, size) * fine)
    return Early(
        solved.taps + change[:, :EARLY_TAPS], solved.error + share * (error - solved.error)
    )


def _group_sums(
    task: Prepared, response: Float[np.ndarray, "2 taps"], first: int, frames: int
) -> tuple[Complex[np.ndarray, "2 groups f"], Float[np.ndarray, "2 groups f"]]:
    """Give the two sides of each group's normal equations."""
    start = task.recorded_from + first * _HOP
    stop = start + (frames - 1) * _HOP + _FRAME
    played = frame_spectra(
        excerpt(task.source, start - _CENTRE_TAP, stop - _CENTRE_TAP), _FRAME, _HOP
    )
    past = min(start, response.shape[-1])
    predicted = convolve(task.source[start - past : stop], response)[:, past : past + stop - start]
    left = frame_spectra(task.recording[:, start:stop] - predicted, _FRAME, _HOP)
    around = local_mean(power_of(left), *_NEIGHBOURHOOD)
    weight = precision_of(around, around.mean(1, keepdims=True))
    cross, power = (
        (weight * values).reshape(2, -1, _GROUP, played.shape[-1]).sum(2)
        for values in (left * played.conj(), power_of(played))
    )
    return cross, power
