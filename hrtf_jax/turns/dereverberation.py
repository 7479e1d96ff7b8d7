"""This gives the direct sound of a turn, with most of the reverberation cancelled.

In one bin of a short-time spectrum, the reverberation is the source's past through unknown taps.
Those change as the ears move, but slowly enough that half a second of it spans only some of the
possible signals. Generalised least squares looks for the direct sound in the others. That matters
in the far ear, where the room is 20 dB or more above it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float
from scipy import ndimage

from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.filtering import excerpt, frame_spectra, hann, power_of
from hrtf_jax.dsp.linalg import solve_positive
from hrtf_jax.dsp.stft import whole_frames
from hrtf_jax.estimation.delay.segments import FINE, SEGMENT, Segments
from hrtf_jax.estimation.preparation.prepare import CENTRE_TAP, Prepared
from hrtf_jax.programs import OnDevices
from hrtf_jax.turns.hearing import Followed

_FRAME, _HOP, _TAP = FINE.frame, 512, 256  # Samples: of a frame, between frames, and between taps.
_RADIANS = np.arange(FINE.bands, dtype=np.float32) * np.pi / FINE.bands
# The rest were chosen, then checked on the validation listeners.
_FRAMES = 48  # That are solved together.
_LAGS = np.array([-1, *range(1, 24)])  # In taps. The first stands for the earliest reflections.
_DECAY_DB = 0.9  # Per tap: a reverberation time of 0.4 s.
_UNMODELLED = 0.04  # Of the power heard.
_EAR_PATH_M_PER_DEG, _SWAY_M_PER_S = 1.2e-3, 4e-3  # Along a reflection's way.
_QUIET_SHARE, _SMOOTHING_BINS = 0.1, 15
_SURVEYED_FRAMES = 1024


class RoughRoom(NamedTuple):
    """This is roughly what the room does, for either ear."""

    gain: Float[Array, "fine"]  # The power heard over that played.
    noise: Float[Array, "fine"]


class SignalBlock(NamedTuple):
    source: Float[Array, "longer"]  # From the longest lag before the first frame.
    recording: Float[Array, "2 samples"]
    delays: Float[Array, "2 frames"]
    travelled_m: Float[Array, "frames"]
    recorded: Bool[Array, "frames"]


def cleared_segments(task: Prepared, turn: Followed, on_devices: OnDevices) -> Segments:
    """Measure the turn's segments once more, with the delays taken out and a smaller error."""
    gain, delays = float(turn.heard.refined.gain), turn.delays
    room, span = _room_of(task, gain), _FRAMES * _HOP
    centres = (np.arange(len(turn.moved_deg)) + 0.5) * SEGMENT
    travelled = _EAR_PATH_M_PER_DEG * turn.moved_deg.cumsum()
    travelled += _SWAY_M_PER_S * centres / SAMPLE_RATE
    calls = []
    for first in range(0, len(task.source), span):
        middles = first + (np.arange(_FRAMES) + 0.5) * _HOP
        start, stop = first - (_FRAME - _HOP) // 2, first + span + (_FRAME - _HOP) // 2
        reach = start - CENTRE_TAP - _TAP * _LAGS.max(), stop - CENTRE_TAP - _TAP * _LAGS.min()
        fields: tuple = (
            gain * excerpt(task.source, *reach),
            excerpt(task.recording, start, stop),
            np.stack([np.interp(middles, centres, ear) for ear in delays]),
            np.interp(middles, centres, travelled),
            (middles - _FRAME / 2 >= task.recorded_from)
            & (middles + _FRAME / 2 <= len(task.source)),
        )
        calls.append((SignalBlock(*fields), room))
    parts = on_devices(cleared_block, calls)
    heard = 2 * np.pi * task.bandwidth_hz / SAMPLE_RATE > _RADIANS
    return jax.tree.map(lambda *some: np.concatenate(some, 1)[:, : len(centres)] * heard, *parts)


