"""This scores a whole set against another, by the LAP challenge's measures and by our own."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft, signal

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import correlation_itd_us
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import nearest_of
from hrtf_jax.evaluation.metrics import LSD_BAND
from hrtf_jax.io.listeners import levels_db_at
from hrtf_jax.io.sofa import checked_set, require_anechoic

Hrirs = Float[np.ndarray, "n 2 taps"]

# As task 2 of the LAP challenge 2024 has them.
_LAP_HZ, _LOW_PASS_HZ, _LOW_PASS_ORDER = (20, 20_000), 3_000, 10
_PASSBAND = 0.45  # Of the lower sample rate, if the two differ.


class SetScores(NamedTuple):
    """These are means over the truth's directions. Lower is better.

    Attributes:
        lap_lsd_db: The LAP challenge's log-spectral distortion, on the truth's own bins.
        lap_ild_db: Its error of the broadband ILD.
        lap_itd_us: Its error of the ITD, between envelopes below 3 kHz and in whole samples.
        lsd_db: Our LSD, from 172 Hz to 20 kHz at `FREQUENCIES_HZ`.
        level_matched_lsd_db: The same, once the two sets have one mean level.
        directional_lsd_db: The same, without all that the directions share.
        itd_error_us: The error of the ITD by the ears' cross-correlation below 3 kHz.
        mismatch_deg: The angle from a direction of the truth to the set's nearest.
    """

    lap_lsd_db: float
    lap_ild_db: float
    lap_itd_us: float
    lsd_db: float
    level_matched_lsd_db: float
    directional_lsd_db: float
    itd_error_us: float
    mismatch_deg: float


def score_set(responses: HrirSet, truth: HrirSet) -> SetScores:
    """Score a set at each direction of the truth, by the response that a player would pick there.

    Args:
        responses: The set, on any grid and at any rate. `complete_hrtf` can put it on the truth's.
        truth: What it is held against. Frequencies that either set lacks are left out.

    Returns:
        The errors, and how far apart the grids are.

    Raises:
        InputError: If a set holds a room, or does not fit its directions.
    """
    responses, truth = checked_set(responses), checked_set(truth, "The truth")
    require_anechoic(responses, "The set")
    require_anechoic(truth, "The truth")
    nearest, angles = nearest_of(truth.directions, responses.directions)
    rates = responses.sample_rate, truth.sample_rate
    top_hz = np.inf if rates[0] == rates[1] else _PASSBAND * min(rates)
    pair = HrirSet(responses.hrirs[nearest], truth.directions, rates[0]), truth
    as_truth = [one.resampled(rates[1]).hrirs for one in pair]
    lap_hz = fft.rfftfreq(truth.hrirs.shape[-1], 1 / rates[1])[: truth.hrirs.shape[-1] // 2]
    lap_hz = lap_hz[(lap_hz >= _LAP_HZ[0]) & (lap_hz <= min(_LAP_HZ[1], top_hz))]
    our_hz = FREQUENCIES_HZ[LSD_BAND & (min(top_hz, min(rates) / 2) > FREQUENCIES_HZ)]
    lap_db, error_db = (
        np.subtract(*(levels_db_at(one, hz) for one in pair)) for hz in (lap_hz, our_hz)
    )
    cues = (
        [np.subtract(*decibels(np.linalg.norm(one, axis=-1)).T) for one in as_truth],
        [_envelope_itd_us(one, rates[1]) for one in as_truth],
        [correlation_itd_us(one.resampled(SAMPLE_RATE).hrirs) for one in pair],
    )
    lap_ild_db, lap_itd_us, itd_us = (float(np.abs(np.subtract(*both)).mean()) for both in cues)
    ours = error_db, error_db - error_db.mean(), error_db - error_db.mean(0)
    lap_lsd_db, lsd_db, matched_db, directional_db = map(_lsd_db, (lap_db, *ours))
    mismatch_deg = float(angles.mean())
    return SetScores(
        lap_lsd_db, lap_ild_db, lap_itd_us, lsd_db, matched_db, directional_db, itd_us, mismatch_deg
    )


def _lsd_db(error_db: Float[np.ndarray, "n 2 f"]) -> float:
    return float(np.sqrt(np.mean(error_db**2, -1)).mean())


def _envelope_itd_us(hrirs: Hrirs, sample_rate: float) -> Float[np.ndarray, "n"]:
    low_pass = signal.butter(_LOW_PASS_ORDER, _LOW_PASS_HZ, fs=sample_rate, output="sos")
    left, right = np.abs(signal.hilbert(signal.sosfilt(low_pass, hrirs))).swapaxes(0, 1)
    lags = signal.fftconvolve(left, right[:, ::-1], axes=-1).argmax(-1) - hrirs.shape[-1] + 1
    return lags / sample_rate * 1e6
