"""These pure functions of padded signals find when the sound first reaches the listener."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.filtering import interpolated, power_of, ramp
from hrtf_jax.dsp.padded import faded_outside, inverse_filter, smoothed

FLOOR_TAPS = 4096  # Ahead of the search, where there is no sound yet.
_LOOK_BACK = 3072  # How long before the strongest reflection the direct sound is sought.
_WEAKEST_DIRECT = 10 ** (-16 / 10)  # Relative to the strongest arrival.
_SIGNIFICANT = 20.0  # Over the mean of the floor, which Gaussian noise exceeds once in 5e8 taps.
_BLOCK = 4096  # Lags that share one measure of their bass.
# The rest were tuned on the validation listeners.
_REGULARISATION = 0.03
_BASS_SAMPLES = 16  # Whose sum keeps what is below about 1.4 kHz.
_BASS_LAG = 96  # Taps by which a loudspeaker's bass may follow its treble.
FADE_SAMPLES, _LEVEL_BANDS, _NOTCH_BANDS = 512, 512, 32
_GUARD_TAPS = 512  # At either end of what is searched, which filtering wraps round.
_RECENT_TAPS, _RECENT_GAP = 512, 32  # The floor just ahead of a tap, and how far ahead it ends.
_EDGE_TAPS, _EDGE_SHARE = 24, 0.3  # An arrival begins at this share of its peak.
_RINGING_SHARE = 0.08  # What is weaker than this, and close ahead of a peak, is its ringing.
_FRAME, _PEAK_FRAMES = 64, 20
_LEAST_EXCESS, _ALIVE_EXCESS = 0.05, 0.5  # Of a band's arrivals over its floor.
_ALIVE_SHARE = 0.02  # Of the strongest band.
_FLOOR_SHARE = 0.1  # Of the mean floor, which limits the whitening.
_LEAST_TOP_BIN, _FULL_BAND = 6, 0.42  # In bins of a frame, and in cycles per sample.
_LOW_EDGE, _HIGH_EDGE = (0, 0.03), (0.42, 0.3)  # In cycles per sample.

_SEARCHED_TAPS = FLOOR_TAPS + _LOOK_BACK + 2 * _GUARD_TAPS
_CYCLES = np.fft.rfftfreq(_SEARCHED_TAPS).astype(np.float32)


class Peak(NamedTuple):
    """A peak is the strongest arrival. Its lag runs from the source's start to the recording's."""

    lag: Int[Array, ""]
    height: Float[Array, ""]  # Over the norm of the correlation.
    to_first: Int[Array, ""]  # Taps to the first arrival out of the floor: at most a few above 0.


def whitened_correlation(
    recording: Float[Array, "2 size"], source: Float[Array, "size"], spans: Int[Array, "2 2"]
) -> Float[Array, "2 size"]:
    """Give the room's response with a flattened spectrum. Negative lags wrap round to the end.

    `spans` are the start and the stop of the recording, and of the source, where each is faded.
    """
    heard = jnp.fft.rfft(faded_outside(recording, spans[0, 0], spans[0, 1], FADE_SAMPLES))
    played = jnp.fft.rfft(faded_outside(source, spans[1, 0], spans[1, 1], FADE_SAMPLES))
    played_power, heard_power = power_of(played), (power_of(heard[0]) + power_of(heard[1])) / 2
    played_level, heard_level = (smoothed(one, _LEVEL_BANDS) for one in (played_power, heard_power))
    # The floors keep bands that hold only rounding noise from being raised with the rest.
    played_level += 1e-8 * played_power.mean()
    heard_level += 1e-8 * heard_power.mean()
    inverse_gain = _unfilled(jnp.sqrt(played_level / heard_level))
    inverse = inverse_filter(played, _REGULARISATION, _LEVEL_BANDS, 1e-8 * _REGULARISATION)
    return jnp.fft.irfft(heard * (inverse_gain * inverse)[None])


def flattened(
    response: Float[Array, "2 size"], quiet_until: Int[Array, ""]
) -> Float[Array, "2 size"]:
    """Flatten a response that is given, and drop the echoes that this puts ahead of its sound."""
    heard = jnp.fft.rfft(response)
    power = power_of(heard).mean(0)
    level = smoothed(power, _LEVEL_BANDS) + 1e-8 * power.mean()
    ahead = quiet_until - jnp.arange(response.shape[-1])[None]
    flat = jnp.fft.irfft(heard * _unfilled(jax.lax.rsqrt(level))[None])
    return jnp.where((ahead > 0) & (ahead < _GUARD_TAPS), 0, flat)


def _unfilled(inverse_gain: Float[Array, "f"]) -> Float[Array, "f"]:
    """Filling a strong reflection's notches would put its echo ahead of the direct sound too."""
    return jnp.minimum(inverse_gain, smoothed(inverse_gain, _NOTCH_BANDS))


