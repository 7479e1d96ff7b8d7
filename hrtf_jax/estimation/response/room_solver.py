"""This solves for the whole BRIR band by band, as a Gaussian under a decaying envelope.

Each band minimises |y - A b|² / noise + sum(|b|² / envelope) by preconditioned conjugate
gradients. Between rounds, the noise and the envelope are estimated from the solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import BINS, SAMPLE_RATE
from hrtf_jax.dsp.filtering import interpolated, power_of, ramp
from hrtf_jax.estimation.response.early import (
    EARLY_TAPS,
    Early,
    error_before_arrival,
    smooth_bins,
)
from hrtf_jax.estimation.response.subbands import (
    BAND_TAPS,
    BANDS,
    DECIMATION,
    Correlations,
    synthesis_weights,
)

Taps = Complex[Array, "2 bands taps"]

_FREE_TAPS = EARLY_TAPS // DECIMATION  # Barely regularised, so the HRTF prior is not counted twice.
_SEGMENT_EDGES = np.geomspace(_FREE_TAPS, BAND_TAPS, 10).round().astype(int)
_SEGMENT_OF_TAP = np.searchsorted(_SEGMENT_EDGES, np.arange(BAND_TAPS), "right")  # 0 is free.
_NOISE_FLOOR = 1e-4  # Of a band's energy: about what float32 normal equations resolve.
_JOINED_TAPS = 96
# The first guess, tuned on the validation listeners. The lowest bands hold most of a natural
# source, so their gain is the least marred by noise.
_GUESS_BANDS, _GUESS_DECAY_S, _GUESS_FREE_VARIANCE = 4, 0.8, 1 / 4
_GUESS_QUIET_SHARE, _GUESS_FLOORS = 0.5, 10  # The noise, from the quietest moments and the floor.
# These too were tuned on the validation listeners.
_TYPICAL_TAP = _SEGMENT_EDGES[3]  # Whose ridge the preconditioner takes for all.
_LEAST_FREEDOM = 0.2  # The share of the samples that always counts as left to the noise.
_LEAST_KEPT = 0.3  # Taps that were shrunk further than this are not restored in full.
_ERROR_SMOOTHING = 3.0  # Bins.
_OFFSET_ERROR = 8  # Taking the signals' offset out leaves more error at 0 Hz than shows there.


class RoomVariances(NamedTuple):
    """These are the variances that the BRIR is solved under."""

    noise: Float[Array, "bands"]  # Variance per subband sample.
    envelope: Float[Array, "bands segments"]  # Variance per subband tap.


class _Descent(NamedTuple):
    """This is the state of the conjugate gradients."""

    taps: Taps
    unexplained: Taps  # Aᴴ(y - A taps).
    direction: Taps  # Of the last step.
    progress: Float[Array, "2 bands 1"]  # The last residual's squared, preconditioned norm.


class Solution(NamedTuple):
    """This is the BRIR: its start in full, and its tail as energy."""

    early: Early
    energy: Float[Array, "bands taps"]  # Of the BRIR, over both ears.
    noise: Float[Array, "bands"]


def solve_room(data: Correlations, rounds: int, iterations: int) -> Solution:
    """Run `rounds` of `iterations` conjugate gradients, and renew the variances after each."""
    gram, source_power = gram_of(data), _source_power(data, BAND_TAPS)
    floor = (
        _NOISE_FLOOR * data.energy.mean(0) / data.samples + 1e-9 * data.energy.mean() / data.samples
    )

    def refine(
        state: tuple[Taps, Taps, RoomVariances], _: None
    ) -> tuple[tuple[Taps, Taps, RoomVariances], None]:
        taps, unexplained, room = state
        taps, unexplained = _conjugate_gradients(
            gram, taps, unexplained, room, source_power, iterations
        )
        residual = data.energy - jnp.sum(taps.conj() * (data.cross + unexplained), -1).real
        room = _updated(room, taps, residual.mean(0), data.samples, source_power, floor)
        return (taps, unexplained, room), None

    start = jnp.zeros_like(data.cross), data.cross, _first_guess(data, floor)
    (taps, _, room), _ = jax.lax.scan(refine, start, length=rounds)
    return Solution(_early(taps, room, data), jnp.sum(jnp.abs(taps) ** 2, 0), room.noise)


def gram_of(data: Correlations) -> Callable[[Taps], Taps]:
    """Give the product with AᴴA, which is a Toeplitz matrix less the rows that were not recorded.

    A Toeplitz matrix is half the sum of a circulant C and a skew-circulant S, whose spectra are the
    even and the odd bins of its own. Each edge's rows are triangular, so their square is ±CᴴS / 2
    but for Toeplitz terms. No transform of the taps then needs padding.
    """
    lags = np.arange(2 * BAND_TAPS)
    edges = jnp.fft.fft(data.edges, len(lags))
    before, after = power_of(edges)
    wrapped = jnp.roll(jnp.fft.ifft(before - after), BAND_TAPS, -1)
    wrapped = jnp.fft.fft(wrapped * np.where(lags < BAND_TAPS, 1, -1)[None])
    toeplitz = 2 * jnp.fft.fft(data.auto, len(lags)).real - data.auto[:, :1].real
    toeplitz += (wrapped - before - after) / 2
    skews = jnp.stack([toeplitz, -edges[0], edges[1]])[:, None, :, 1::2]
    circulants = jnp.stack([toeplitz, *edges.conj()])[:, None, :, ::2]
    twist = np.exp(-1j * np.pi * lags[None, None, :BAND_TAPS] / BAND_TAPS)

    def gram(taps: Taps) -> Taps:
        skewed = jnp.fft.ifft(skews * jnp.fft.fft(taps * twist)[None]) * twist.conj()[None]
        own, first, last = circulants * jnp.fft.fft(skewed.at[0].set(taps))
        return (jnp.fft.ifft(own + first + last) + skewed[0]) / 2

    return gram


def _source_power(data: Correlations, taps: int) -> Float[Array, "bands taps"]:
    """Give the spectrum of the circulant matrix of this size that is nearest to AᴴA."""
    tapered = data.auto[:, :taps] * (1 - np.arange(taps, dtype=np.float32) / taps)[None]
    zero_lag = data.auto[:, :1].real
    return jnp.maximum(2 * jnp.fft.fft(tapered).real - zero_lag, 1e-6 * zero_lag + 1e-20)


def _first_guess(data: Correlations, floor: Float[Array, "bands"]) -> RoomVariances:
    gain = data.energy[:, :_GUESS_BANDS].mean(0).sum() / data.auto[:_GUESS_BANDS, 0].real.sum()
    seconds = (_SEGMENT_EDGES[:-1] - _FREE_TAPS) * DECIMATION / SAMPLE_RATE
    decay = 10 ** (-6 * seconds / _GUESS_DECAY_S)
    late = decay / np.sum(decay * np.diff(_SEGMENT_EDGES))
    envelope = gain * np.append(_GUESS_FREE_VARIANCE, late).astype(np.float32)
    noise = _GUESS_QUIET_SHARE * data.quiet_power + _GUESS_FLOORS * floor
    return RoomVariances(noise, jnp.tile(envelope[None], (BANDS, 1)))


def _conjugate_gradients(
    gram: Callable[[Taps], Taps],
    taps: Taps,
    unexplained: Taps,
    room: RoomVariances,
    source_power: Float[Array, "bands taps"],
    iterations: int,
) -> tuple[Taps, Taps]:
    """Improve `taps`, and keep `unexplained`, which is Aᴴ(y - A taps), in step with them.

    Written out because every band and ear takes its own step sizes, which is what makes a few
    iterations enough.
    """
    ridge = (room.noise[:, None] / room.envelope)[:, _SEGMENT_OF_TAP]
    typical_ridge = ridge[:, _TYPICAL_TAP, None]
    typical_power = jnp.exp(jnp.log(source_power + typical_ridge).mean(-1, keepdims=True))
    taper = jnp.sqrt(typical_power / (typical_power + jnp.maximum(ridge - typical_ridge, 0)))[None]
    inverse_power = 1 / (source_power + typical_ridge)[None]

    def inner(first: Taps, second: Taps) -> Float[Array, "2 bands 1"]:
        return jnp.sum(first.real * second.real + first.imag * second.imag, -1, keepdims=True)

    def iterate(state: _Descent, _: None) -> tuple[_Descent, None]:
        taps, unexplained, direction, previous = state
        residual = unexplained - ridge[None] * taps
        descent = taper * jnp.fft.ifft(inverse_power * jnp.fft.fft(taper * residual))
        progress = inner(residual, descent)
        direction = descent + progress / previous * direction
        image = gram(direction)
        # The tiny terms prevent 0 / 0 in a band where the source is silent.
        step = progress / (jnp.abs(inner(direction, image + ridge[None] * direction)) + 1e-30)
        taps, unexplained = taps + step * direction, unexplained - step * image
        return _Descent(taps, unexplained, direction, progress + 1e-30), None

    start = _Descent(taps, unexplained, jnp.zeros_like(taps), jnp.ones((2, BANDS, 1)))
    return jax.lax.scan(iterate, start, length=iterations)[0][:2]


def _updated(
    room: RoomVariances,
    taps: Taps,
    residual: Float[Array, "bands"],
    samples: Float[Array, ""],
    source_power: Float[Array, "bands taps"],
    floor: Float[Array, "bands"],
) -> RoomVariances:
    """Give MacKay's fixed point of the marginal likelihood: energies over degrees of freedom."""
    coarse = source_power[:, None, ::4]
    determined = jnp.mean(coarse / (coarse + (room.noise[:, None] / room.envelope)[..., None]), -1)
    members = (_SEGMENT_OF_TAP[:, None] == np.arange(len(_SEGMENT_EDGES))).astype(np.float32)
    freedom = determined * members.sum(0)[None]
    noise = residual / jnp.maximum(samples - freedom.sum(-1), _LEAST_FREEDOM * samples)
    # One imagined tap at the old value steadies a segment that the data barely determine.
    envelope = (jnp.mean(jnp.abs(taps) ** 2, 0) @ members + room.envelope) / (freedom + 1)
    return RoomVariances(jnp.maximum(noise, floor), envelope.at[:, 0].set(room.envelope[:, 0]))


