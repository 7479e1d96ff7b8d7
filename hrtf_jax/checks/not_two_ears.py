"""This checks for a channel that is silent, holds no sound from the room, or copies the other.

A dead channel's response does not rise out of its noise, or is flat. In a copy, the late sound is
coherent above 2 kHz, or the early sound is the same in both.
"""

import numpy as np
from scipy import fft

from hrtf_jax.checks.contract import Measurement, Suspicion, jackknife
from hrtf_jax.checks.evidence.late_sound import HZ
from hrtf_jax.checks.evidence.rough_response import REACH
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.core import Task
from hrtf_jax.dsp.conventions import SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.dsp.filtering import block_means, deviation, frame_spectra, power_of
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.findings import SIDES, Code, Refusal

_SILENT_DB = 60  # Below the other channel.
_MEDIAN = 0.1  # The sine of a lateral angle.
_FRAME, _BANDS = 1024, 16
_EDGES = np.rint(np.geomspace(100, 9_000, 9) * _FRAME / SAMPLE_RATE).astype(int)
# Each limit lies between what the validation listeners gave without the fault, and with it.
_ALIVE_DB, _DEAD_DB = 10, 5
_FLAT_HZ, _FLAT_DB, _FLATTER_DB = np.linspace(500, 13_000, 26), 0.3, 12
_FEWEST_POINTS = 1_000  # Of late sound. Fewer may be the bursts of a machine in the room.
_LATE_COHERENCE, _EARLY_CORRELATION, _TREBLE_HZ = 0.8, 0.96, 2_000

_COPY = (
    "one channel is a copy of the other, from a mono input or as crosstalk into a dead one. Check "
    "both microphones, and record from a stereo input."
)


def silent_channel(task: Task) -> Suspicion:
    levels_db = decibels(np.array([deviation(ear) for ear in task.recording.samples]))
    side = SIDES[levels_db.argmin()]
    cause = f"the {side} channel is silent. Check that microphone and record in stereo."
    return Suspicion(Measurement(np.ptp(levels_db), 0), _SILENT_DB, _refusal(cause))


def dead_channel(take: Take) -> Suspicion | None:
    """Look for one ear whose response does not rise out of the floor, while the other's does."""
    spectra = frame_spectra(
        take.response.taps[:, REACH // 2 : REACH + 4 * _FRAME], _FRAME, _FRAME // 2
    )
    power = np.add.reduceat(power_of(spectra), _EDGES, -1)[..., :-1] + 1e-30
    arrival = REACH // _FRAME - 1
    heard = power[:, arrival:].mean(1)
    if is_response(take.given.source):  # It may end within the first frame.
        heard = np.maximum(heard, power[:, arrival])
    rise_db = 10 * np.log10(heard / power[:, : arrival - 1].mean(1))
    weaker = rise_db.mean(-1).argmin()
    alive = rise_db[1 - weaker] > _ALIVE_DB
    fall_db = jackknife(np.divide, -rise_db[weaker] * alive, 1.0 * alive)
    cause = (
        f"the {SIDES[weaker]} channel holds none of the loudspeaker's sound when the other does. "
        "Check that microphone, its plug and its power, and that both channels are of one take."
    )
    return fall_db and Suspicion(
        fall_db, -_DEAD_DB, _refusal(cause), explained_by=[Code.CUT_RESPONSE]
    )


def playback_channel(take: Take) -> Suspicion | None:
    """Look for one channel that is far flatter over frequency than the other, as no ear is."""
    levels_db = decibels(take.response.colour_at(_FLAT_HZ))
    squares = (levels_db - levels_db.mean(-1, keepdims=True)) ** 2 + _FLAT_DB**2
    ratio_db = jackknife(lambda left, right: decibels(left / right) / 2, *squares)
    side = SIDES[squares.sum(-1).argmin()]
    cause = f"the {side} channel is the playback itself. Record from the two microphones."
    return ratio_db and Suspicion(ratio_db.size, _FLATTER_DB, _refusal(cause))


def copied_late_sound(take: Take) -> Suspicion | None:
    (left, right), _, weight = take.late
    if np.count_nonzero(weight) < _FEWEST_POINTS or _may_be_mirrored(take):
        return None
    weight = weight * (HZ > _TREBLE_HZ)
    terms = (
        np.sum(one * weight, 1) for one in (left * right.conj(), power_of(left), power_of(right))
    )
    coherence = jackknife(
        lambda both, a, b: (np.abs(both).sum(-1) / np.sqrt(a * b).sum(-1)) ** 2, *terms
    )
    return coherence and Suspicion(coherence, _LATE_COHERENCE, _refusal(_COPY))


def copied_early_sound(take: Take) -> Suspicion | None:
    """Look for ears that are too alike at some lag, in a room with no late sound."""
    if _may_be_mirrored(take):
        return None
    left, right = fft.rfft(take.response.taps[:, REACH - _FRAME // 8 : REACH + _FRAME], 2 * _FRAME)
    both = left * right.conj()
    lag = np.abs(fft.irfft(both, 16 * _FRAME)).argmax() / (16 * _FRAME)
    both = (both * np.exp(2j * np.pi * lag * np.arange(len(both)))).real
    terms = (block_means(one, _BANDS) for one in (both, power_of(left), power_of(right)))
    correlation = jackknife(lambda both, a, b: np.abs(both) / np.sqrt(a * b), *terms)
    return correlation and Suspicion(correlation, _EARLY_CORRELATION, _refusal(_COPY))


def _may_be_mirrored(take: Take) -> bool:
    """Many sets of responses stand for a symmetric head, whose ears are alike from the front."""
    stated = take.given.direction
    return is_response(take.given.source) and abs(to_vectors(stated[:2])[1]) < _MEDIAN


def _refusal(cause: str) -> Refusal:
    return Refusal(Code.NOT_TWO_EARS, "recording", cause)