def cleared_block(block: SignalBlock, room: RoughRoom) -> Segments:
    """Give the terms of the normal equations, which cancel the room only once they are summed."""
    played, heard = _spectra(block.source, _TAP), _spectra(block.recording, _HOP).swapaxes(0, 1)
    now = _LAGS.max() + np.arange(_FRAMES) * (_HOP // _TAP)
    direct = played[:, now] * block.recorded[None]
    # What a tap has in common with the direct sound is removed later, by a window.
    window = hann(_FRAME)
    overlap = np.array([window @ excerpt(window, lag, lag + _FRAME) for lag in _TAP * _LAGS])
    alike = overlap / (window @ window) * np.exp(-1j * np.outer(_RADIANS, _TAP * _LAGS))
    power = 10 ** (-_DECAY_DB / 10 * np.abs(_LAGS))
    past = played[:, now[:, None] - _LAGS] - direct[:, :, None] * alike[:, None]
    past *= jnp.sqrt(room.gain[:, None, None] * (power / power.sum())[None, None])
    apart = (block.travelled_m[:, None] - block.travelled_m[None]) * SAMPLE_RATE / SPEED_OF_SOUND
    coherence = jnp.exp(-0.5 * (_RADIANS[:, None, None] * apart[None]) ** 2)
    around = _blurred(jnp.mean(jnp.abs(heard) ** 2, 1))
    rest = room.noise[:, None] + _UNMODELLED * around + 1e-3 * jnp.sum(jnp.abs(past) ** 2, -1)
    covariance = _times_its_adjoint(past) * coherence + rest[:, None] * jnp.eye(_FRAMES)[None]
    expected = direct[:, :, None] * jnp.exp(-1j * _RADIANS[:, None, None] * block.delays.T[None])
    matched = solve_positive(covariance, expected).conj()
    terms = matched * heard.mT, (matched * expected).real
    return Segments(*(one.reshape(FINE.bands, -1, SEGMENT // _HOP, 2).sum(2).T for one in terms))


def _times_its_adjoint(matrices: Complex[Array, "k n m"]) -> Complex[Array, "k n n"]:
    """Multiply by two real products, which are faster. Their sum's symmetric part is real."""
    real, imaginary = matrices.real, matrices.imag
    both = (real + imaginary) @ real.mT + (imaginary - real) @ imaginary.mT
    return jax.lax.complex(both + both.mT, both - both.mT) / 2


def _spectra(signal: Float[Array, "*n t"], hop: int) -> Complex[Array, "*n fine frames"]:
    return whole_frames(signal, _FRAME, hop)[..., :-1].mT


def _blurred(power: Float[Array, "fine frames"]) -> Float[Array, "fine frames"]:
    """Blur over bins, so that a point's own error does not set its weight."""
    padded = jnp.pad(power, ((_SMOOTHING_BINS // 2,) * 2, (0, 0)), "symmetric")
    return jax.lax.reduce_window(padded, 0.0, jax.lax.add, (_SMOOTHING_BINS, 1)) / _SMOOTHING_BINS


def _room_of(task: Prepared, gain: float) -> RoughRoom:
    hop = max((len(task.source) - task.recorded_from) // _SURVEYED_FRAMES, _HOP)
    both = np.vstack([gain * task.source, task.recording])[:, task.recorded_from :]
    power = power_of(frame_spectra(both, _FRAME, hop)[..., :-1])
    played, heard = (
        ndimage.uniform_filter1d(one.astype(float), _SMOOTHING_BINS)
        for one in (power[0], power[1:].mean(0))
    )
    # A steady source has no quiet moments. Its noise then counts as a small share of the rest.
    quiet = [np.quantile(one, _QUIET_SHARE, 0) for one in (played, heard)]
    ratio = heard.mean(0) / (played.mean(0) + 1e-9 * played.mean())
    noise = np.maximum(quiet[1] - ratio * quiet[0], 0.01 * quiet[1]) + 1e-9 * heard.mean()
    return RoughRoom(np.minimum(ratio, 1e3), noise)
