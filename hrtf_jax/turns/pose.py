"""This fits the head's pose through a turn to its cues, by Gauss-Newton steps.

The unknowns are the knots of a spline through the azimuth, a change of the elevation and the pitch.

The pace is almost free, so pushes and rests are followed: by the ITD in front and behind, and by
the levels at the sides. The pitch is drawn towards level, since listeners' own ears are tilted by
about 4°. The fitted elevation serves only to correct a wrong one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Which imports its interpolate on first use, so that a still take does without.
from jaxtyping import Float
from scipy import linalg, sparse

from hrtf_jax.dsp.directions import MAX_TURN_ELEVATION_DEG, ring, tilted, wrapped
from hrtf_jax.estimation.delay.segments import SEGMENT_RATE
from hrtf_jax.turns.cues import Cues

Curve = Float[sparse.csr_array, "segments knots"]
State = Float[np.ndarray, "unknowns"]

_KNOT_SEGMENTS, _MOST_KNOTS = 3, 400
_ELEVATIONS_DEG = np.linspace(-MAX_TURN_ELEVATION_DEG, MAX_TURN_ELEVATION_DEG, 17)
_TABLE_DEG, _TILT_DEG, _NUDGE_DEG = np.arange(0, 361, 5), 2.0, 0.1  # For values and slopes.
# The rest were tuned on the validation listeners of three laboratories.
_STEPS, _FREEDOM = 4, 4  # The second is of the residuals' Student's t.
_START_DEG, _ELEVATION_DEG, _PITCH_DEG = 2.0, 4.0, 4.5
_PUSH_DEG_PER_S2 = 250.0  # The cues say so much that any stiffer pace does harm.
# For another elevation. Where the stated one was right, they reached 30, and 20 degrees off, 55.
CLEAR_NATS, _RIVAL_DEG = 40.0, 20


class Pose(NamedTuple):
    """The source goes round a ring, which a head that is lowered by `pitch_deg` sees tilted."""

    azimuth_deg: Float[np.ndarray, "segments"]  # On the ring. It may pass 0 and 360.
    elevation_deg: float
    pitch_deg: float
    elsewhere_nats: float = 0.0  # By which the levels fit another elevation than the stated one.


class _Own(NamedTuple):
    """This is the listener's own part of some cues."""

    weights: Float[np.ndarray, "terms"]
    misfit: Float[np.ndarray, "rows"]  # What is left of each value, squared, over its variance.


class _Quadratic(NamedTuple):
    """This is a log-likelihood about a state, with the listener's own part integrated out."""

    information: Float[np.ndarray, "unknowns unknowns"]
    gradient: State
    own_after: Callable[[State], _Own]  # Given a step.


def likeliest_elevation(
    cues: Cues, azimuth_deg: Float[np.ndarray, "segments"], stated_deg: float
) -> tuple[float, float]:
    """Keep the stated one unless another is clearly likelier, and give the nats by which it is.

    They are tried far apart, since a notch that is far off gives a step no direction. Ears that are
    like no others say little: the nats are scaled by the least misfit, and the best must also stand
    out from those on the way to it.
    """
    at, tried = cues.shares @ azimuth_deg, np.append(stated_deg, _ELEVATIONS_DEG)
    expected = np.stack([cues.expected(ring(at, one)).ravel() for one in tried], -1)
    root = sparse.diags_array(cues.variance.ravel() ** -0.5)
    missed = root @ (cues.values.reshape(-1, 1) - expected)
    explained, _ = _explained(cues, root @ cues.own(at), missed)
    misfits = np.sum(missed**2, 0) - np.sum(explained**2, 0)
    count = np.sum(cues.variance.min() / cues.variance)  # Of values, if all were the surest.
    best_deg, behind = tried[misfits.argmin()], count / 2 * np.log(misfits / misfits.min())
    on_the_way = (tried - best_deg) * np.sign(stated_deg - best_deg) > _RIVAL_DEG
    nats = float(behind[on_the_way].min(initial=behind[0]))
    return float(best_deg) if nats > CLEAR_NATS else stated_deg, nats


