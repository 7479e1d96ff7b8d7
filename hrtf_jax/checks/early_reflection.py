"""This checks for a reflection that came too soon to be told from the HRTF.

One within about 20 taps stays in the estimate as a comb. A later one is mostly removed, but takes
some of the ear's own detail with it. Its surface is the plane half-way between the loudspeaker and
its image, and the warning says how far that must recede.

In a turn, a desk under the loudspeaker puts the same comb into every direction. So a comb's depth
is fitted to the mean level over all directions, under the covariance of listeners and loudspeakers.
Most of that evidence comes from below 5 kHz, where ears are alike.
"""

import numpy as np
from jaxtyping import Float

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import FittedTake
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE, SPEED_OF_SOUND, band
from hrtf_jax.dsp.directions import as_left_ears, to_vectors
from hrtf_jax.dsp.filtering import bell
from hrtf_jax.dsp.harmonics import harmonics
from hrtf_jax.findings import Code, warning
from hrtf_jax.prior.population import ORDER
from hrtf_jax.turns.estimate import MeasuredTurn

Vector = Float[np.ndarray, "3"]

# Tuned on the validation listeners and the live takes, in standard errors of the comb's depth.
_OF_HEADS, _OF_SHOULDERS, _SHOULDER_TAPS = 2.0, 5.0, 20
_SHORTEST_TAPS = 5.75  # A shorter one's comb is too like a loudspeaker's colour to warn of.
# Tuned on the validation listeners, in furnished rooms and in the paper's, and on the live takes.
_STRONG, _NEAR_TAPS, _CLEAR_SNR, _UNSURE_DB = 0.22, 40, 30, 1.4
_SHARP_HZ = 12_000  # In a narrower band, a loudspeaker's own ringing passes for a reflection.
_HARMLESS_PATH_M = 0.85  # Beyond the direct sound's, which is 2.5 ms.
_DISTANCE_M = 1.2  # The loudspeaker's usual one. A take does not tell.
# A direct sound that is not where it was expected looks like a reflection.
_OF_ANOTHER_DIRECTION = (Code.TWO_LOUDSPEAKERS, Code.WRONG_DIRECTION, Code.SWAPPED_CHANNELS)
_SURFACES = {
    "a desk, a table or the floor below": (0, 0, -1),
    "a shelf or the ceiling above": (0, 0, 1),
    "a chair's back or a wall behind the head": (-1, 0, 0),
    "a screen or a wall in front": (1, 0, 0),
    "a wall or a cupboard on the left": (0, 1, 0),
    "a wall or a cupboard on the right": (0, -1, 0),
}
# Tuned on the rings of 216 training and validation listeners, with and without a desk.
_COMB_TAPS, _COMB_BAND = np.arange(4, 40, 0.25), band(500, 15_000) > 0
_HZ = FREQUENCIES_HZ[_COMB_BAND]
_BEAMING_HZ = 12_000  # Above it, a loudspeaker sends little towards the desk.
_RESONANCE_DB, _CALIBRATED_DB, _RESONANCE_OCTAVES = 2.5, 1.0, 0.3  # Of a loudspeaker.
_TILT_DB, _TILT_HZ = 6.0, 8_000
_ERROR_SHARE = 0.25  # Of a direction's variance, which the mean of all directions keeps.
_UNDERSTATED, _HARMLESS_DB = 1.2, 0.3


def early_reflection(take: FittedTake) -> Suspicion | None:
    """Look for a comb of notches, unless the method's model of the room holds it anyway."""
    delay, evidence, _, fitted, _ = take.fit.echo
    if delay < _SHORTEST_TAPS:
        return None
    limit = -np.inf if fitted else _OF_HEADS if delay < _SHOULDER_TAPS else _OF_SHOULDERS
    return _suspicion(Measurement(float(evidence), 1), limit, float(delay))


def near_surface(take: FittedTake) -> Suspicion | None:
    """Look for an early reflection in the model of the room that leaves it unsure of the ears.

    Only bins that stand well out of the noise count, since in those the doubt is the room's.
    """
    if take.task.bandwidth_hz <= _SHARP_HZ:
        return None
    fit, surface = take.fit, take.fit.echo.surface
    clear = (np.asarray(fit.snr) > _CLEAR_SNR) & _COMB_BAND
    if surface is None or surface.share < _STRONG or surface.delay > _NEAR_TAPS or not clear.any():
        return None
    variance = np.square(fit.uncertainty_db)[:, clear].mean() - np.square(fit.level_uncertainty_db)  # type: ignore[arg-type]
    sides = to_vectors(take.task.direction), np.asarray(surface.towards)
    doubt_db = Measurement(float(np.sqrt(variance)), 0)
    return _suspicion(doubt_db, _UNSURE_DB, float(surface.delay), sides)


