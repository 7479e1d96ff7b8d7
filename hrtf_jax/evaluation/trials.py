"""These pure functions go before and after `fit_signals`, so a trial stays on its device."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from hrtf_jax.dsp.alignment import align, to_hrir
from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.evaluation.metrics import Scores, score_hrtf
from hrtf_jax.paper.convolution import convolve, source_spectrum


@full_float32()
def simulate_recording(
    key: Array,
    source: Float[ArrayLike, "t"],
    brir: Float[ArrayLike, "2 taps"],
    snr_db: Float[ArrayLike, ""] = jnp.inf,
) -> Float[Array, "2 t"]:
    """Simulate what two microphones record of a source in a room, with white noise. It is pure.

    Args:
        key: A random key for the noise.
        source: (samples,). It may be padded with zeros, which the recording then has too.
        brir: (2, taps), the room's response at both ears.
        snr_db: The reverberant sound over the noise. By default there is no noise.

    Returns:
        (2, samples). The recording stops when the source does, as in the paper.
    """
    source, brir = jnp.asarray(source, jnp.float32), jnp.asarray(brir, jnp.float32)
    heard = convolve(source_spectrum(source, brir.shape[-1]), brir, len(source))
    time = jnp.arange(len(source))
    running = (time <= jnp.max(time * (source != 0)))[None]
    level = heard.std(where=running) * 10 ** (-jnp.asarray(snr_db) / 20)
    return running * (heard + level * jax.random.normal(key, heard.shape))


@full_float32()
def score_fit(fit: Fit, hrir: Float[ArrayLike, "2 taps"]) -> Scores:
    """Measure the errors of a fit as `hrtf-jax evaluate` does. It is a pure function.

    Args:
        fit: From `fit_signals`.
        hrir: (2, taps), the true response at 44.1 kHz and at the level of a free field, as
            `draw_room_response` gives it.

    Returns:
        A named tuple of scalars. `lre_db` and `lmd_db` are the paper's relative error and magnitude
        distance. The others are `lre_band_db`, `lmd_band_db`, `lsd_db`, `itd_error_us` and
        `ild_error_db`.
    """
    estimate = to_hrir(fit.hrtf, fit.onset[1] - fit.onset[0])  # type: ignore[arg-type]
    return score_hrtf(align(estimate), align(jnp.asarray(hrir, jnp.float32)))  # type: ignore[arg-type]