def strongest_arrival(
    correlation: Float[Array, "2 size"], positive_lags: Int[Array, ""], step: int = 1
) -> Peak:
    """Give the highest lag, weighed by the bass around it. A lag is `step` samples.

    Sway smears the treble of a looped sound, whose peak may then be higher a whole period away.
    """
    size = correlation.shape[-1]
    heights = jnp.maximum(*jnp.abs(correlation)).reshape(-1, _BLOCK)
    left, right = correlation.reshape(2, len(heights), -1, _BASS_SAMPLES // step).sum(-1)
    bass = jnp.sqrt((left**2 + right**2).max(-1))
    bass = jnp.max(jnp.stack([jnp.roll(bass, shift) for shift in (-1, 0, 1)]), 0)
    block = jnp.argmax(heights.max(-1) * bass)
    within = heights[block]
    lag = block * _BLOCK + within.argmax()
    around = jnp.arange(2 * _GUARD_TAPS - _SEARCHED_TAPS - _LOOK_BACK, 2 * _GUARD_TAPS)
    return Peak(
        jnp.where(lag < positive_lags, lag, lag - size),
        within.max() / (jnp.linalg.norm(correlation) + 1e-30),
        _taps_to_first(correlation[:, (lag + around) % size]),
    )


def _taps_to_first(around: Float[Array, "2 taps"]) -> Int[Array, ""]:
    """Search the correlation around a peak, backwards."""

    def look(state: tuple[Array, Array]) -> tuple[Array, Array]:
        tap, looks = state
        taps = jax.lax.dynamic_slice_in_dim(around, _LOOK_BACK + tap, _SEARCHED_TAPS, 1)
        return tap + _first_in(taps) - _LOOK_BACK, looks + 1

    def again(state: tuple[Array, Array]) -> Array:
        """If it is far back, the direct sound may lie further back still."""
        tap, looks = state
        return (looks == 0) | ((looks == 1) & (-tap > _LOOK_BACK // 2))

    return jax.lax.while_loop(again, look, (jnp.int32(0), jnp.int32(0)))[0]


def _first_in(taps: Float[Array, "2 searched"]) -> Int[Array, ""]:
    """Find the first arrival, in taps after those of the floor."""
    spectra = jnp.fft.rfft(taps)
    energy = power_of(jnp.fft.ifft(spectra * _sharpening(taps)[None], _SEARCHED_TAPS))
    floor = energy[:, _GUARD_TAPS // 2 : FLOOR_TAPS].mean() + 1e-30
    # Sway leaves ghosts of a sound that resembles itself, but unlike an arrival they have no bass.
    bass = jnp.sum(jnp.fft.irfft(spectra * ramp(_CYCLES, 2 / _BASS_SAMPLES, 0)[None]) ** 2, 0)
    bass = bass[FLOOR_TAPS : _BASS_LAG - 1 - _GUARD_TAPS]
    bass = jax.lax.reduce_window(bass, -jnp.inf, jax.lax.max, (_BASS_LAG,))
    sought = energy[:, FLOOR_TAPS:-_GUARD_TAPS].max(0) * (bass > _WEAKEST_DIRECT * bass.max())
    peak = sought.max()
    # A tonal source leaves echoes ahead of the arrival, which raise the floor just there.
    total = energy.mean(0)[FLOOR_TAPS - _RECENT_GAP - _RECENT_TAPS :].cumsum()
    recent = (total[_RECENT_TAPS:] - total[:-_RECENT_TAPS])[: len(sought)] / _RECENT_TAPS
    least = _SIGNIFICANT * jnp.maximum(floor, recent)
    threshold = jnp.minimum(jnp.maximum(_WEAKEST_DIRECT * peak, least), 0.5 * peak)
    crossing = jnp.argmax(sought >= threshold)
    # From the crossing, which may be pre-ringing, move on to the rising edge of that arrival.
    edge = jax.lax.dynamic_slice_in_dim(
        jnp.pad(sought, (0, 2 * _EDGE_TAPS)), crossing, 2 * _EDGE_TAPS
    )
    rising = jnp.maximum(_EDGE_SHARE * edge[:_EDGE_TAPS].max(), _RINGING_SHARE * edge.max())
    return crossing + jnp.argmax(edge >= rising)


def _sharpening(taps: Float[Array, "2 searched"]) -> Float[Array, "f"]:
    """Give a filter that weights each band by how far its arrivals exceed its floor."""
    frames = power_of(jnp.fft.rfft(taps.reshape(2, -1, _FRAME) * np.hanning(_FRAME)[None, None]))
    floor = frames[:, : FLOOR_TAPS // _FRAME].mean((0, 1)) + 1e-30
    around_peak = frames[:, -_PEAK_FRAMES:].mean((0, 1))
    excess = jnp.maximum(around_peak / floor - 1, _LEAST_EXCESS)
    weight = excess / (1 + excess) / jnp.sqrt(around_peak + floor.mean() * _FLOOR_SHARE)
    weight = jnp.convolve(jnp.pad(weight, 2, "edge"), np.hanning(7)[1:-1], "valid")
    # Soft band edges keep the envelope of an arrival from spreading ahead of it.
    alive = (excess > _ALIVE_EXCESS) & (around_peak > _ALIVE_SHARE * around_peak.max())
    top = jnp.maximum(jnp.max(alive * np.arange(len(alive))) - 1, _LEAST_TOP_BIN) / _FRAME
    upper = jnp.where(top > _FULL_BAND, ramp(_CYCLES, *_HIGH_EDGE), ramp(_CYCLES, top, top / 2))
    return interpolated(weight, _CYCLES * _FRAME) * ramp(_CYCLES, *_LOW_EDGE) * upper
