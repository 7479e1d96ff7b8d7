"""This aligns training ears as a task's are: by the best match to the prior.

The lag of the minimum-phase alignment scatters by a third of a sample between like ears, and
sometimes jumps to another peak. A prior trained on that takes it for a difference between heads.
"""

import numpy as np
from jaxtyping import Complex, Float

from hrtf_jax.dsp.alignment import delay_phasor
from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.dsp.directions import as_left_ears
from hrtf_jax.prior.gaussian import smooth_mean

_ADVANCES = delay_phasor(-np.arange(-4, 4.01, 0.0625)).astype(np.complex64)
_LEAST_SPREAD = 0.1  # Over the mean's power, so that the bass does not decide alone. Not tuned.


def realigned(
    hrtfs: Complex[np.ndarray, "n 2 bins"], directions: Float[np.ndarray, "n 3"], rounds: int
) -> Complex[np.ndarray, "n 2 bins"]:
    """Give one laboratory's HRTFs, each ear delayed to agree with the mean of its direction."""
    ears, towards = hrtfs.reshape(-1, BINS), as_left_ears(directions).reshape(-1, 3)
    for _ in range(rounds):
        mean = smooth_mean(ears.view(np.float32), towards)[1].view(np.complex64)
        squared = np.abs(ears - mean) ** 2
        # Smoothed as a logarithm, which keeps it positive.
        variance = np.exp(smooth_mean(np.log(squared + 1e-12), towards)[1] + np.euler_gamma)
        match = ears * mean.conj() / (variance + _LEAST_SPREAD * np.abs(mean) ** 2)
        ears = ears * _ADVANCES[(match.astype(np.complex64) @ _ADVANCES.T).real.argmax(-1)]
    return ears.reshape(hrtfs.shape)
