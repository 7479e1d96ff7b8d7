"""This finds which moments of a turn to believe, by what the search did not look at."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage

from hrtf_jax.dsp.conventions import band
from hrtf_jax.estimation.delay.segments import SEGMENT_RATE
from hrtf_jax.turns.follow import Followed
from hrtf_jax.turns.pooling import banded
from hrtf_jax.turns.ring import Ring, along

# Chosen, then checked on the validation listeners.
_CUE_BAND = band(500, 4_000)
_LEAST_SNR, _SNR_STRETCHES = 8.0, 3  # In that band of the better ear. Noise alone gives about 0.
_MOST_REGRET = 2.5  # Sound tracks reached 1.2.
_FASTEST_DEG_PER_S = 100.0
_EDGES = np.array([3, 6, 9, 13, 18, 23, 29, 36, 44, 54, 68, 86])  # Bins, from 500 Hz to 15 kHz.
_LISTENERS_DB = np.array([1, 1, 1.2, 1.5, 1.5, 1.8, 2.2, 3, 4, 4, 4])  # How they differ in each.
_FAR_EAR = 1.5  # How much more they differ there.
_NOISE_DB2 = 40.0
_ABEAM = 0.75  # The sine of the azimuth, from which front and back can be confused.
_OWN_MIRROR = 0.2  # The cosine, within which an azimuth is too near its mirror image to tell.
_MAX_LEGS = 8
# To be mirrored, the levels must go this share of the way there, and gain these nats beyond.
_MIRRORED_SHARE, _MIRRORED_COST = 0.6, 25.0


class Reliability(NamedTuple):
    heard: Bool[np.ndarray, "segments"]  # The direct sound stands out, from the azimuth found.
    pace: Float[np.ndarray, "segments"]  # In degrees a second.
    misfit: float  # Of the levels without their colour, in deviations between listeners.
    # If the levels contradict the track: 1 where they put the source in front, and -1 behind.
    ahead: Float[np.ndarray, "segments"] | None

    @property
    def used(self) -> Bool[np.ndarray, "segments"]:
        return self.heard & (self.pace < _FASTEST_DEG_PER_S)


def reliability_of(turn: Followed) -> Reliability:
    power, error = np.abs(turn.stretches.spectra) ** 2, np.asarray(turn.stretches.variance)
    snr = np.mean(np.minimum(power / error, 100)[..., _CUE_BAND], -1).max(-1) - 1
    clear = ndimage.median_filter(snr, _SNR_STRETCHES, mode="nearest") > _LEAST_SNR
    clear &= turn.of_stretches(turn.regret) < _MOST_REGRET
    nearest, pace = turn.shares.argmax(0), np.abs(np.gradient(turn.pose.azimuth_deg)) * SEGMENT_RATE
    if not clear.any():
        return Reliability(clear[nearest], pace, np.nan, None)
    azimuth_deg = turn.of_stretches(turn.pose.azimuth_deg)[clear]
    level_db, band_snr = turn.stretches.in_bands(_EDGES)
    misfit, mirrored = _front_and_back(azimuth_deg, level_db[clear], band_snr[clear], turn.ring)
    mirrored &= np.abs(np.cos(np.radians(azimuth_deg))) > _OWN_MIRROR
    ahead = np.zeros(len(clear))
    ahead[clear] = np.cos(np.radians(azimuth_deg)) * np.where(mirrored, -1, 1)
    return Reliability(clear[nearest], pace, misfit, ahead[nearest] if mirrored.any() else None)


def _front_and_back(
    azimuth_deg: Float[np.ndarray, "n"],
    level_db: Float[np.ndarray, "n 2 bands"],
    snr: Float[np.ndarray, "n 2 bands"],
    ring: Ring,
) -> tuple[float, Bool[np.ndarray, "n"]]:
    """Give the levels' misfit, and where they fit better with front and back exchanged.

    Looking left and then right gives the ITDs of a whole turn, but not the pinna's shadow.
    """
    leftward = np.sin(np.radians(azimuth_deg))
    shadow = np.maximum(np.outer(leftward, (-1, 1)), 0)[:, :, None]
    noise_db2 = _NOISE_DB2 * (1 / snr + 1 / snr**2)
    weight = 1 / ((_LISTENERS_DB * (1 + _FAR_EAR * shadow)) ** 2 + noise_db2)
    expected, opposite = (
        banded(along(ring.level_db, one), _EDGES) for one in (azimuth_deg, 180 - azimuth_deg)
    )

    def squared(departure_db: Float[np.ndarray, "n 2 bands"]) -> float:
        return float(np.sum(weight * (departure_db - np.average(departure_db, 0, weight)) ** 2))

    def cost(mirrored: Bool[np.ndarray, "n"]) -> float:
        change = (opposite - expected) * mirrored[:, None, None]
        margin = (2 * _MIRRORED_SHARE - 1) * squared(change) + _MIRRORED_COST * mirrored.any()
        return squared(level_db - expected - change) + margin

    legs = _legs(np.abs(leftward))
    choices = [np.array(one)[legs] for one in itertools.product((False, True), repeat=legs[-1] + 1)]
    return float(np.sqrt(squared(level_db - expected) / level_db.size)), min(choices, key=cost)


def _legs(sideways: Float[np.ndarray, "n"]) -> Int[np.ndarray, "n"]:
    """Give numbers that rise wherever the source has been furthest to one side."""
    labels, count = ndimage.label(sideways > _ABEAM)
    turning = np.ravel(ndimage.maximum_position(sideways, labels, range(1, count + 1)))
    return np.minimum(np.searchsorted(turning, np.arange(len(sideways))), _MAX_LEGS - 1)
