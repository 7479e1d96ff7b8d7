"""This prepares two padded signals under `jit`, as `prepare` does any signals on the host."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.padded import cut, faded_outside, padded_size
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.clock import PAUSE, opens_with_click
from hrtf_jax.estimation.preparation.first_arrival import (
    FADE_SAMPLES,
    FLOOR_TAPS,
    strongest_arrival,
    whitened_correlation,
)
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Padded, overlap
from hrtf_jax.estimation.preparation.validation import MIN_SECONDS

SHORTEST = int(MIN_SECONDS * SAMPLE_RATE)
_ONSET_TAPS = 64  # After the first arrival, by which an ear has heard the sound begin.


def prepare_padded(
    recording: Float[Array, "2 t"], source: Float[Array, "s"]
) -> tuple[Padded, Float[Array, ""]]:
    """Give them as `prepare` leaves them, and the factor that was taken out of the response."""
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
    correlation = whitened_correlation(cut(recording, 0, size), cut(source, 0, size), spans)
    peak = strongest_arrival(correlation, recorded)
    arrival = peak.lag + peak.to_first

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
    """Give a signal at a peak of 1, with no offset and after a pause; its ends; and its peak."""
    sounding, time = (signal != 0).any(0), jnp.arange(signal.shape[-1])
    start, peak = sounding.argmax(), jnp.abs(signal).max()
    stop = jnp.clip(jnp.max(sounding * time) + 1, start + SHORTEST, len(time))
    inside = ((time >= start) & (time < stop))[None]
    signal = signal / peak
    signal = inside * (signal - signal.mean(-1, keepdims=True, where=inside))
    return jnp.pad(signal, ((0, 0), (PAUSE, 0))), start + PAUSE, stop + PAUSE, peak


def _at_unit_level(
    signal: Float[Array, "*n t"], length: Int[Array, ""]
) -> tuple[Float[Array, "*n t"], Float[Array, ""]]:
    """Give a signal at unit level with zeros from `length` on, and the level that it had."""
    signal = faded_outside(signal, -1, length + 1, 1)
    level = jnp.sqrt(jnp.mean(signal**2) * signal.shape[-1] / length)
    return signal / level, level
