"""From two waveforms to an HRTF in one pure function, by the stages that the command runs."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import spherical_head_itd
from hrtf_jax.dsp.padded import cut, faded_outside, padded_size, zero_padded
from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.errors import InputError, require
from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.methods.contract import Fit, Method
from hrtf_jax.estimation.methods.deconvolution.settings import DeconvolutionSettings
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.methods.paper.settings import PaperSettings
from hrtf_jax.estimation.methods.registry import METHOD_NAMES, method_class
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.clock import PAUSE, opens_with_click
from hrtf_jax.estimation.preparation.first_arrival import (
    FADE_SAMPLES,
    FLOOR_TAPS,
    strongest_arrival,
    taps_to_first,
    whitened_correlation,
)
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Padded, overlap
from hrtf_jax.estimation.preparation.validation import MIN_SECONDS
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.prior.denoiser import Prior

MethodSettings = FastSettings | PaperSettings | DeconvolutionSettings

_SHORTEST = int(MIN_SECONDS * SAMPLE_RATE)
_ONSET_TAPS = 64  # After the first arrival, by which an ear has heard the sound begin.


def fit_signals(
    prior: Prior,
    key: Array,
    recording: Float[ArrayLike, "2 t"],
    source: Float[ArrayLike, "s"],
    direction: Float[ArrayLike, "3"],
    settings: MethodSettings = FastSettings(),  # noqa: B008
) -> Fit:
    """The HRTF in a recording of a still head. A pure function, for `jit` and `vmap`.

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
        min(recording.shape[-1], len(source)) >= _SHORTEST,
        f"A signal is shorter than {MIN_SECONDS} s. Use a few seconds of sound.",
    )
    with full_float32():
        method, (task, level) = _method(settings), _prepared(recording, source)
        context = Context(direction, spherical_head_itd(direction), jnp.float32(SAMPLE_RATE / 2))  # type: ignore[arg-type]
        fit = method.solve(prior, key, context, method.summarise_padded(task))
        return fit._replace(gain=fit.gain * level)


def _method(settings: MethodSettings) -> Method[Any, Any]:
    for name in METHOD_NAMES:
        if isinstance(settings, type(getattr(Settings(), name))):
            return method_class(name)(settings)
    raise InputError(
        f"The settings are a {type(settings).__name__}. Give those of one method, such as "
        "`FastSettings()` or `PaperSettings()`, as a static argument."
    )


def _prepared(
    recording: Float[Array, "2 t"], source: Float[Array, "s"]
) -> tuple[Padded, Float[Array, ""]]:
    """As `prepare` leaves them, and the factor that was taken out of the response."""
    shorter, longer = sorted((recording.shape[-1], len(source)))
    recording, sounds_from, recorded, recording_peak = _conformed(recording)
    (source,), plays_from, played, source_peak = _conformed(source[None])
    # Both always get the pause that a click needs. It counts as recorded only then.
    is_click = opens_with_click(cut(source, plays_from, len(source)))
    recording = recording.at[:, :PAUSE].set(is_click * cut(recording, recorded - PAUSE, PAUSE))
    began = jnp.where(is_click, 0, PAUSE)

    size = padded_size(shorter + longer + 2 * PAUSE + FLOOR_TAPS)
    faded_from = jnp.where(is_click, 0, jnp.maximum(sounds_from - FADE_SAMPLES, PAUSE))
    spans = jnp.array([(faded_from, recorded), (0, played + FADE_SAMPLES)])  # The source is whole.
    correlation = whitened_correlation(
        zero_padded(recording, size), zero_padded(source, size), spans
    )
    peak = strongest_arrival(correlation, recorded)
    arrival = peak.lag + taps_to_first(peak.around)

    # Zeros that open the recording are silence, unless the sound had arrived by then.
    began = jnp.where(sounds_from > plays_from + arrival + _ONSET_TAPS, sounds_from, began)
    start, first, stop = overlap(
        arrival + plays_from - began, recorded - began, played - plays_from
    )
    origin = plays_from + start
    size = min(shorter + RESPONSE_TAPS, longer + ARRIVAL_TAP) + PAUSE
    length = jnp.minimum(stop - start, size)
    recording, recording_level = _at_unit_level(
        cut(recording, origin + arrival - ARRIVAL_TAP, size), length
    )
    source, source_level = _at_unit_level(cut(source, origin, size), length)
    level = recording_level * recording_peak / (source_level * source_peak)
    return Padded(recording, source, first - start, length), level


def _conformed(
    signal: Float[Array, "channels t"],
) -> tuple[Float[Array, "channels longer"], Int[Array, ""], Int[Array, ""], Float[Array, ""]]:
    """At a peak of 1, with no offset and after a pause; where it starts and stops; and its peak."""
    sounding, time = (signal != 0).any(0), jnp.arange(signal.shape[-1])
    start, peak = sounding.argmax(), jnp.abs(signal).max()
    stop = jnp.clip(jnp.max(sounding * time) + 1, start + _SHORTEST, len(time))
    inside = ((time >= start) & (time < stop))[None]
    signal = signal / peak
    signal = inside * (signal - signal.mean(-1, keepdims=True, where=inside))
    return jnp.pad(signal, ((0, 0), (PAUSE, 0))), start + PAUSE, stop + PAUSE, peak


def _at_unit_level(
    signal: Float[Array, "*n t"], length: Int[Array, ""]
) -> tuple[Float[Array, "*n t"], Float[Array, ""]]:
    """With zeros from `length` on, and the level that it had."""
    signal = faded_outside(signal, -1, length + 1, 1)
    level = jnp.sqrt(jnp.mean(signal**2) * signal.shape[-1] / length)
    return signal / level, level
