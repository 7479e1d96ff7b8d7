"""Faults of the microphones and the wires: undone where that can be done, and refused otherwise."""

from typing import NamedTuple

import numpy as np

from hrtf_jax.checks.ears import MAX_ITD, Ears, compare_ears
from hrtf_jax.checks.leak import find_leak, leaked
from hrtf_jax.checks.rough_response import REACH, RoughResponse, survey
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.preparation.clock import Signals
from hrtf_jax.findings import EARS_REMEDY, Code, Refusal, refuse_unless, warning

_SIDES = ("left", "right")
_LEAK_PASSES = 4
# Each limit lies between what the validation listeners of four databases and the measured rooms
# gave without the fault, and what they gave with it.
_DEAD_DB, _ALIVE_DB = 4, 10
_APART_OVERLAP, _APART_BASS = 0.02, 0.28
_COPY_TREBLE, _COPY_SAMENESS = 0.85, 0.97
_INVERTED_BASS, _UNRELATED_BASS, _INVERTED_DIRECT = -0.25, 0.17, -0.15
_UNEQUAL_DB, _DEAF_DB = 1.9, 20
_BAND_WEIGHTS = np.array([0.22, 0.13, 0.22, 0.2, 0.13, 0.1])  # The least scatter between rooms.
_OUTLYING_DB = 2  # From the median, at which a band's balance is clipped.


class Balance(NamedTuple):
    """The left channel's gain over the right's, in dB."""

    measured_db: float  # By the late reverberation. NaN where that is hidden.
    undone_db: float  # What was taken out of the recording.
    colour_db: float  # The most by which a band's balance departs from that of the lowest.


def survey_of(signals: Signals) -> RoughResponse:
    return survey(signals.recording, signals.source, signals.arrival.first, signals.repeats)


def without_leak(signals, view):
    """`signals` itself if there is none."""
    tap = find_leak(view)
    if tap is None:
        return signals, []
    lag, length = signals.arrival.first + tap - REACH, signals.recording.shape[-1]
    cleaned, gap = signals, 0
    # The leak's own error is in the survey, and its tail shows once the sound has been found.
    for _ in range(_LEAK_PASSES):
        view = survey(cleaned.recording, signals.source, lag, signals.repeats)
        wire = leaked(view, REACH, gap, signals.source, lag, length)
        cleaned = signals.changed(recording=cleaned.recording - wire)
        gap = cleaned.arrival.first - lag
    view = survey_of(cleaned)
    follows = gap > MAX_ITD and compare_ears(view).rise_db.max() > _ALIVE_DB
    if not follows or (find_leak(view) or 0) > REACH - MAX_ITD:
        found = warning(
            Code.IMPLAUSIBLE,
            "the first sound is the playback itself, or has not been past a head. Record from the "
            "microphones and not from a loopback, with the microphones in the ears.",
        )
        return signals, [found]
    found = warning(
        Code.PLAYBACK_LEAK,
        f"the playback reaches the input directly, {gap / SAMPLE_RATE * 1000:.1f} ms before the "
        "sound, and was subtracted. Turn off loopback and monitoring, and keep the microphones' "
        "cable away from the loudspeaker's.",
    )
    return cleaned, [found]


def check_ears(ears: Ears) -> None:
    """Refuse channels that are not two ears on one time base."""
    weaker = _SIDES[int(ears.rise_db.argmin())]
    # A far ear's onset is often found late. Only a late channel is silent until then.
    unlike = ears.overlap < _APART_OVERLAP or abs(ears.bass_likeness) < _APART_BASS
    deaf = abs(balance_db := imbalance_db(ears)) > _DEAF_DB
    if abs(ears.offset) > MAX_ITD and unlike and ears.rise_db.min() > _DEAD_DB and not deaf:
        raise _apart(ears.offset)
    refuse_unless(
        ears.rise_db.min() > _DEAD_DB or ears.rise_db.max() < _ALIVE_DB,
        Code.NOT_TWO_EARS,
        "recording",
        f"the {weaker} channel holds none of the loudspeaker's sound when the other does. Check "
        "that microphone, its plug and its power, and that both channels are of one take.",
    )
    refuse_unless(
        not (ears.treble_likeness > _COPY_TREBLE or ears.sameness > _COPY_SAMENESS),
        Code.NOT_TWO_EARS,
        "recording",
        "one channel is a copy of the other, from a mono input or as crosstalk into a dead one. "
        "Check both microphones, and record from a stereo input.",
    )
    refuse_unless(
        not deaf,
        Code.NOT_TWO_EARS,
        "recording",
        f"the {_SIDES[balance_db > 0]} channel is {abs(balance_db):.0f} dB weaker than the other, "
        "so it holds little but crosstalk. Check that microphone, its plug and its power.",
    )


def matched(signals, ears, turning):
    """With one polarity, and about one gain, in the two channels."""
    gains, findings = np.ones((2, 1), np.float32), []
    if abs(ears.bass_likeness) < _UNRELATED_BASS:
        sign = "the channels do not share the bass, as two ears do"
        findings.append(warning(Code.IMPLAUSIBLE, f"{sign}. {EARS_REMEDY}"))
    # A loudspeaker with no bass leaves it to the direct sound.
    unclear = np.isnan(ears.bass_likeness) or ears.bass_likeness < -_UNRELATED_BASS
    if ears.bass_likeness < _INVERTED_BASS or (unclear and ears.direct_polarity < _INVERTED_DIRECT):
        gains[1] = -1
        findings.append(
            warning(
                Code.INVERTED_MICROPHONE,
                "the ears have opposite polarity, so the right channel was inverted. Check each "
                "microphone's wiring and the polarity switches.",
            )
        )
    measured_db = imbalance_db(ears)
    undone_db = measured_db if abs(measured_db) > _UNEQUAL_DB else 0.0
    gains[int(undone_db > 0)] *= 10 ** (abs(undone_db) / 20)
    if (gains != 1).any():
        recording = signals.recording * gains
        # Finding a moving arrival again is slow, and the gains hardly move it.
        renewed = signals._replace if turning else signals.changed
        signals = renewed(recording=recording)
    return signals, Balance(measured_db, undone_db, _colour_db(ears)), findings


def _colour_db(ears: Ears) -> float:
    seen = ears.balance_db[np.isfinite(ears.balance_db)]
    return float(np.abs(seen - np.median(seen[: len(seen) // 2])).max()) if len(seen) > 1 else 0.0


def imbalance_db(ears: Ears) -> float:
    """What the bands agree on, or NaN if the reverberation is hidden in most."""
    seen = np.isfinite(ears.balance_db)
    if seen.sum() < len(seen) / 2:
        return np.nan
    bands = ears.balance_db[seen]
    middle = np.median(bands)
    clipped = bands.clip(middle - _OUTLYING_DB, middle + _OUTLYING_DB)
    return float(np.average(clipped, weights=_BAND_WEIGHTS[seen]))


def _apart(offset: int) -> Refusal:
    return Refusal(
        Code.CHANNELS_APART,
        "recording",
        f"the {_SIDES[offset > 0]} channel is {abs(offset) / SAMPLE_RATE * 1000:.1f} ms later than "
        "the other, and a head makes at most 1 ms, so the time between the ears is lost. Record "
        "plain left and right with one device, and move no track by itself.",
    )
