"""A placement takes a log to the source's direction, and is fitted by Gauss-Newton steps.

The unknowns are the log's offset and rate, the sensor's rotation on the head, and the source's
azimuth and elevation in the tracker's world. Those two wander, since a tracker's heading drifts.

The ears' shared delay gives the levers of the neck and the chair, and so the head's travel, which
would otherwise cost 3°.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg
from scipy.spatial.transform import Rotation

from hrtf_jax.dsp.directions import normalised, ring, to_degrees
from hrtf_jax.turns.sectors import DISTANCE
from hrtf_jax.turns.tracked.cues import Directions, TimedCues, explained, robustly_explained
from hrtf_jax.turns.tracked.readings import Reading, Rotations
from hrtf_jax.turns.tracked.search import Match

Times = Float[np.ndarray, "points"]
Quadratic = tuple[Float[np.ndarray, "unknowns unknowns"], Float[np.ndarray, "unknowns"]]

_KNOT_S = 30.0
_OF_SENSOR = 5  # The unknowns that come before the source's.
_PACE_S = 0.1  # On either side, over which the head's pace is taken.
_AXES, _OVER = np.eye(3), np.diag([1.0, -1, -1])
# The rest were tuned on the validation listeners of three laboratories. They are deviations.
_DRIFT_DEG, _BEND_DEG, _RISE_DEG = 8.0, 1.0, 0.3  # Per knot: of the heading, its change, the tilt.
_UPRIGHT_DEG, _FREEDOM = 3.0, 4  # The second is of the start's Student's t.
_LEVER_RIDGE, _STEPS = 1e-3, 3
_STEP_S, _STEP_RATE, _STEP_RAD = 0.3, 0.01, 0.3  # Of one step, where the cues say little.


class _Pair(NamedTuple):
    seen: Float[np.ndarray, "3"]
    stated: Float[np.ndarray, "3"]
    variance: float


class Start(NamedTuple):
    """At these times the head is upright, and has the source in about this direction."""

    time_s: Times
    direction: Float[np.ndarray, "3"]
    deviation_deg: float

    def pairs(self, placement: "Placement") -> tuple[_Pair, _Pair]:
        """Give the source's direction and the vertical, as the head sees them and as it should."""
        both = [placement.directions(self.time_s), placement.head(self.time_s)[:, 2]]
        seen, up = normalised(np.median(both, 1))
        variance, more = np.radians([self.deviation_deg, _UPRIGHT_DEG]) ** 2
        return _Pair(seen, self.direction, variance), _Pair(up, _AXES[2], variance + more)