def fit_pose(
    evidence: Sequence[Cues],
    azimuth_deg: Float[np.ndarray, "segments"],
    elevation_deg: float,
    start_deg: float,
) -> Pose:
    """Fit from a path within some 20 degrees. `start_deg` is the stated azimuth at first."""
    curve, bends = _spline(len(azimuth_deg))
    knots = np.linalg.solve(curve.T @ curve + 1e-3 * bends.T @ bends, curve.T @ azimuth_deg)
    state = np.append(knots, [0, 0])
    held = linalg.block_diag(np.vstack([bends, curve[[0]].toarray()]), np.eye(2))
    models = [(cues, _mean_about(cues, elevation_deg)) for cues in evidence]
    owns = [_own_part(cues, mean, azimuth_deg) for cues, mean in models]
    for _ in range(_STEPS):
        missed, variance = held @ state, np.ones(len(held))
        missed[-3] = wrapped(missed[-3] - start_deg)
        # With heavy tails, since some people begin elsewhere, and some look at the floor.
        variance[-3:] = np.square([_START_DEG, _ELEVATION_DEG, _PITCH_DEG]) + missed[-3:] ** 2 / 2
        parts = [
            _linearised(*one, own, curve, state) for one, own in zip(models, owns, strict=True)
        ]
        information = held.T / variance @ held + sum(one.information for one in parts)
        gradient = sum(one.gradient for one in parts) - held.T @ (missed / variance)
        step = np.linalg.solve(information, gradient)
        state, owns = state + step, [one.own_after(step) for one in parts]
    higher_deg, pitch_deg = state[-2:].tolist()
    return Pose(curve @ state[:-2], elevation_deg + higher_deg, pitch_deg)


def _spline(segments: int) -> tuple[Curve, Float[np.ndarray, "knots-2 knots"]]:
    """Map a cubic spline's knots to its values, and to its acceleration over that of a push."""
    step = max(_KNOT_SEGMENTS, -(-segments // _MOST_KNOTS))
    knots = step * np.arange(-3.0, segments // step + 5)
    curve = scipy.interpolate.BSpline.design_matrix(np.arange(float(segments)), knots, 3)
    bends = np.diff(np.eye(curve.shape[1]), 2, 0)
    return curve, bends * (SEGMENT_RATE / step) ** 2 / _PUSH_DEG_PER_S2


def _mean_about(cues: Cues, elevation_deg: float) -> "scipy.interpolate.CubicSpline":
    """Map azimuths to (3, channels, n): the mean values, and their slopes by the two tilts."""
    here, *moved = (
        cues.expected(tilted(ring(_TABLE_DEG, elevation_deg + higher), pitch))
        for higher, pitch in _TILT_DEG * np.eye(3, 2, -1)
    )
    table = np.stack([here, *(np.array(moved) - here) / _TILT_DEG])
    table[..., -1] = table[..., 0]
    return scipy.interpolate.CubicSpline(_TABLE_DEG, table, -1, "periodic")


def _own_part(
    cues: Cues, mean: "scipy.interpolate.CubicSpline", azimuth_deg: Float[np.ndarray, "segments"]
) -> _Own:
    at, root = cues.shares @ azimuth_deg, sparse.diags_array(cues.variance.ravel() ** -0.5)
    missed, own = root @ (cues.values - mean(at)[0]).ravel(), root @ cues.own(at)
    explained, factor = _explained(cues, own, missed[:, None])
    weights = linalg.solve_triangular(factor, explained[:, 0], check_finite=False)
    return _Own(weights, (missed - own @ weights) ** 2)


def _linearised(
    cues: Cues, mean: "scipy.interpolate.CubicSpline", listener: _Own, curve: Curve, state: State
) -> _Quadratic:
    """Values that the step before left far off count for less."""
    at_points = cues.shares @ curve
    at, tilts = at_points @ state[:-2], np.append(1, state[-2:])
    table, own = mean(at).reshape(3, -1), cues.own(at)
    slope = tilts @ mean(at, 1).reshape(3, -1)
    slope += (cues.own(at + _NUDGE_DEG) - own) @ listener.weights / _NUDGE_DEG
    by_knots = sparse.diags_array(slope) @ sparse.vstack([at_points] * len(cues.values))
    missed = cues.values.ravel() - tilts @ table
    columns = sparse.hstack([by_knots, np.column_stack([*table[1:], missed])], "csr")
    trust = (_FREEDOM + 1) / (_FREEDOM + listener.misfit)
    root = sparse.diags_array(np.sqrt(trust / cues.variance.ravel()))
    white = root @ columns
    explained, factor = _explained(cues, root @ own, white)
    products = (white.T @ white).toarray() - explained.T @ explained

    def own_after(step: State) -> _Own:
        left = np.append(-step, 1)
        weights = linalg.solve_triangular(factor, explained @ left, check_finite=False)
        return _Own(weights, (columns @ left - own @ weights) ** 2 / cues.variance.ravel())

    return _Quadratic(products[:-1, :-1], products[:-1, -1], own_after)


def _explained(
    cues: Cues, own: Float[sparse.csr_array, "rows terms"], columns: Float[np.ndarray, "rows k"]
) -> tuple[Float[np.ndarray, "terms k"], Float[np.ndarray, "terms terms"]]:
    """Give what the listener's own part explains of each column, and its precision's root."""
    factor = linalg.cholesky(own.T @ own + cues.precision, check_finite=False)
    projected = sparse.csr_array(own.T @ columns).toarray()
    return linalg.solve_triangular(factor, projected, "T", check_finite=False), factor
