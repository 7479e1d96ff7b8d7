"""This checks for quiet sound that was turned down by noise reduction, or cut out by a gate.

While the source sounds, quiet cells of the spectrogram are then weaker than predicted, or all bands
shut at once. Each band's intervals widen by its loss.
"""

import numpy as np
from jaxtyping import Bool

from hrtf_jax.checks.contract import Measurement, Suspicion, jackknife
from hrtf_jax.checks.evidence.comparison import BandPowers, ComparedTake, grouped, per_bin
from hrtf_jax.findings import JUMP_REMEDY, Code, warning

# Tuned on the validation listeners, with and without the fault.
_ACTIVE = 0.003  # Of the source's mean power in a band.
_FLOOR_SHARE, _LOWEST_FLOOR = 0.1, 3e-5  # The last is of the mean power, since a gate leaves none.
_QUIET_DB, _LOSS_DB = (5, 20), (-6, 10)  # Over the floor; the most that one cell counts for.
_PART_FRAMES, _UNTOUCHED_DB = 16, 2.4
_TOUCHED_DB = 30  # Over the floor, up to which cells may have lost as much.
_SHUT, _SHUT_BY_CHANCE = 0.03, 2  # Of the predicted power, and in frames.
_DOUBT_DB, _DOUBT_SHARE, _GATE_DOUBT_DB = 0.7, 2.0, 8.0


def quiet_sound_lowered(take: ComparedTake) -> Suspicion | None:
    """Look for quiet cells that are weaker than predicted, in power and in the part in step.

    Noise and sway raise the first and lower the second. Only suppression lowers both.
    """
    heard, predicted, shared, _ = take.cells
    floor = np.quantile(heard, _FLOOR_SHARE, 1, keepdims=True)
    floor = np.maximum(floor, _LOWEST_FLOOR * heard.mean(1, keepdims=True))
    level_db = 10 * np.log10(predicted / (floor + 1e-20) + 1e-9)
    quiet = _active(take.cells) & (level_db > _QUIET_DB[0]) & (level_db < _QUIET_DB[1])
    ratios = heard / (predicted + 1e-20), (shared.clip(0) / (predicted + 1e-20)) ** 2
    losses_db = quiet * np.clip(-10 * np.log10(np.stack(ratios) + 1e-9), *_LOSS_DB).mean(0)
    terms = (grouped(one, _PART_FRAMES).sum((0, 2)) for one in (losses_db, quiet))
    if (loss_db := jackknife(np.divide, *terms)) is None:
        return None
    finding = warning(
        Code.NOISE_SUPPRESSION,
        f"quiet sound was turned down by {loss_db.value:.1f} dB or more, which takes level from "
        "the weak bands. Turn off noise reduction and voice enhancement, and record again.",
    )
    shares = np.max(np.sum(predicted * (level_db < _TOUCHED_DB), 1) / (predicted.sum(1) + 1e-20), 0)
    doubt_db = _DOUBT_DB + _DOUBT_SHARE * loss_db.value * per_bin(shares)
    return Suspicion(loss_db, _UNTOUCHED_DB, finding, doubt_db=doubt_db)


def gate(take: ComparedTake) -> Suspicion:
    """Count the frames in which the source sounds, and all bands are shut."""
    active = _active(take.cells)
    heard, predicted = (active * power.sum(0) for power in take.cells[:2])
    total = predicted.sum(0) + 1e-20
    shut = np.sum(heard / total, -1) < _SHUT * np.sum(predicted / total, -1)
    shares = shut @ predicted / total
    finding = warning(
        Code.NOISE_SUPPRESSION,
        f"quiet moments were cut out, and with them up to {shares.max():.1%} of a band's sound. "
        "Turn off the noise gate, and record again.",
    )
    # A gate shuts again and again. A single stretch was muted.
    if shut.any() and np.ptp(np.flatnonzero(shut)) < 2 * shut.sum():
        finding = warning(Code.TIME_JUMP, f"a stretch of the sound is muted. {JUMP_REMEDY}")
    frames = Measurement(shut.sum(), np.sqrt(shut.sum()))
    doubt_db = _GATE_DOUBT_DB * np.sqrt(per_bin(shares))
    return Suspicion(
        frames, _SHUT_BY_CHANCE, finding, doubt_db=doubt_db, explained_by=[Code.TIME_JUMP]
    )


def _active(cells: BandPowers) -> Bool[np.ndarray, "frames bands"]:
    """Where the source is silent, a dry room leaves nothing but the prediction's own error."""
    return cells.played > _ACTIVE * cells.played.mean(0)