class Placement(NamedTuple):
    reading: Reading  # In a world whose third axis is the vertical.
    offset_s: float
    rate: float
    mount: Float[np.ndarray, "3 3"]  # From the head's frame to the sensor's.
    source_deg: Float[np.ndarray, "2 knots"]  # Its azimuth and elevation in that world.
    # The head's offset from its mean place, over the source's: at these times, and in that world.
    travel: tuple[Times, Float[np.ndarray, "points 3"]] = np.zeros(1), np.zeros((1, 3))

    def known(self, time_s: Times) -> np.ndarray:
        return self.reading.known(self.offset_s + self.rate * time_s)

    def head(self, time_s: Times) -> Rotations:
        """Give the rotations from the head's frame to the world's."""
        return self.reading.at(self.offset_s + self.rate * time_s) @ self.mount

    def source(self, time_s: Times) -> Directions:
        return ring(*self.source_deg @ self.knots(time_s).T)

    def directions(self, time_s: Times) -> Directions:
        known_s, travelled = self.travel
        moved = np.transpose([np.interp(time_s, known_s, one) for one in travelled.T])
        return normalised(np.vecmat(self.source(time_s) - moved, self.head(time_s)))

    def spin(self, time_s: Times) -> Float[np.ndarray, "points 3"]:
        """Give how fast the head turns about its own axes, in radians a second."""
        change = self.head(time_s - _PACE_S).mT @ self.head(time_s + _PACE_S)
        return (change - change.mT)[:, [2, 0, 1], [1, 2, 0]] / (4 * _PACE_S)

    @property
    def drift_deg_per_min(self) -> float:
        return float(np.abs(np.diff(self.source_deg[0]).mean()) * 60 / _KNOT_S)

    def pitched(self, degrees: float) -> "Placement":
        """Turn the sensor about the ears' axis, which leaves every ITD nearly as it was."""
        turn = Rotation.from_rotvec(degrees * _AXES[1], degrees=True)
        return self._replace(mount=self.mount @ turn.as_matrix())

    def mirrored(self) -> "Placement":
        """Exchange front and back, as the other handedness does. That too leaves the ITDs."""
        source_deg = self.source_deg * [[1], [-1]] + [[180], [0]]
        return self._replace(mount=self.mount @ _OVER, source_deg=source_deg)

    def upright(self, time_s: Times) -> "Placement":
        """Turn the world over if the head hangs in it. No direction changes."""
        if self.head(time_s)[:, 2, 2].mean() > 0:
            return self
        reading = self.reading._replace(rotations=_OVER @ self.reading.rotations)
        return self._replace(reading=reading, source_deg=-self.source_deg)

    def turns(self, time_s: Times) -> Float[np.ndarray, "points 3 unknowns"]:
        """Give the turn of the head about its own axes that each unknown amounts to."""
        head, knots, spin = self.head(time_s), self.knots(time_s), self.spin(time_s) / self.rate
        sideways = normalised(np.cross(_AXES[2], self.source(time_s)))
        columns = [
            spin[..., None] * np.vander(time_s, 2, increasing=True)[:, None],
            np.broadcast_to(_AXES, head.shape),
            -head[:, 2, :, None] * knots[:, None],
            np.vecmat(sideways, head)[..., None] * knots[:, None],
        ]
        return np.concatenate(columns, -1)

    def after(self, step: Float[np.ndarray, "unknowns"]) -> "Placement":
        return self._replace(
            offset_s=self.offset_s + step[0],
            rate=self.rate + step[1],
            mount=self.mount @ Rotation.from_rotvec(step[2:_OF_SENSOR]).as_matrix(),
            source_deg=self.source_deg + np.degrees(step[_OF_SENSOR:]).reshape(2, -1),
        )

    def knots(self, time_s: Times) -> Float[np.ndarray, "points knots"]:
        away = time_s[:, None] / _KNOT_S - np.arange(self.source_deg.shape[1])
        return np.maximum(1 - np.abs(away), 0)


def placement_of(match: Match, time_s: Times) -> Placement:
    """Place a match with the head upright on average at these times, which span the take."""
    rotations = match.reading.at(match.offset_s + match.rate * time_s)
    # The ears' axis stays level more than it stays anything else.
    axes = np.linalg.svd(rotations @ match.ear, full_matrices=False).Vh
    axes[0] *= np.linalg.det(axes)
    ahead = normalised(np.cross(match.ear, np.mean(axes[2] @ rotations, 0)))
    mount = np.column_stack([ahead, match.ear, np.cross(ahead, match.ear)])
    source_deg = np.tile(to_degrees(axes @ match.source)[:, None], int(time_s[-1] / _KNOT_S) + 3)
    reading = match.reading._replace(rotations=axes @ match.reading.rotations)
    return Placement(reading, match.offset_s, match.rate, mount, source_deg)


def with_travel(
    placement: Placement, time_s: Times, delay: Float[np.ndarray, "points"]
) -> Placement:
    """Find how the head travels on its neck and round the chair, from its ears' shared delay.

    That shows only the travel towards the source, but the levers that explain it give all of it.
    """
    head, source = placement.head(time_s), placement.source(time_s)
    left = normalised(head[..., 1] * (1, 1, 0))
    levers = np.dstack([head, left, np.cross(left, _AXES[2])])
    aside = np.vecdot(source, head[..., 1])  # The way round the head delays the ears on average.
    design = np.column_stack([-np.vecmat(source, levers), aside**2, placement.knots(time_s)])
    count = levers.shape[-1]
    ridge = np.where(np.arange(design.shape[1]) < count, _LEVER_RIDGE * len(time_s), 1e-6)
    lengths = np.linalg.solve(design.T @ design + np.diag(ridge), design.T @ delay)
    moved = levers @ lengths[:count] / DISTANCE
    return placement._replace(travel=(time_s, moved - moved.mean(0)))


