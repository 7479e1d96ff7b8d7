"""This finds a microphone that moved between two turns, by the colour between the ears.

Over a whole turn, one ear's colour against the other's is that of the microphones where they sit,
whatever the elevation and the loudspeaker. Only in the treble do a listener's rings differ in it.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, band
from hrtf_jax.prior.population import Population, mean_levels
from hrtf_jax.turns.result import TurnEstimate

MOVED = "a microphone seems to have moved"
# The rest were tuned on the faultless turns of the validation listeners.
_FEWEST_DIRECTIONS, _SMOOTHING_BINS, _LISTENERS_DB = 30, 4, 2.0
_GAIN_BAND, _JUDGED = band(500, 2_500), band(2_500, 14_000)
_SCATTER_DB = np.interp(FREQUENCIES_HZ, (2_500, 5_500, 7_500), (0.35, 0.8, 2.3))
_CLEAR_SCATTERS = 4


def slipped_microphones(population: Population, turns: Mapping[str, TurnEstimate]) -> list[str]:
    """Warn of the turn that is least like the others, if it is clearly so."""
    whole = {
        name: one for name, one in turns.items() if len(one.azimuths_deg) >= _FEWEST_DIRECTIONS
    }
    if (count := len(whole)) < 2:
        return []
    colours_db = np.array([_between_ears_db(population, one) for one in whole.values()])
    apart_db = np.abs(colours_db - colours_db.mean(0)) * count / (count - 1)
    scatters = _JUDGED * apart_db / _SCATTER_DB
    turn, at = np.unravel_index(scatters.argmax(), scatters.shape)
    message = (
        f"{list(whole)[turn]} differs from the other turns by {apart_db[turn, at]:.0f} dB between "
        f"the ears at {FREQUENCIES_HZ[at] / 1000:.0f} kHz: {MOVED}. Seat both firmly, and record "
        "all the turns again without touching them."
    )
    return [message] * bool(scatters.max() > _CLEAR_SCATTERS)


def _between_ears_db(population: Population, turn: TurnEstimate) -> Float[np.ndarray, "bins"]:
    departure_db = turn.level_db - mean_levels(population, turn.directions)
    left, right = np.average(departure_db, 0, 1 / (_LISTENERS_DB**2 + turn.uncertainty_db**2))
    return ndimage.gaussian_filter1d(
        left - right - np.mean((left - right)[_GAIN_BAND]), _SMOOTHING_BINS
    )
