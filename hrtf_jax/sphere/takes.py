"""This gives one listener's estimates, still and turning, as levels and ITDs at directions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.alignment import correlation_itd_us, equivalent_itd
from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, SAMPLE_RATE, band, decibels
from hrtf_jax.dsp.directions import Direction, to_vectors
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.findings import DISQUALIFYING
from hrtf_jax.prior.population import Population, mean_levels
from hrtf_jax.sphere.delays import azimuth_corrections
from hrtf_jax.sphere.loudspeaker import loudspeaker_db
from hrtf_jax.sphere.magnitudes import MeasuredLevels
from hrtf_jax.turns.result import TurnEstimate

Take = Estimate | TurnEstimate
Takes = dict[str, Take]

_UNSTATED_UNCERTAINTY_DB = 2.5  # For the methods that give none.
_CORRELATION_OVER_ONSETS = 1.09  # The ratio of these two ITDs, on the validation listeners.
# Below this, heads are all alike, so whatever all directions lack is the loudspeaker's loss.
_BASS = ramp(FREQUENCIES_HZ, 700, 350)
_MIDRANGE = band(700, 4_000)
_LOST_BASS_DB = 3.0  # At 172 Hz. The databases' own equipment stays within 2.5.


def usable(estimates: Mapping[str, Take | Failure]) -> tuple[Takes, list[str]]:
    """Give the takes that can be used, and a warning for each of the others."""
    used, warnings = {}, []
    for name, one in estimates.items():
        if isinstance(one, Failure):
            warnings.append(f"{name} was left out: {one.message}")
        elif reasons := [found for found in one.findings if found.code in DISQUALIFYING]:
            warnings.append(f"{name} was left out. {reasons[0].message}")
        else:
            used[name] = one
    return used, warnings


def directions_of(takes: Takes) -> Float[np.ndarray, "n 3"]:
    return np.vstack(
        [
            one.directions if isinstance(one, TurnEstimate) else to_vectors(one.direction)
            for one in takes.values()
        ]
    )


def itds_of(takes: Takes) -> Float[np.ndarray, "n"]:
    """Give the takes' ITDs, in samples."""
    return np.hstack(
        [
            one.itds_us * SAMPLE_RATE / 1e6
            if isinstance(one, TurnEstimate)
            else equivalent_itd(_hrirs(one)[None])
            for one in takes.values()
        ]
    )


def with_corrected_azimuths(population: Population, takes: Takes) -> tuple[Takes, dict[str, str]]:
    """A still take's typed azimuth gives way to its ITD, where the others show the head's size."""
    owners, still = _owners(takes)
    # An onset can be some samples off in one ear, which would pass for a wrong azimuth.
    itds_us = np.hstack([correlation_itd_us(_hrirs(one)) for one in takes.values()])
    itds = itds_us * SAMPLE_RATE / 1e6 / _CORRELATION_OVER_ONSETS
    stated = [one.direction for one in takes.values() if isinstance(one, Estimate)]
    tolerances_deg = np.array([one.tolerance_deg for one in stated])
    corrections = azimuth_corrections(population, directions_of(takes), itds, still, tolerances_deg)
    corrected, warnings = dict(takes), {}
    for row in np.flatnonzero(corrections):
        name, one = list(takes.items())[owners[row]]
        assert isinstance(one, Estimate)
        typed, elevation = one.direction
        azimuth = round(typed + corrections[row]) % 360
        corrected[name] = replace(one, direction=Direction(azimuth, elevation))
        warnings[name] = (
            f"{name} was taken to be at azimuth {azimuth}, and not {typed:g}, by the time between "
            "its ears."
        )
    return corrected, warnings


def measured_levels(population: Population, takes: Takes) -> MeasuredLevels:
    """Gather the takes' levels, without the colour of a loudspeaker that was not calibrated."""
    owners, still = _owners(takes)
    level_db, uncertainty_db = map(np.concatenate, zip(*map(_levels, takes.values()), strict=True))
    directions = directions_of(takes)
    departure_db = level_db - mean_levels(population, directions)
    # A turn's own window shapes its bass, and the still takes share their loudspeaker.
    groups = np.where(still, -1, owners)
    for group in np.unique(groups):
        rows = groups == group
        shared_db = np.average(departure_db[rows], (0, 1), 1 / (1 + uncertainty_db[rows] ** 2))
        lost_db = np.median(shared_db[_MIDRANGE]) - shared_db
        if group >= 0 or lost_db[1] > _LOST_BASS_DB:
            level_db[rows] += _BASS * lost_db
    levels = MeasuredLevels(directions, level_db, uncertainty_db, owners)
    coloured = np.array(["loudspeaker" not in one.calibrated for one in takes.values()])[owners]
    if coloured.any():
        level_db[coloured] -= loudspeaker_db(population, levels.rows(coloured))
    return levels


def _owners(takes: Takes) -> tuple[np.ndarray, np.ndarray]:
    """Give for each direction the number of its take, and whether that is a still one."""
    counts = [len(one.directions) if isinstance(one, TurnEstimate) else 1 for one in takes.values()]
    still = [isinstance(one, Estimate) for one in takes.values()]
    return np.repeat(np.arange(len(counts)), counts), np.repeat(still, counts)


def _levels(take: Take) -> Float[np.ndarray, "2 n 2 bins"]:
    """Give the takes' levels, and their uncertainties."""
    if isinstance(take, TurnEstimate):
        return np.stack([take.level_db, take.uncertainty_db])
    unstated = np.full((2, BINS), _UNSTATED_UNCERTAINTY_DB)
    uncertainty_db = unstated if take.uncertainty_db is None else take.uncertainty_db
    return np.stack([decibels(take.hrtf), uncertainty_db])[:, None]


def _hrirs(take: Take) -> Float[np.ndarray, "*n 2 taps"]:
    hrirs = take.responses.hrirs if isinstance(take, TurnEstimate) else take.hrir
    return resample_response(hrirs, take.sample_rate, SAMPLE_RATE)
