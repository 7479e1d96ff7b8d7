"""The checks see a take on one clock, ask how likely it is as ears, and then see its fit."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Array, Complex, Float
from scipy import fft

from hrtf_jax.checks.evidence.cues import CLEAR_CORRELATION, interaural_cues, likeliest_offset_deg
from hrtf_jax.checks.evidence.late_sound import LateSound, late_sound
from hrtf_jax.checks.evidence.relation import Relation, relation_of
from hrtf_jax.checks.evidence.rough_response import REACH, RoughResponse, rough_response
from hrtf_jax.core import Audio, Task
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, NominalDirection, Turn
from hrtf_jax.dsp.filtering import excerpt, faded, frame_spectra, ramp
from hrtf_jax.estimation.likelihood.laboratory import laboratory_costs
from hrtf_jax.estimation.likelihood.observation import Context, context_of
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.preparation.clock import Signals, synchronised
from hrtf_jax.estimation.preparation.conforming import Conformed, conformed, validated
from hrtf_jax.estimation.preparation.prepare import Prepared, prepare
from hrtf_jax.estimation.response.division import DivisionSettings, as_early, deconvolve
from hrtf_jax.estimation.response.early import EARLY_TAPS
from hrtf_jax.estimation.sway import Sway
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.models import Models
from hrtf_jax.programs import Program

_JUDGED_SAMPLES = 12 * SAMPLE_RATE  # Of a source that repeats.
_TURN_SHARE = 0.1  # Of a turn's sound, during which the listener has hardly left the start.
_HZ = fft.rfftfreq(2 * REACH, 1 / SAMPLE_RATE)
# The rest were tuned on the validation listeners.
_JUDGED_TAPS = 72  # With more, a room's reflections count against the ears that hear them.
# In a room the ears share the bass, and little else.
_CORRELATED = ramp(_HZ, 50, 100) * ramp(_HZ, 6_000, 2_000) * (1 / (1 + (_HZ / 230) ** 6) + 0.025)


def _cached(method: Callable[..., Any]) -> Any:
    """Python 3.11's `cached_property` has one lock for all instances, which readers queue on."""

    @functools.wraps(method)
    def value(take: "Take") -> Any:
        if method.__name__ not in vars(take):
            vars(take)[method.__name__] = method(take)
        return vars(take)[method.__name__]

    return property(value)


@dataclass(frozen=True)
class Take:
    given: Conformed
    signals: Signals  # As the repairs so far have left them.
    spliced: bool = False

    def with_recording(self, recording: Float[np.ndarray, "2 t"]) -> Self:
        return replace(self, signals=self.signals.changed(recording=recording))

    @property
    def turning(self) -> bool:
        return isinstance(self.given.direction, Turn)

    @_cached
    def still_signals(self) -> Signals:
        """Give the signals that one response holds for. Of a turn, that is its start."""
        signals = self.signals
        if not self.turning:
            return signals
        sounded = np.cumsum(signals.source**2, dtype=float)
        stop = np.searchsorted(sounded, _TURN_SHARE * sounded[-1]) + max(signals.arrival.first, 0)
        return signals._replace(recording=signals.recording[:, : stop + REACH])

    @_cached
    def response(self) -> RoughResponse:
        recording, source, repeats, arrival, *_ = self.still_signals
        return rough_response(recording, source, arrival.first, repeats)

    @_cached
    def offset_deg(self) -> float:
        """Say how far from a nominal azimuth the sound seems to come. Any other stays as it is."""
        if not isinstance(stated := self.given.direction, NominalDirection):
            return 0.0
        return 0.0 if self.itd is None else likeliest_offset_deg(stated, self.itd)

    @_cached
    def itd(self) -> float | None:
        """Give the direct sound's ITD in samples, if that is clear."""
        itd, correlation, _ = interaural_cues(self.response.direct_taps)
        return itd if correlation > CLEAR_CORRELATION else None

    @_cached
    def relation(self) -> Relation | None:
        """Give None if it is beyond doubt. Splicing can make any repeating sound follow another."""
        recording, source, repeats, arrival, *_ = self.signals
        if self.signals.followed and not self.spliced:
            return None
        return relation_of(recording, source, arrival.first, repeats)

    @_cached
    def late(self) -> LateSound:
        return late_sound(self.response)

    @_cached
    def correlation(self) -> Float[np.ndarray, "2*reach"]:
        """Correlate the right ear with the left, over the RMS of all lags. Lag 0 is at `REACH`."""
        if self.turning:
            cross = _coherency(self.signals.recording)
        else:  # Faded, or what the division left near 0 Hz would leak into the bass.
            left, right = fft.rfft(faded(self.response.taps, REACH // 4))
            cross = right * left.conj()
        correlation = fft.fftshift(fft.irfft(cross * _CORRELATED))
        return correlation / (correlation.std() + 1e-30)


@dataclass(frozen=True, kw_only=True)
class TakeOfEars(Take):
    """A take of a listener, unlike one of equipment, can be held against models of ears."""

    models: Models


class FittedTake(NamedTuple):
    task: Prepared  # Without its signals.
    sway: Sway | None
    fit: Fit


def heard_itd(recording: Audio, source: Audio | None) -> float | None:
    """Give the `itd` of a take that has had no checks. Raise `Refusal` if it cannot be read."""
    given = conformed(validated(Task(recording, source, Direction(0))))
    return Take(given, synchronised(given.recording, given.source)).itd


def _coherency(recording: Float[np.ndarray, "2 t"]) -> Complex[np.ndarray, "reach+1"]:
    """Give the coherency of the channels themselves, which needs no response that holds."""
    recording = excerpt(recording, 0, max(recording.shape[-1], 2 * REACH))
    left, right = frame_spectra(recording, 2 * REACH, REACH)
    cross = right * left.conj()
    return np.mean(cross / (np.abs(cross) + 1e-30), 0)


def likelihood_as_ears(take: TakeOfEars) -> float:
    """Give the estimator's log-likelihood of the early response, under the likeliest laboratory."""
    task = prepare(take.given, take.still_signals, offset_deg=take.offset_deg)
    task = task.loudest(_JUDGED_SAMPLES) if task.trackable else task
    taps = deconvolve(task, DivisionSettings())[:, :EARLY_TAPS]
    return -float(_LEAST_COST(take.models.prior, taps, context_of(task)))


def _least_cost(prior: Prior, taps: Float[Array, "2 early"], context: Context) -> Float[Array, ""]:
    return laboratory_costs(prior, as_early(taps), context, _JUDGED_TAPS).min()


_LEAST_COST = Program(_least_cost, "likelihood as ears")
