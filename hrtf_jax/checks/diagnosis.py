"""Warnings about an estimate that may be wrong, each naming the cause and the remedy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.checks.wiring import Balance
from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, LEAD_IN, SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.estimation.likelihood.echo import Echo
from hrtf_jax.estimation.likelihood.observation import context_of
from hrtf_jax.estimation.likelihood.plausibility import Plausibility
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.motion.sway import Sway
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.estimation.result import trusted_band_hz
from hrtf_jax.findings import (
    DISQUALIFYING,
    EARS_REMEDY,
    SPOILING,
    Code,
    Finding,
    has,
    warning,
)

Doubt = Float[np.ndarray, "bins"]  # A deviation in dB, beyond what the method allows for.

_FULL_BAND_HZ = (700, 16_000)  # A narrower trusted band draws a warning.
# The rest were tuned on the validation listeners.
_POOR_FIT = 0.15
# The intervals still held at 12 mm of sway, and no longer at 25.
_MAX_SWAY_MM, _MAX_INTERAURAL_MM = 15, 12
_INCOHERENT_MM = 10  # The sway that is allowed to leave 1 - 1/e of the sound unexplained.
_CLEAR_ECHO = 5.0  # Heads and rooms with no early reflection reached 4.
# From these taps on, the shoulders reflect too, and a live take's comb reached 7.
_SHOULDER_TAPS, _CLEAR_LATE_ECHO = 20, 8.0
_SHORTEST_ECHO = 5.75  # Taps. A shorter one's comb is too like a loudspeaker's colour to warn of.
_CUE_FADE_TAPS = (100, 50)
_LEVEL_CUE_HZ, _TIME_CUE_HZ = ((200, 600), (8_000, 5_000)), ((100, 400), (5_000, 1_000))
# Heads differ in size, and low frequencies arrive further apart than the spherical head says, so an
# ITD may be longer by more than it may be shorter. At 5 dB SNR the shortest had 4 samples to spare.
_ITD_TOLERANCE, _LONGER_SHARE, _SHORTER_SHARE = 6, 0.35, 0.15  # Samples; of the expected ITD.
_CLEAR_CORRELATION = 0.6
_LATERAL_ITD, _CONTRARY_ILD_DB = 8, 2  # From this ITD on, the far ear is not this much louder.
_SURPRISING, _LOPSIDED, _HEADLESS = 3.5, 1.55, 10  # Ears reached 2.2, 1.3 and -130.
DISCOLOURED_DB = 8.8  # Measured ears reached 5, synthetic ones 8.6, and muffled ones began at 9.2.
_PINNA_HZ = 12_000  # Without its notches, a dummy head's front can pass for no head.
_DIRECT_SHARE, _OPINIONS_DB = 0.35, 4  # Further apart, the direct sound is not believed.
UNEQUAL_DB, _UNEQUAL_ALONE_DB = 1.75, 2.7
_MISFIT_DOUBT_DB, _IMPLAUSIBLE_DOUBT_DB, _BALANCE_DOUBT_DB = 4.0, 6.0, 0.25

_NAMED_CAUSE = "Remove the cause that the other warning names, and record again."
_ANY_CAUSE = (
    "The head moved, other sounds intruded, samples were lost, or the loudspeaker or a codec "
    "distorted. Keep still, and record again without processing."
)


class Diagnosis(NamedTuple):
    findings: tuple[Finding, ...]  # The task's own too.
    doubt_db: Doubt
    trusted_band_hz: tuple[float, float]
    balance_db: float  # The left microphone's gain over the right's, to be evened out.


def diagnose(task: Prepared, sway: Sway | None, fit: Fit, verdict, balance) -> Diagnosis:
    direction = _direction_warnings(task, np.asarray(fit.direct))
    said = has(verdict.findings, Code.IMPLAUSIBLE)
    shape = [] if said else _shape_warnings(task, verdict, balance, fit.plausibility, not direction)
    misfit = 0.0 if fit.misfit is None else float(fit.misfit)
    movement = _movement_warnings(verdict, sway, misfit)
    findings = [*verdict.findings, *direction, *shape, *movement]
    doubt_db = verdict.doubt_db * np.ones(len(FREQUENCIES_HZ))
    # A codec's misfit has been counted already, band by band.
    if has(findings, Code.POOR_FIT) and not has(findings, Code.LOSSY_RECORDING):
        doubt_db = np.hypot(doubt_db, _MISFIT_DOUBT_DB * np.sqrt(min(misfit, 1)))
    band = band_warnings(np.asarray(fit.snr), doubt_db)
    if has(findings, Code.IMPLAUSIBLE):  # Then no band is trusted, and not because of noise.
        band = []
        doubt_db = np.hypot(doubt_db, np.hypot(fit.plausibility.spread_db, _IMPLAUSIBLE_DOUBT_DB))
    balance_db = _balance_db(balance, fit.plausibility, not has(findings, *DISQUALIFYING))
    findings += [*balance_warnings(balance_db), *band, *_echo_warnings(fit.echo)]
    return Diagnosis(
        tuple(findings),
        np.hypot(doubt_db, _BALANCE_DOUBT_DB * bool(balance_db)),
        trusted_band_hz(np.asarray(fit.snr), doubt_db),
        balance_db,
    )


def _balance_db(balance: Balance, ears: Plausibility, direction_holds: bool) -> float:
    """The left microphone's gain over the right's, or 0 if it is within what ears differ by.

    The direct sound gives a second opinion, which the room does not sway but the direction does.
    """
    late_db, direct_db = balance.measured_db, balance.undone_db + float(ears.balance_db)
    if not direction_holds or abs(direct_db - late_db) > _OPINIONS_DB:
        return balance.undone_db
    if np.isnan(late_db):
        return direct_db if abs(direct_db) > _UNEQUAL_ALONE_DB else 0.0
    both_db = late_db + _DIRECT_SHARE * (direct_db - late_db)
    return both_db if abs(both_db) > UNEQUAL_DB else 0.0


def balance_warnings(balance_db: float) -> list[Finding]:
    if not balance_db:
        return []
    return [
        warning(
            Code.UNEQUAL_MICROPHONES,
            f"the {'right' if balance_db > 0 else 'left'} channel is {abs(balance_db):.1f} dB less "
            "sensitive than the other, which was evened out. Match the input gains.",
        )
    ]


def _shape_warnings(
    task: Prepared, verdict, balance, ears: Plausibility, direction_holds: bool
) -> list[Finding]:
    """Any listener is unlike the prior of a wrong direction, which has its own warning."""
    if balance.colour_db > DISCOLOURED_DB and not has(verdict.findings, Code.LOSSY_RECORDING):
        sign = f"the channels differ in colour by {balance.colour_db:.0f} dB"
    elif ears.headless > _HEADLESS and task.bandwidth_hz > _PINNA_HZ:
        sign = "the sound has not been past a head"
    elif direction_holds and ears.lopsidedness > _LOPSIDED:
        sign = "the ears differ as no listener's do from this direction"
    elif direction_holds and ears.surprise > _SURPRISING:
        sign = "the estimate is unlike any listener's"
    else:
        return []
    return [warning(Code.IMPLAUSIBLE, f"{sign}. {EARS_REMEDY}")]


def band_warnings(snr: Float[np.ndarray, "bins"], doubt_db: Doubt) -> list[Finding]:
    low, high = trusted_band_hz(snr, doubt_db)
    if low <= _FULL_BAND_HZ[0] and high >= _FULL_BAND_HZ[1]:
        return []
    trusted = f"only {low:.0f} to {high:.0f} Hz" if high else "no band"
    return [
        warning(
            Code.NARROW_BAND,
            f"{trusted} can be trusted, and the rest comes from the prior. Play louder or for "
            "longer, with full-band, uncompressed audio.",
        )
    ]


def _movement_warnings(verdict, sway: Sway | None, misfit: float) -> list[Finding]:
    findings, allowed = [], _POOR_FIT
    if sway is not None and (sway.rms_mm > _MAX_SWAY_MM or sway.interaural_mm > _MAX_INTERAURAL_MM):
        findings.append(
            warning(
                Code.HEAD_MOVED,
                f"it moved by {sway.rms_mm:.0f} mm RMS along the sound's path, and one ear by "
                f"{sway.interaural_mm:.0f} mm against the other, which is more than can be undone. "
                "Sit back, look at a fixed point and record again. "
                "If this is a turn on a chair, say so in task.json.",
            )
        )
    elif sway is not None:  # Reflections are out of step with the direct sound that was followed.
        allowed += 1 - np.exp(-(sway.rms_mm**2 + sway.interaural_mm**2) / _INCOHERENT_MM**2)
    if misfit > allowed:
        findings.append(
            warning(
                Code.POOR_FIT,
                f"one fixed response leaves {misfit:.0%} of the sound unexplained, beyond steady "
                f"noise. {_NAMED_CAUSE if has(verdict.findings, *SPOILING) else _ANY_CAUSE}",
            )
        )
    return findings


def _echo_warnings(echo: Echo) -> list[Finding]:
    clear = _CLEAR_ECHO if echo.delay < _SHOULDER_TAPS else _CLEAR_LATE_ECHO
    if not (echo.fitted or echo.evidence >= clear) or echo.delay < _SHORTEST_ECHO:
        return []
    return [early_reflection(float(echo.delay))]


def early_reflection(taps: float) -> Finding:
    seconds = taps / SAMPLE_RATE
    return warning(
        Code.EARLY_REFLECTION,
        f"one seems to follow the direct sound by {1000 * seconds:.2f} ms, on a path only "
        f"{100 * SPEED_OF_SOUND * seconds:.0f} cm longer, and its notches are in the estimate. "
        "Move the loudspeaker and the head away from tables, walls and the ceiling.",
    )


def interaural_cues(direct: Float[np.ndarray, "2 window"]) -> tuple[float, float, float]:
    """The direct sound's ITD in samples, the correlation that it rests on, and its ILD in dB."""
    size = 1024
    spectra = fft.rfft(direct * ramp(np.arange(direct.shape[-1]) - LEAD_IN, *_CUE_FADE_TAPS), size)
    hz = fft.rfftfreq(size, 1 / SAMPLE_RATE)
    for_level, for_time = (
        ramp(hz, *rise) * ramp(hz, *fall) for rise, fall in (_LEVEL_CUE_HZ, _TIME_CUE_HZ)
    )
    energy = np.sum(np.abs(spectra * for_level) ** 2, -1) + 1e-30
    spectra *= for_time
    correlation = fft.irfft(spectra[1] * spectra[0].conj()) * size / 2
    correlation /= np.linalg.norm(spectra, axis=-1).prod() + 1e-30
    lag = (float(peak_position(correlation)) + size / 2) % size - size / 2
    return lag, float(correlation.max()), float(10 * np.log10(energy[0] / energy[1]))


