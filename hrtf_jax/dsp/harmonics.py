"""This gives real spherical and circular harmonics, for smooth functions of direction."""

import functools
import math

import numpy as np
from jaxtyping import Float, Int
from scipy.special import sph_legendre_p_all

_SMOOTHING = 2e-6


def harmonics(directions: Float[np.ndarray, "n 3"], order: int) -> Float[np.ndarray, "n harmonics"]:
    """Give (order + 1)² harmonics, orthonormal over the sphere, by rising degree."""
    x, y, z = directions.T
    heights, ring = np.unique(np.clip(z, -1, 1), return_inverse=True)  # A grid has few.
    (legendre,) = sph_legendre_p_all(order, order, np.arccos(heights))
    around = np.sqrt(2) * circular_harmonics(np.degrees(np.arctan2(y, x)), order).T
    around[0] = 1
    degrees, circular = _terms(order)
    return (legendre[degrees, (circular + 1) // 2][:, ring] * around[circular]).T


@functools.cache
def _terms(order: int) -> Int[np.ndarray, "2 harmonics"]:
    """Give each one's degree and circular harmonic: the constant, the cosines, and the sines."""
    return np.transpose(
        [
            (degree, circular)
            for degree in range(order + 1)
            for circular in (0, *range(1, 2 * degree, 2), *range(2, 2 * degree + 1, 2))
        ]
    )


def fit_harmonics(
    directions: Float[np.ndarray, "n 3"], values: Float[np.ndarray, "n *k"], order: int
) -> Float[np.ndarray, "harmonics *k"]:
    """Fit by least squares with a penalty on curvature, which bounds the unmeasured regions."""
    basis = harmonics(directions, order)
    degree = np.floor(np.sqrt(np.arange(basis.shape[1])))
    penalty = _SMOOTHING * len(basis) * np.diag((degree * (degree + 1)) ** 2)
    return np.linalg.solve(basis.T @ basis + penalty, basis.T @ values)


def evaluate(
    coefficients: Float[np.ndarray, "harmonics *k"], directions: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "n *k"]:
    """Give the function at these directions, whatever its order."""
    basis = harmonics(directions, math.isqrt(len(coefficients)) - 1)
    return np.tensordot(basis.astype(coefficients.dtype), coefficients, 1)


def circular_harmonics(
    azimuth_deg: Float[np.ndarray, "n"], order: int
) -> Float[np.ndarray, "n 2*order+1"]:
    """Give a constant, and then the cosine and the sine of each multiple of the azimuth."""
    phasors = np.exp(1j * np.outer(np.radians(azimuth_deg), np.arange(1, order + 1)))
    return np.column_stack([np.ones(len(phasors)), phasors.view(float)])
