"""This finds the nearest surface that reflects strongly, in what an estimate leaves over."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.alignment import delay_phasor
from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, LEAD_IN, band
from hrtf_jax.dsp.directions import below_and_above, ring, spherical_head_itd
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.prior.denoiser import Prior

_AROUND_THE_HEAD = ring(np.arange(0, 360, 15), 0).astype(np.float32)
# Tuned on the validation listeners, in furnished rooms and in the paper's.
_TILT = 0.7  # Of the sound off a desk or a shelf, at the loudspeaker's azimuth.
_MATCHED = band(700, 16_000)
_DELAYS = np.arange(HRIR_TAPS)
_SEARCHED = ramp(_DELAYS, 8, 16) * ramp(_DELAYS, 72, 36)


class Surface(NamedTuple):
    """A reflection is described by when it comes, from where, and how strong it is."""

    delay: Float[Array, ""]  # In taps after the direct sound.
    towards: Float[Array, "3"]  # A unit vector.
    share: Float[Array, ""]  # Its amplitude over the direct sound's.


def nearest_surface(
    prior: Prior,
    direction: Float[Array, "3"],
    room: Float[Array, "2 window"],
    passed: Float[Array, "2 bins"],
) -> Surface:
    """Match the mean listener's response from each direction to the taps that are the room's.

    Each ear's taps count from its own onset, and have been through the filter `passed`.
    """
    sources = jnp.vstack([below_and_above(direction, _TILT), _AROUND_THE_HEAD])  # type: ignore[arg-type]

    def mean_hrtf(source: Float[Array, "3"]) -> Complex[Array, "2 bins"]:
        return prior.normalisation.to_hrtf(prior.gaussian_at(source).mean) * passed * _MATCHED[None]

    shapes = jax.vmap(mean_hrtf)(sources)
    apart = spherical_head_itd(sources) - spherical_head_itd(direction)  # type: ignore[arg-type]
    shapes *= delay_phasor(LEAD_IN + apart[:, None] * np.array([[-0.5, 0.5]]))
    spectrum = jnp.fft.rfft(room, HRIR_TAPS)[None, :, :BINS]
    # By envelopes, since neither the ITD nor the equipment's phase is known well enough.
    envelopes = HRIR_TAPS * jnp.abs(jnp.fft.ifft(spectrum * shapes.conj(), HRIR_TAPS)).sum(1)
    explained = envelopes**2 / (jnp.sum(jnp.abs(shapes) ** 2, (1, 2))[:, None] + 1e-9)
    source, delay = jnp.unravel_index((explained * _SEARCHED[None]).argmax(), explained.shape)
    direct = jnp.sum(jnp.abs(mean_hrtf(direction)) ** 2) + 1e-9
    return Surface(
        delay.astype(float), sources[source], jnp.sqrt(explained[source, delay] / direct)
    )
