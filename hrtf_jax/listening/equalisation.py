"""This makes the filter that leaves headphones flat at the microphones, and puts it in a set.

It inverts the mean power over all seatings. A narrow dip moves with every seating, so it is
followed only a little. The gain fades to nothing at both ends of the spectrum, and wherever the
takes are near their noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import Audio, HrirSet
from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.dsp.filtering import convolve, octave_means, ramp
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.equipment.headphones import Seating
from hrtf_jax.equipment.measurement import HZ, SIZE
from hrtf_jax.equipment.reference import Calibration
from hrtf_jax.errors import require
from hrtf_jax.estimation.preparation.calibration import checked_response
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.io.sofa import Warn

Curves = Float[np.ndarray, "2 f"]  # In dB at `HZ`, for the left and the right ear.

# Chosen, then checked on ten measured headphones and a live take.
MAX_BOOST_DB, _MAX_CUT_DB = 12.0, 20.0
_FINE_OCTAVES, _BROAD_OCTAVES = 1 / 12, 1 / 3
_FILLED_DB = 1.5  # How far below its surroundings a notch is followed. Reseating moves the rest.
_CORRECTED = ramp(HZ, 20, 50) * ramp(HZ, 18_000, 14_000)
_LEVEL_BAND = (HZ > 500) & (HZ < 2_500)  # As that over which a turn's ears are evened out.
_NEEDED_BAND = (HZ > 100) & (HZ < 12_000)
_SECONDS = 0.1
_UNALIKE_DB = 3.0  # RMS between a seating and the mean of all.
_USUAL_IMBALANCE_DB = 2.5  # Ten measured headphones reach 1.7, and a live take 2.1.
_MAX_IMBALANCE_DB = 3.0  # Between the two sides of sound headphones.
_UNEVEN_DB = 1.5  # More, since a still take keeps a difference of gains that its ears could have.

_IF_REAL = (
    "If it is the headphones, and a mono voice sounds to one side in them, run hrtf-jax headphones "
    "with --correct-balance."
)
_REMEDIES = {
    "kept": "The set keeps the microphones' colour, and the equaliser was made with a calibration, "
    "so that colour would not cancel. Give both the same calibration, or neither.",
    "calibrated": "The microphones' colour was divided out of the set, and the equaliser would do "
    "that again. Run hrtf-jax headphones with the same --reference or --microphones.",
    "diffuse field": "A diffuse-field set has lost the ears' own colour, which equalised "
    "headphones no longer add. Use either --diffuse-field or the equaliser.",
    "equalised": "The set has an equaliser in it already. Leave this one out.",
}


class Compensation(NamedTuple):
    """This is an equaliser, and what it was made from. Curves run evenly from 0 to 22,050 Hz.

    Attributes:
        equaliser: The filter, which is about 0.1 s long.
        seatings_db: (seatings, 2, 4097), each take's response. It is NaN where that take was not
            trusted.
        headphones_db: (2, 4097), their mean, at 0 dB in the midrange.
        gain_db: (2, 4097), the equaliser's gain.
        warnings: Each names a cause and a remedy.
    """

    equaliser: Equaliser
    seatings_db: Float[np.ndarray, "seatings 2 f"]
    headphones_db: Curves
    gain_db: Curves
    warnings: tuple[str, ...]


def compensate(
    seatings: Sequence[Seating],
    *,
    microphones: Audio | None = None,
    reference: Calibration | None = None,
    sample_rate: int = 48_000,
    correct_balance: bool = False,
) -> Compensation:
    """Make a minimum-phase equaliser for headphones, at 0 dB in each side's midrange.

    Give it the calibration that the set gets: the microphones' response, a reference, or both.

    Args:
        seatings: From `seating_of`. Their mean is equalised.
        microphones: The microphones' impulse response: one channel, or left and right.
        reference: From `calibrate`. Unless `microphones` are given too, all the colour that its
            channels share is put down to the loudspeaker.
        sample_rate: The equaliser's rate: 16,000 to 192,000 Hz.
        correct_balance: Whether a difference in level between the sides is the headphones' own, and
            is to be undone. Otherwise it may be the microphones', and is only noted.

    Returns:
        The equaliser, with its curves in dB and any warnings.

    Raises:
        InputError: If a side sounded in no seating.
    """
    require(seatings, "There is no take of the headphones. Give one or more.")
    require(16_000 <= sample_rate <= 192_000, f"The rate is {sample_rate}. Give 16000 to 192000.")
    trust = np.array([one.trust for one in seatings])
    sounded = np.array([one.sounded for one in seatings])
    for side, heard in zip(("left", "right"), sounded.T, strict=True):
        require(
            heard.any(),
            f"No take has the {side} side above the noise. Play through both sides, at once or in "
            "turn, and check that microphone.",
        )
    trust *= sounded[..., None]
    power = np.array([one.power for one in seatings]) + 1e-30
    power /= 10 ** (_microphones_db(microphones, reference) / 10)
    levels_db = 10 * np.log10(power[..., _LEVEL_BAND]).mean(-1)
    power /= 10 ** (levels_db[..., None] / 10)
    mean = np.average(power, 0, trust + 1e-9)
    gain_db = _gain_db(mean, trust.max(0))
    left_db, right_db = np.average(levels_db, 0, sounded)
    balance_db, warnings = float(left_db - right_db), _warnings(power, mean, trust)
    if correct_balance:
        gain_db, balance_db = gain_db - np.array([[balance_db], [-balance_db]]) / 2, 0.0
    elif abs(balance_db) > _USUAL_IMBALANCE_DB:
        warnings.append(
            f"The {'left' if balance_db > 0 else 'right'} side is {abs(balance_db):.1f} dB louder "
            "in the midrange. The equaliser by itself leaves that difference, since the "
            f"microphones or the input gains may be the cause. {_IF_REAL}"
        )
    state = "kept" if microphones is None and reference is None else "calibrated"
    colour = Colour(state, round(balance_db, 2))  # type: ignore[arg-type]
    seatings_db, mean_db = np.where(trust > 0.5, 10 * np.log10(power), np.nan), 10 * np.log10(mean)
    equaliser = Equaliser(_taps(gain_db, sample_rate), sample_rate, colour)
    return Compensation(equaliser, seatings_db, mean_db, gain_db, tuple(warnings))


def equalised(responses: HrirSet, equaliser: Equaliser, colour: Colour | None = None) -> HrirSet:
    """Build an equaliser into a set.

    Args:
        responses: The set, at any sample rate.
        equaliser: From `compensate` or `read_equaliser`, at any sample rate.
        colour: What became of the microphones in the set, as in `PersonalHrtf.colour`. If it is
            given, the gains of the two sides are matched.

    Returns:
        The set at its own rate, longer by the equaliser's taps.

    Raises:
        InputError: If by `colour` the microphones would not cancel exactly once.
    """
    hrirs = responses.hrirs.astype(np.float32)
    return responses._replace(hrirs=with_equaliser(hrirs, equaliser, colour, responses.sample_rate))


def with_equaliser(
    filters: Float[np.ndarray, "*n 2 taps"],
    equaliser: Equaliser | None,
    colour: Colour | None,
    sample_rate: float,
) -> Float[np.ndarray, "*n 2 longer"]:
    if equaliser is None:
        return filters
    return convolve(filters, filters_for(equaliser, colour, sample_rate))


def filters_for(
    equaliser: Equaliser, colour: Colour | None, sample_rate: float
) -> Float[np.ndarray, "2 taps"]:
    """Give the equaliser as a set of this colour and rate needs it."""
    taps = resample_response(equaliser.taps, equaliser.sample_rate, sample_rate)
    if colour is not None:
        check_matching(colour, equaliser)
        left_db, undone = _imbalance(colour, equaliser)
        taps = taps * 10 ** (undone * np.array([[left_db], [-left_db]]) / 40)
    return taps.astype(np.float32)


def check_matching(colour: Colour, equaliser: Equaliser, warn: Warn | None = None) -> None:
    require(
        equaliser.colour is None or equaliser.colour.microphones == colour.microphones,
        _REMEDIES[colour.microphones],
    )
    left_db, undone = _imbalance(colour, equaliser)
    if warn and not undone:
        warn(
            f"The takes of the set and of the headphones differ by {abs(left_db):.1f} dB between "
            f"left and right. That was put down to a changed input gain, and left. {_IF_REAL}"
        )


def built_in(name: str, equaliser: Equaliser, colour: Colour) -> str:
    """Say that a set has this equaliser in it, and what that does to the balance."""
    left_db, undone = _imbalance(colour, equaliser)
    sentence = f"The headphone equaliser '{name}' is built in."
    if not undone or abs(left_db) < 0.05:
        return sentence
    return (
        f"{sentence} It also raises the {'left' if left_db > 0 else 'right'} side by "
        f"{abs(left_db):.1f} dB against the other, by which the takes of the headphones and of the "
        "loudspeaker differed at the same microphones."
    )


def _imbalance(colour: Colour, equaliser: Equaliser) -> tuple[float, bool]:
    """Give the difference in dB between how the two were evened out, and whether it is put back.

    It is not the microphones'. If it is large, an input gain was more likely changed.
    """
    left_db = colour.balance_db - (equaliser.colour or colour).balance_db
    uneven = colour.microphones == "kept" and not colour.balance_db
    return left_db, abs(left_db) < _MAX_IMBALANCE_DB + uneven * _UNEVEN_DB


def _microphones_db(microphones: Audio | None, reference: Calibration | None) -> Curves:
    def level_db(response: Audio) -> Curves:
        taps = checked_response("microphones", response, 2)
        steps = -(-taps.shape[-1] // SIZE)
        return decibels(fft.rfft(taps, steps * SIZE)[[0, -1], ::steps])

    own_db = np.zeros((2, len(HZ))) if microphones is None else level_db(microphones)
    return own_db if reference is None else own_db.mean(0) + level_db(reference.microphones)


def _gain_db(power: Curves, trust: Curves) -> Curves:
    fine_db, broad_db = (
        10 * np.log10(octave_means(power, width)) for width in (_FINE_OCTAVES, _BROAD_OCTAVES)
    )
    gain_db = np.clip(-np.maximum(fine_db, broad_db - _FILLED_DB), -_MAX_CUT_DB, MAX_BOOST_DB)
    return _CORRECTED * octave_means(gain_db * trust, _FINE_OCTAVES)


def _taps(gain_db: Curves, sample_rate: int) -> Float[np.ndarray, "2 taps"]:
    count = 2 ** round(np.log2(_SECONDS * sample_rate))
    hz = fft.rfftfreq(8 * count, 1 / sample_rate)
    gain = 10 ** (np.stack([np.interp(hz, HZ, ear) for ear in gain_db]) / 20)
    taps = fft.irfft(minimum_phase(gain))[:, :count] * ramp(np.arange(count), count, count / 2)
    return taps.astype(np.float32)


def _warnings(
    power: Float[np.ndarray, "seatings 2 f"], mean: Curves, trust: Float[np.ndarray, "seatings 2 f"]
) -> list[str]:
    warnings, missed = [], HZ[_NEEDED_BAND & (trust.max(0).min(0) < 0.5)]
    if len(missed):
        warnings.append(
            f"Between {missed[0]:.0f} and {missed[-1]:.0f} Hz the takes have too little sound in "
            "places, and the headphones were left as they are there. Play noise or a sweep, louder."
        )
    ratio = octave_means(power, _BROAD_OCTAVES) / octave_means(mean, _BROAD_OCTAVES)
    per_octave = trust * _NEEDED_BAND / np.maximum(HZ, 1) + 1e-12
    unalike_db = np.sqrt(np.average((10 * np.log10(ratio)) ** 2, (1, 2), per_octave))
    if unalike_db.max() > _UNALIKE_DB:
        warnings.append(
            f"Take {unalike_db.argmax() + 1} is {unalike_db.max():.0f} dB from the mean of all. "
            "Check that the headphones sealed and the microphones stayed in place, or leave it out."
        )
    return warnings