def early_reflection_in_turn(turn: MeasuredTurn) -> Suspicion | None:
    """Name a reflection that the estimator found, and that even its shortest window lets in."""
    delay = turn.by_direction.early_echo
    return _suspicion(Measurement(delay, 0), 0, delay) if delay else None


def comb_in_turn(turn: MeasuredTurn) -> Suspicion:
    """Look for the ripple that a sooner reflection, as from a desk, puts into every direction.

    Its depth is fitted by generalised least squares, so that bands in which ears differ say little.
    """
    level_db = np.average(turn.departure_db, (0, 1), turn.weight)[_COMB_BAND]
    combs = np.cos(2 * np.pi * np.outer(_HZ / SAMPLE_RATE, _COMB_TAPS))
    combs /= 1 + (_HZ[:, None] / _BEAMING_HZ) ** 2
    filters = np.linalg.solve(_covariance_without_comb(turn), combs)
    precision = np.sum(filters * combs, 0)
    depths = map(Measurement, level_db @ filters / precision, _UNDERSTATED * precision**-0.5)
    depth, taps = max(zip(depths, _COMB_TAPS, strict=True), key=lambda one: one[0].at_least())
    return _suspicion(depth, _HARMLESS_DB, taps)


def _covariance_without_comb(turn: MeasuredTurn) -> Float[np.ndarray, "bins bins"]:
    """Give the covariance of a turn's shared level: the listener's, the equipment's and error."""
    directions = turn.by_direction.grid.centres[turn.kept]
    basis = harmonics(as_left_ears(directions).reshape(-1, 3), ORDER).mean(0)
    listeners_db = (basis.astype(np.float32) @ turn.population.deviations_db)[:, _COMB_BAND]
    resonance_db = _CALIBRATED_DB if "loudspeaker" in turn.calibrated else _RESONANCE_DB
    equipment = resonance_db**2 * bell(np.log2(_HZ) / _RESONANCE_OCTAVES)
    equipment += _TILT_DB**2 * bell(_HZ / _TILT_HZ)
    error = _ERROR_SHARE * (1 / turn.weight.mean((0, 1)) - 1)[_COMB_BAND]
    return listeners_db.T @ listeners_db + equipment + np.diag(error)


def _suspicion(
    measured: Measurement, limit: float, taps: float, sides: tuple[Vector, Vector] | None = None
) -> Suspicion:
    """`sides` are where the direct sound and the reflection come from, if that is known."""
    path_m = SPEED_OF_SOUND * taps / SAMPLE_RATE
    if sides is None:
        rise = np.arccos(_DISTANCE_M / (_DISTANCE_M + path_m))
        surface = "most likely off a desk, the floor or the ceiling"
        _, further_m = _mirror(path_m, *to_vectors([(0, 0), (0, np.degrees(rise))]))
    else:
        normal, further_m = _mirror(path_m, *sides)
        surface = "probably off " + max(_SURFACES, key=lambda name: normal @ _SURFACES[name])
    finding = warning(
        Code.EARLY_REFLECTION,
        f"one seems to follow the direct sound by {1000 * taps / SAMPLE_RATE:.2f} ms, on a path "
        f"only {100 * path_m:.0f} cm longer, {surface}. It cannot be told from the ears' own "
        f"sound. Move the head and the loudspeaker {10 * np.ceil(10 * further_m):.0f} cm further "
        "from that surface, or take it away.",
    )
    return Suspicion(measured, limit, finding, explained_by=_OF_ANOTHER_DIRECTION)


def _mirror(path_m: float, direct: Vector, reflected: Vector) -> tuple[Vector, float]:
    """Give the normal of the plane that reflects so, and how far it must recede to do no harm.

    The plane lies half-way between the loudspeaker and its image, which moves twice as far.
    """
    image = (_DISTANCE_M + path_m) * reflected
    normal = image - _DISTANCE_M * direct
    normal /= np.linalg.norm(normal)
    along = image @ normal
    beyond = (_DISTANCE_M + _HARMLESS_PATH_M) ** 2 - image @ image
    return normal, (np.sqrt(along**2 + beyond) - along) / 2
