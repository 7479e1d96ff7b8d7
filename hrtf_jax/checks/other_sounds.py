"""This checks for someone who talks through a turn, or another sound that lasts."""

import itertools

import numpy as np
from scipy import ndimage

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, frame_spectra, power_of
from hrtf_jax.findings import SPOILING, Code, warning

_FRAME = 4096
# Low, where both ears together hear a room alike from any direction.
_EDGES = np.rint(np.geomspace(200, 1_600, 7) * _FRAME / SAMPLE_RATE).astype(int)
# The rest were tuned on the validation listeners' turns, with their creaks.
_DECAY, _QUIET, _USUAL = 0.4, 0.05, 0.35  # Per frame; of the mean power; a quantile.
_LASTING_FRAMES, _LOUDER_DB, _LONGEST_S = 15, 6.0, 2.0


def other_sounds(take: Take) -> Suspicion | None:
    """Measure for how long the ears hear far more than the source explains. A creak is brief."""
    if not take.turning:
        return None
    recording, source, _, arrival, *_ = take.signals
    both = np.vstack([source, excerpt(recording, arrival.first, arrival.first + len(source))])
    played, left, right = np.add.reduceat(
        power_of(frame_spectra(both, _FRAME, _FRAME)), _EDGES, -1
    )[..., :-1]
    decaying = itertools.accumulate(played.astype(float), lambda past, now: _DECAY * past + now)
    ringing = np.array(list(decaying)) + _QUIET * played.mean(0) + 1e-20
    ratio_db = 10 * np.log10((left + right) / ringing + 1e-20)
    sounding = (ringing > ringing.mean(0) / 2).any(-1) & (left + right).any(-1)
    if not sounding.any():
        return None
    excess_db = np.mean(np.maximum(ratio_db - np.quantile(ratio_db[sounding], _USUAL, 0), 0), -1)
    louder = ndimage.median_filter(excess_db, _LASTING_FRAMES) > _LOUDER_DB
    seconds = louder.sum() * _FRAME / SAMPLE_RATE
    finding = warning(
        Code.OTHER_SOUNDS,
        f"for {seconds:.0f} s the ears hear much more than the loudspeaker plays, and those "
        "directions are less sure. Record the turn again while no one talks.",
    )
    return Suspicion(Measurement(seconds, 0), _LONGEST_S, finding, explained_by=SPOILING)