def _itd_fits(itd: float, expected: float) -> bool:
    share = _LONGER_SHARE if (itd - expected) * expected > 0 else _SHORTER_SHARE
    return abs(itd - expected) <= _ITD_TOLERANCE + share * abs(expected)


def _direction_warnings(task: Prepared, direct: Float[np.ndarray, "2 window"]) -> list[Finding]:
    itd, correlation, ild = interaural_cues(direct)
    expected = float(context_of(task).expected_itd)
    wrong_time = correlation > _CLEAR_CORRELATION and not _itd_fits(itd, expected)
    wrong_level = abs(expected) > _LATERAL_ITD and ild * np.sign(expected) < -_CONTRARY_ILD_DB
    if not (wrong_time or wrong_level):
        return []
    cues = (
        f"the {'left' if itd > 0 else 'right'} ear hears it {abs(itd) / SAMPLE_RATE * 1e6:.0f} µs "
        f"earlier and the {'left' if ild > 0 else 'right'} {abs(ild):.0f} dB louder"
    )
    stated = f"azimuth {task.direction.azimuth_deg:g}"
    if _itd_fits(-itd, expected):
        return [
            warning(
                Code.SWAPPED_CHANNELS,
                f"the source is said to be at {stated}, but {cues}. Put the left ear first, and "
                "count azimuth counter-clockwise (90 is left).",
            )
        ]
    return [
        warning(
            Code.WRONG_DIRECTION,
            f"{stated} contradicts the interaural cues, since {cues}. Check the direction, and "
            "that the channels are neither swapped nor shifted in time.",
        )
    ]
