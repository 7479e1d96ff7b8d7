"""This checks for what was done to a response after it was measured."""

import numpy as np
from scipy import fft

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.cues import interaural_cues
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.core import Task
from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.conventions import HRIR_TAPS, LEAD_IN, SAMPLE_RATE
from hrtf_jax.dsp.directions import spherical_head_itd, to_vectors
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.estimation.preparation.given_response import first_sound, is_response, noise_of
from hrtf_jax.findings import Code, Finding, warning

_REMEDY = "Give the response as it was measured, or the recording that it was made from."
# Tuned on the validation listeners, in rooms and without. Times are in taps at the package's rate.
_FIRST_TAP, _ONSET_DOUBT_DB = 0.08, 4.0  # Of an ear's peak; the doubt when it is that peak.
_EAR_TAPS, _END_DOUBT_DB = 96, 6.0  # In which an ear rings out; the doubt when none is left.
_ROOM_TAPS, _HARMLESS_NOISE = 4_410, 3e-5  # The last is per tap, of the direct sound's energy.
_LATERAL_ITD, _SHADOW_DB, _DB_PER_SAMPLE = 8, 2.5, 1.2  # No head has more shadow for its ITD.
_OVER_MEDIAN = 7  # By which a first tap stands out of the noise.
_LIKE_MINIMUM_PHASE, _ROOM_SHARE, _JUDGED_TAPS = 0.98, 0.02, 16_384
_FULL_SCALE = 0.999


def cut_at_onset(task: Task) -> Suspicion:
    """Look for an ear whose first tap is already part of its direct sound."""
    level = np.abs(task.recording.samples)
    first = level[:, level.any(0).argmax()]
    share = float(np.max(first / level.max(-1) * (first > _OVER_MEDIAN * np.median(level, -1))))
    finding = warning(
        Code.CUT_RESPONSE, f"it begins in its direct sound, part of which may be lost. {_REMEDY}"
    )
    return Suspicion(Measurement(share, 0), _FIRST_TAP, finding, doubt_db=_ONSET_DOUBT_DB * share)


def cut_short(task: Task) -> Suspicion:
    """Look for an end that comes before the later ear has rung out."""
    taps = _taps_after_onset(task)
    lost = 1 - taps / _EAR_TAPS
    finding = _too_short(taps, "while the ear still rings")
    return Suspicion(Measurement(lost, 0), 0, finding, doubt_db=_END_DOUBT_DB * max(lost, 0))


def noise_unseen(task: Task) -> Suspicion | None:
    """Look for a response with no quiet part, whose room has to count as its noise."""
    samples, rate, _ = task.recording
    noise = noise_of(task.recording, first := first_sound(samples, rate))
    if noise.is_ahead or (taps := _taps_after_onset(task)) > _ROOM_TAPS:
        return None
    direct = samples[:, first : first + round(HRIR_TAPS * rate / SAMPLE_RATE)]
    share = np.median(noise.density) / np.sum(direct**2, -1).mean() * rate / SAMPLE_RATE
    finding = _too_short(taps, "and has no quiet part, so its noise is taken to be as loud as that")
    return Suspicion(Measurement(share, 0), _HARMLESS_NOISE, finding)


def ears_aligned(take: Take) -> Suspicion | None:
    """Look for an ear that lies in the head's shadow, and yet hears the sound hardly later."""
    if not is_response(take.given.source):
        return None
    expected = float(spherical_head_itd(to_vectors(take.given.direction[:2])))
    start = take.signals.arrival.first - LEAD_IN
    itd, _, ild = interaural_cues(excerpt(take.signals.recording, start, start + HRIR_TAPS))
    shadow_db = ild * np.sign(expected) * (abs(expected) > _LATERAL_ITD)
    finding = warning(
        Code.ALTERED_RESPONSE,
        "both ears begin at once, though the source is to one side. Each was cut at its own onset "
        f"or made minimum-phase, so the time between them is lost. {_REMEDY}",
    )
    measured = Measurement(shadow_db - _DB_PER_SAMPLE * abs(itd), 0)
    return Suspicion(measured, _SHADOW_DB, finding, explained_by=[Code.PLAYBACK_LEAK])


def minimum_phase_room(task: Task) -> Suspicion | None:
    """Look for a room in a response of minimum phase, which no room has."""
    samples, rate, _ = task.recording
    direct, judged = (round(taps * rate / SAMPLE_RATE) for taps in (HRIR_TAPS, _JUDGED_TAPS))
    likeness = []
    for ear in samples:
        taps = ear[max(first_sound(ear[None], rate) - direct // 8, 0) :][:judged]
        taps = taps / np.linalg.norm(taps)
        if np.sum(taps[direct:] ** 2) < _ROOM_SHARE:
            return None
        spectrum = fft.rfft(taps, 2 * fft.next_fast_len(len(taps), real=True))
        likeness.append(np.abs(fft.irfft(spectrum * minimum_phase(abs(spectrum)).conj())).max())
        if likeness[-1] < _LIKE_MINIMUM_PHASE:
            return None
    finding = warning(
        Code.ALTERED_RESPONSE,
        f"it was made minimum-phase, which moves the room into the direct sound. {_REMEDY}",
    )
    return Suspicion(Measurement(min(likeness), 0), _LIKE_MINIMUM_PHASE, finding)


def clipped_peak(task: Task) -> Suspicion:
    """Count taps at full scale. A response has too few loud ones for the check of recordings."""
    level = np.abs(task.recording.samples)
    count = np.count_nonzero((level >= _FULL_SCALE) & (level <= 1), -1).max() * (level.max() <= 1)
    finding = warning(
        Code.CLIPPING, "its peak is cut off at full scale. Export it more quietly, or as floats."
    )
    return Suspicion(Measurement(count, 0), 1, finding, doubt_db=_ONSET_DOUBT_DB)


def _taps_after_onset(task: Task) -> float:
    samples, rate, _ = task.recording
    onset = max(first_sound(ear[None], rate) for ear in samples)
    return (np.flatnonzero(samples.any(0))[-1] - onset) * SAMPLE_RATE / rate


def _too_short(taps: float, consequence: str) -> Finding:
    milliseconds = 1000 * taps / SAMPLE_RATE
    return warning(
        Code.CUT_RESPONSE, f"it ends after only {milliseconds:.1f} ms, {consequence}. {_REMEDY}"
    )
