"""This finds which moments of a moving head to believe, by what the search did not look at.

Looking left and then right gives the same ITDs as a whole turn. So each leg from side to side is
also tried with front and back exchanged, and judged on each ear's levels.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage

from hrtf_jax.dsp.conventions import band
from hrtf_jax.dsp.directions import normalised
from hrtf_jax.estimation.delay.segments import SEGMENT_RATE
from hrtf_jax.findings import Code, refuse_unless
from hrtf_jax.prior.population import Population, mean_levels
from hrtf_jax.turns.hearing import Followed, Heard
from hrtf_jax.turns.pooling import banded
from hrtf_jax.turns.ring import Ring, along

# Chosen, then checked on the validation listeners.
_CUE_BAND = band(500, 4_000)
_LEAST_SNR, _SNR_STRETCHES = 8.0, 3  # In that band of the better ear. Noise alone gives about 0.
_LEAST_HEARD_S = 1.0
FASTEST_DEG_PER_S = 100.0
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
    heard: Bool[np.ndarray, "segments"]  # The direct sound stands out, from the direction found.
    pace: Float[np.ndarray, "segments"]  # In degrees a second.
    misfit: float  # Of the levels without their colour, in deviations between listeners.
    tracked: Bool[np.ndarray, "segments"] | bool = True  # Where a tracker's log holds.

    @property
    def used(self) -> Bool[np.ndarray, "segments"]:
        return self.heard & self.tracked & (self.pace < FASTEST_DEG_PER_S)


def clear_stretches(heard: Heard) -> Bool[np.ndarray, "stretches"]:
    """Mark those in which the direct sound stands out."""
    power, error = np.abs(heard.stretches.spectra) ** 2, np.asarray(heard.stretches.variance)
    snr = np.mean(np.minimum(power / error, 100)[..., _CUE_BAND], -1).max(-1) - 1
    return ndimage.median_filter(snr, _SNR_STRETCHES, mode="nearest") > _LEAST_SNR


def require_heard(heard: Bool[np.ndarray, "segments"]) -> None:
    refuse_unless(
        heard.sum() > _LEAST_HEARD_S * SEGMENT_RATE,
        Code.TURN_NOT_FOLLOWED,
        "recording",
        "the direct sound does not stand out of the room and the noise. Play louder, sit "
        "within 2 m of the loudspeaker, and turn slowly.",
    )


def reliability_of(
    turn: Followed,
    clear: Bool[np.ndarray, "stretches"],
    population: Population,
    tracked: Bool[np.ndarray, "segments"] | bool = True,
) -> Reliability:
    heard, misfit = turn.heard, np.nan
    if (judged := clear & (heard.shares @ np.broadcast_to(tracked, len(turn.pace)) > 0.5)).any():
        directions = normalised(heard.shares @ turn.directions)[judged]
        level_db, weight = _weighted_levels(heard, judged, directions[:, 1])
        departure_db = level_db - banded(mean_levels(population, directions), _EDGES)
        misfit = np.sqrt(_squared(departure_db, weight) / level_db.size)
    return Reliability(heard.at_segments(clear), turn.pace, float(misfit), tracked)


def sides_by_levels(
    heard: Heard,
    clear: Bool[np.ndarray, "stretches"],
    azimuth_deg: Float[np.ndarray, "segments"],
    ring: Ring,
) -> Float[np.ndarray, "segments"] | None:
    """Say where the source is ahead (1) and behind (-1), if the levels contradict a turn's track.

    Looking left and then right gives the ITDs of a whole turn, but not the pinna's shadow.
    """
    if not clear.any():
        return None
    azimuth_deg = (heard.shares @ azimuth_deg)[clear]
    forward, leftward = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    level_db, weight = _weighted_levels(heard, clear, leftward)
    expected, opposite = (
        banded(along(ring.level_db, one), _EDGES) for one in (azimuth_deg, 180 - azimuth_deg)
    )

    def cost(mirrored: Bool[np.ndarray, "n"]) -> float:
        change = (opposite - expected) * mirrored[:, None, None]
        margin = (2 * _MIRRORED_SHARE - 1) * _squared(change, weight)
        margin += _MIRRORED_COST * mirrored.any()
        return _squared(level_db - expected - change, weight) + margin

    legs = _legs(np.abs(leftward))
    choices = [np.array(one)[legs] for one in itertools.product((False, True), repeat=legs[-1] + 1)]
    mirrored = min(choices, key=cost) & (np.abs(forward) > _OWN_MIRROR)
    ahead = np.zeros(len(clear))
    ahead[clear] = forward * np.where(mirrored, -1, 1)
    return heard.at_segments(ahead) if mirrored.any() else None


def _weighted_levels(
    heard: Heard, chosen: Bool[np.ndarray, "stretches"], leftward: Float[np.ndarray, "n"]
) -> tuple[Float[np.ndarray, "n 2 bands"], Float[np.ndarray, "n 2 bands"]]:
    level_db, snr = (one[chosen] for one in heard.stretches.in_bands(_EDGES))
    shadow = np.maximum(np.outer(leftward, (-1, 1)), 0)[:, :, None]
    noise_db2 = _NOISE_DB2 * (1 / snr + 1 / snr**2)
    return level_db, 1 / ((_LISTENERS_DB * (1 + _FAR_EAR * shadow)) ** 2 + noise_db2)


def _squared(
    departure_db: Float[np.ndarray, "n 2 bands"], weight: Float[np.ndarray, "n 2 bands"]
) -> float:
    return float(np.sum(weight * (departure_db - np.average(departure_db, 0, weight)) ** 2))


def _legs(sideways: Float[np.ndarray, "n"]) -> Int[np.ndarray, "n"]:
    """Give numbers that rise wherever the source has been furthest to one side."""
    labels, count = ndimage.label(sideways > _ABEAM)
    turning = np.ravel(ndimage.maximum_position(sideways, labels, range(1, count + 1)))
    return np.minimum(np.searchsorted(turning, np.arange(len(sideways))), _MAX_LEGS - 1)
