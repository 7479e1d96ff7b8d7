"""These are the types that a user hands in and gets back: a signal, a task and a set of HRIRs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.directions import Direction, Turn
from hrtf_jax.dsp.resampling import resample_response


class Audio(NamedTuple):
    """This is a signal, or an impulse response.

    Attributes:
        samples: (channels, samples), left first. Full scale is 1.
        sample_rate: 8,000 to 384,000 Hz.
        lossy: Whether it was read from a lossy format such as MP3, which draws a warning.
    """

    samples: Float[np.ndarray, "channels t"]
    sample_rate: float
    lossy: bool = False


class Task(NamedTuple):
    """A task is all that an estimator may see. Each signal has its own sample rate.

    Attributes:
        recording: Two channels, left ear first.
        source: What the loudspeaker played. With None, `recording` is an impulse response.
        direction: Where the loudspeaker stood, or a `Turn`.
        loudspeaker: The loudspeaker's impulse response, of one channel, to divide out.
        microphones: The microphones' impulse response, to divide out: one channel, or left and
            right.
    """

    recording: Audio
    source: Audio | None
    direction: Direction | Turn
    loudspeaker: Audio | None = None
    microphones: Audio | None = None


class HrirSet(NamedTuple):
    """A set is one listener's head-related impulse responses (HRIRs), with their directions.

    Attributes:
        hrirs: (directions, 2, taps), left ear first.
        directions: (directions, 3), each source's unit vector: x ahead, y left, z up.
        sample_rate: In Hz.
    """

    hrirs: Float[np.ndarray, "directions 2 taps"]
    directions: Float[np.ndarray, "directions 3"]
    sample_rate: float

    def resampled(self, sample_rate: float) -> "HrirSet":
        """Give the same filters at another rate in Hz. They may gain a delay, which all share."""
        hrirs = resample_response(self.hrirs, self.sample_rate, sample_rate)
        return HrirSet(hrirs, self.directions, sample_rate)

    def nearest(self, direction: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 2 taps"]:
        """Give the (..., 2, taps) responses of the directions nearest to these unit vectors."""
        return self.hrirs[(direction @ self.directions.T).argmax(-1)]