def _early(taps: Taps, room: RoomVariances, data: Correlations) -> Early:
    """Give the first taps at full rate with their shrinkage undone, and their error."""
    index, weight = synthesis_weights(_JOINED_TAPS)

    def join(bands: Array) -> Array:
        picked = bands.reshape(*bands.shape[:-2], -1)[..., index]
        return jnp.sum(picked * jnp.broadcast_to(weight, picked.shape), -2)

    periodic = jnp.pad(_source_power(data, _FREE_TAPS), ((0, 0), (0, 1)), "wrap")
    power = interpolated(periodic, np.arange(_JOINED_TAPS) / 2)
    kept = power / (power + room.noise[:, None] / room.envelope[:, :1])
    fade = ramp(np.arange(_JOINED_TAPS), 1.5 * _FREE_TAPS, _FREE_TAPS).astype(np.float32)
    spectra = jnp.fft.fft(taps[..., :_JOINED_TAPS] * fade[None, None])
    restored = 1 / jnp.maximum(kept, _LEAST_KEPT)
    early = jnp.fft.irfft(join(spectra * restored[None]))[:, :EARLY_TAPS]
    # Theory gives the error's fine shape; the taps before the arrival give its level.
    fine = join(room.noise[:, None] / power * (kept * restored) ** 2)
    spread = len(fine) // BINS

    def per_bin(values: Array) -> Array:
        return jnp.pad(values, (spread // 2, spread // 2 - 1), "edge").reshape(-1, spread).mean(-1)

    shape = per_bin(fine)[None]
    ratio = smooth_bins(error_before_arrival(early) / shape, _ERROR_SMOOTHING)
    lost = per_bin(join(1 / (kept * restored) ** 2))[None]
    error = shape * ratio * lost + (lost - 1) * room.envelope[0, 0] / DECIMATION
    return Early(early, error.at[:, 0].mul(_OFFSET_ERROR))
