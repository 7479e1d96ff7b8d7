"""One pure function takes two waveforms to an HRTF, by the stages that the command runs."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import spherical_head_itd
from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.errors import InputError, require
from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.methods.aligned import Method
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.methods.deconvolution import DeconvolutionSettings
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.preparation.pure import SHORTEST, prepare_padded
from hrtf_jax.estimation.preparation.validation import MIN_SECONDS
from hrtf_jax.execution.method_names import METHOD_NAMES, MethodName
from hrtf_jax.execution.settings import Settings
from hrtf_jax.paper.settings import PaperSettings
from hrtf_jax.prior.denoiser import Prior

MethodSettings = FastSettings | PaperSettings | DeconvolutionSettings


def fit_signals(
    prior: Prior,
    key: Array,
    recording: Float[ArrayLike, "2 t"],
    source: Float[ArrayLike, "s"],
    direction: Float[ArrayLike, "3"],
    settings: MethodSettings = FastSettings(),  # noqa: B008
    *,
    method: MethodName | Method | None = None,
) -> Fit:
    """Estimate the HRTF in a recording of a still head, as a pure function for `jit` and `vmap`.

    It finds the sound's arrival itself. It checks nothing, and leaves drift, sway and hum as they
    are, so use `estimate` for a recording that may have a fault. A silent signal gives NaN.

    Args:
        prior: From `load_prior`.
        key: A random key, for a method that draws.
        recording: (2, samples) at 44.1 kHz, left ear first, at any level. Zeros that pad it are
            ignored, so that tasks of different lengths can share a batch.
        source: (samples,), what the loudspeaker played, on the recording's clock. It may be padded
            too, and its length and its start need not be the recording's.
        direction: (3,), the loudspeaker's unit vector, as from `to_vectors`.
        settings: Static. Their class chooses the method: `FastSettings`, `PaperSettings` or
            `DeconvolutionSettings`.
        method: In place of that choice, a `Paper`, a name, or a function `(prior, key, take)` of
            your own from an `AlignedTake` to a `Fit`. Under `jit`, the last two are static.

    Returns:
        The fit. Its HRIR is `to_hrir(fit.hrtf, fit.onset[1] - fit.onset[0])`.

    Raises:
        InputError: If an argument has the wrong shape, or a signal is shorter than half a second.
    """
    recording, source, direction = (
        jnp.asarray(one, jnp.float32) for one in (recording, source, direction)
    )
    require(
        recording.ndim == 2
        and len(recording) == 2
        and source.ndim == 1
        and direction.shape == (3,),
        f"The recording, the source and the direction have the shapes {recording.shape}, "
        f"{source.shape} and {direction.shape}. Give (2, samples), (samples,) and (3,), and use "
        "`jax.vmap` for a batch.",
    )
    require(
        min(recording.shape[-1], len(source)) >= SHORTEST,
        f"A signal is shorter than {MIN_SECONDS} s. Use a few seconds of sound.",
    )
    estimator = _holding(settings).estimator(method)
    with full_float32():
        task, level = prepare_padded(recording, source)
        context = Context(direction, spherical_head_itd(direction), jnp.float32(SAMPLE_RATE / 2))  # type: ignore[arg-type]
        fit = estimator.solve(prior, key, context, estimator.summarise_padded(task))
        return fit._replace(gain=fit.gain * level)


def _holding(section: Any) -> Settings:
    for name in METHOD_NAMES:
        if isinstance(section, type(getattr(Settings(), name))):
            return Settings(name, **{name: section})
    raise InputError(
        f"The settings are a {type(section).__name__}. Give those of one method, such as "
        "`FastSettings()` or `PaperSettings()`, as a static argument. A method goes in `method=`."
    )
