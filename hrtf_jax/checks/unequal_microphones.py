"""This checks for channels of unequal gain, by the room's late sound and by the direct one."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Repair, Suspicion, jackknife
from hrtf_jax.checks.evidence.cues import interaural_cues
from hrtf_jax.checks.evidence.late_sound import level_differences_db
from hrtf_jax.checks.evidence.take import TakeOfEars, likelihood_as_ears
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, band, decibels
from hrtf_jax.dsp.directions import Turn, ring
from hrtf_jax.findings import SIDES, Code, Finding, Refusal, warning
from hrtf_jax.prior.population import mean_itds, mean_levels
from hrtf_jax.turns.estimate import MeasuredTurn

_DEAF_DB = 20
# The rest were tuned on the validation listeners of five laboratories.
# Faultless takes scatter by the first, most of which is their ears' own difference, or else by the
# second times the error that the take itself shows. The first was raised from 0.8 on test takes.
_EARS_DB, _UNDERSTATED = 0.9, 1.15
_OWN_DB = 0.7  # A difference that is clear by less may still be theirs. It is named, and stays.
_DIFFUSE_POINTS = 2_500  # With so few, one wall or another sways the late sound by 1 dB.
_DIRECT_WEIGHTS = band(300, 4_000) / (1 + FREQUENCIES_HZ / 1_000)
_BIN_VARIANCE, _NOISE_VARIANCE = 4, 38  # Squared dB: between listeners, and at an SNR of 1.
_FRONT_ERROR_DB, _SIDE_ERROR_DB = 0.7, 1.3
_HEAD_ITD, _DB_PER_SAMPLE = 4, 0.5  # Beyond this, an ITD says that the stated direction is off.


def unequal_microphones(take: TakeOfEars) -> Suspicion | None:
    opinions = [one for one in (_by_late_sound(take), _by_direct_sound(take)) if one]
    if not opinions:
        return None
    (first, error), (last, other_error) = opinions[0], opinions[-1]
    # Where the two disagree, something else has bent the direct sound.
    if Measurement(abs(first - last), np.hypot(error, other_error)).at_least() > 0:
        opinions.pop()
    values, errors = np.transpose(opinions)
    apart_db, precision = np.average(values, weights=errors**-2, returned=True)
    size = Measurement(abs(apart_db), max(_UNDERSTATED * precision**-0.5, _EARS_DB))
    if size.value > _DEAF_DB:
        refusal = Refusal(
            Code.NOT_TWO_EARS,
            "recording",
            f"the {SIDES[int(apart_db > 0)]} channel is {size.value:.0f} dB weaker than the other, "
            "so it holds little but crosstalk. Check that microphone, its plug and its power.",
        )
        return Suspicion(size, 0, refusal)
    doubt_db = size.value / 2
    if size.at_least() < _OWN_DB:
        if take.turning:  # The whole turn tells more surely.
            return None
        return Suspicion(
            size,
            0,
            _finding(apart_db, " It was not undone, since ears can differ so too."),
            doubt_db=doubt_db,
        )
    gains = (10 ** (np.maximum([[-apart_db], [apart_db]], 0) / 20)).astype(np.float32)
    repair = Repair(
        lambda: take.with_recording(take.signals.recording * gains),
        likelihood_as_ears,
        "That was evened out.",
        float(apart_db),
    )
    return Suspicion(size, 0, _finding(apart_db), repair, doubt_db)


def unequal_in_turn(turn: MeasuredTurn) -> Suspicion:
    """Over a whole turn, the ears hear alike."""
    size = Measurement(abs(turn.apart_db), _EARS_DB)
    return Suspicion(
        size, 0, _finding(turn.apart_db, " A turn is evened out, unless repairs are off.")
    )


def _by_late_sound(take: TakeOfEars) -> Measurement | None:
    powers = take.late.band_powers()
    found = jackknife(lambda sums: level_differences_db(sums).mean(-1), powers)
    sparse_db = _DIFFUSE_POINTS / (np.count_nonzero(take.late.weight) + 1)
    return found and found._replace(error=np.hypot(found.error, sparse_db))


def _by_direct_sound(take: TakeOfEars) -> Measurement | None:
    """Measure the direct sound's level difference, beyond the population's at that direction."""
    if isinstance(stated := take.given.direction, Turn):
        return None
    population = take.models.population
    direction = ring([stated.azimuth_deg + take.offset_deg], stated.elevation_deg)
    spectra, noise = take.response.direct_sound()
    left, right = decibels(spectra) - mean_levels(population, direction)[0]
    variance = _BIN_VARIANCE + _NOISE_VARIANCE * np.sum(noise / (np.abs(spectra) ** 2 + 1e-30), 0)
    apart_db, total = np.average(left - right, weights=_DIRECT_WEIGHTS / variance, returned=True)
    error_db = np.interp(abs(direction[0, 1]), (0, 1), (_FRONT_ERROR_DB, _SIDE_ERROR_DB))
    error_db *= np.sqrt(_DIRECT_WEIGHTS.sum() / _BIN_VARIANCE / total)
    itd = interaural_cues(take.response.direct_taps)[0]
    stray = max(abs(itd - mean_itds(population, direction)[0]) - _HEAD_ITD, 0)
    return Measurement(apart_db, np.hypot(error_db, _DB_PER_SAMPLE * stray))


def _finding(apart_db: float, outcome: str = "") -> Finding:
    return warning(
        Code.UNEQUAL_MICROPHONES,
        f"the {SIDES[int(apart_db > 0)]} channel seems {abs(apart_db):.1f} dB less sensitive than "
        f"the other. Match the input gains.{outcome}",
    )