def fitted(placement: Placement, evidence: Sequence[TimedCues], start: Start | None) -> Placement:
    for _ in range(_STEPS):
        information, gradient = quadratic(placement, evidence, start)
        limits = np.append(
            [_STEP_S, _STEP_RATE * placement.rate], [_STEP_RAD] * (len(gradient) - 2)
        )
        placement = placement.after(np.linalg.solve(information + np.diag(limits**-2), gradient))
    return placement


def quadratic(
    placement: Placement,
    evidence: Sequence[TimedCues],
    start: Start | None,
    slips_s: Sequence[float] = (),
) -> Quadratic:
    """Give the log-posterior's curvature and gradient.

    For each of `slips_s` there are three more unknowns: a turn of the sensor from that time on.
    """

    def turns(time_s: Times) -> Float[np.ndarray, "points 3 unknowns"]:
        later = np.kron(time_s[:, None, None] > np.asarray(slips_s), _AXES)
        return np.concatenate([placement.turns(time_s), later], -1)

    parts = [
        robustly_explained(
            cues.only(placement.known(cues.time_s)), placement.directions(cues.time_s)
        ).quadratic(turns(cues.time_s))
        for cues in evidence
    ]
    parts.append(_of_wandering(placement, len(parts[0][1])))
    if start is not None:
        at_start = turns(start.time_s).mean(0)
        of_sensor = at_start * (np.arange(at_start.shape[1]) < _OF_SENSOR)
        parts += map(_drawn, start.pairs(placement), (at_start, of_sensor))
    information, gradient = map(sum, zip(*parts, strict=True))
    return information, gradient  # type: ignore[return-value]


def cost_of(placement: Placement, evidence: Sequence[TimedCues], start: Start) -> float:
    """Give the negative log-posterior, but for a constant and the source's wandering."""
    squares = (
        one.worth * explained(one, placement.directions(one.time_s)).squared for one in evidence
    )
    tails = (
        np.log1p(np.sum((seen - stated) ** 2) / (_FREEDOM * variance))
        for seen, stated, variance in start.pairs(placement)
    )
    return (sum(squares) + _FREEDOM * sum(tails)) / 2


def deviation_deg(
    placement: Placement, evidence: Sequence[TimedCues], start: Start, time_s: Times
) -> float:
    """Give the RMS error that the posterior expects of the directions at these times."""
    turns, covariance = (
        placement.turns(time_s),
        np.linalg.inv(quadratic(placement, evidence, start)[0]),
    )
    # A turn about the direction itself, one axis of the three, does not move it.
    return float(np.degrees(np.sqrt(2 * np.mean(np.vecdot(turns @ covariance, turns)))))


def _drawn(pair: _Pair, turns: Float[np.ndarray, "3 unknowns"]) -> Quadratic:
    """Draw a direction towards the stated one. The tails are heavy, since some begin otherwise."""
    slopes, missed = np.cross(pair.seen, turns.T), pair.stated - pair.seen
    variance = pair.variance + missed @ missed / _FREEDOM
    return slopes @ slopes.T / variance, slopes @ missed / variance


def _of_wandering(placement: Placement, unknowns: int) -> Quadratic:
    knots = np.eye(placement.source_deg.shape[1])
    steps, bends = np.diff(knots, 1, 0), np.diff(knots, 2, 0)
    drift = steps.mean(0, keepdims=True) / _DRIFT_DEG
    rows = linalg.block_diag(np.vstack([drift, bends / _BEND_DEG]), steps / _RISE_DEG)
    missed = -rows @ placement.source_deg.ravel()
    rows = np.pad(np.degrees(rows), ((0, 0), (_OF_SENSOR, unknowns - _OF_SENSOR - rows.shape[1])))
    return rows.T @ rows, rows.T @ missed
