"""A response that is given needs no solving. This reads from it what the solver would give."""

import jax.numpy as jnp
import numpy as np

from hrtf_jax.dsp.filtering import local_mean, power_of
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.response.division import Response, as_early
from hrtf_jax.estimation.response.room_solver import Solution
from hrtf_jax.estimation.response.subbands import BAND_TAPS, DECIMATION, SPACING

_FRAME = 2 * SPACING  # Every second bin of it is a band's centre.
_AHEAD = ARRIVAL_TAP // DECIMATION - 4  # Frames that hold only noise.
_FRAMES_AROUND, _OVER_NOISE = 31, 2  # Of the tail that counts as the room's. Chosen, not tuned.


def solution_of(response: Response) -> Solution:
    """The noise of the solution is the power in a frame of each band, as its energy is."""
    padded = jnp.pad(response, ((0, 0), (_FRAME // 2, _FRAME)))
    frames = padded[:, DECIMATION * np.arange(BAND_TAPS)[:, None] + np.arange(_FRAME)]
    energy = power_of(jnp.fft.rfft(frames * np.hanning(_FRAME)[None, None])).sum(0)[:, ::2].T
    noise = energy[:, :_AHEAD].mean(-1, keepdims=True)
    around = local_mean(energy, 1, _FRAMES_AROUND)
    room = energy * (1 - noise / (around + 1e-30)) * (around > _OVER_NOISE * noise)
    return Solution(as_early(response), room, noise[:, 0])
