"""This makes impulse responses small enough for a web page. `data.js` unpacks them."""

import base64
import zlib
from typing import Any

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.directions import regular_grid

_ERROR_DB = -56  # Of each response, from its rounding, and again from cutting off its quiet end.
_LARGEST_STEPS = 2**15 - 1
_MAX_SAMPLES = 2_000_000  # Of a set: about 1.5 MB, and enough for a 5 degree grid at 48 kHz.
_GRIDS_DEG = (5, 6, 7.5, 10, 15, 30)


def thinned(responses: HrirSet) -> HrirSet:
    """Keep, of a set that is too large, the directions nearest to a coarser grid."""
    power = np.einsum("det,det->t", responses.hrirs, responses.hrirs)
    remaining = np.cumsum(power[::-1])
    taps = np.count_nonzero(remaining > remaining[-1] * 10 ** (_ERROR_DB / 10))
    rows = np.arange(len(responses.hrirs))
    for step_deg in _GRIDS_DEG:
        if 2 * taps * len(rows) > _MAX_SAMPLES:
            rows = np.unique([np.argmax(responses.directions @ d) for d in regular_grid(step_deg)])
    return HrirSet(
        responses.hrirs[rows, :, :taps], responses.directions[rows], responses.sample_rate
    )


def packed(responses: Float[np.ndarray, "*n taps"]) -> dict[str, Any]:
    """Pack each row as whole numbers of its own step, deflated."""
    rows = np.reshape(responses, (-1, responses.shape[-1])).astype(float)
    steps = np.sqrt(12 * np.mean(rows**2, -1) * 10 ** (_ERROR_DB / 10))
    steps = rounded(np.maximum(steps, 1.01 * np.abs(rows).max(-1) / _LARGEST_STEPS) + 1e-30, 3)
    whole = np.rint(rows.T / steps).astype(int).ravel()
    # Like bytes deflate best together: tap by tap, the sign in the lowest bit, low bytes first.
    planes = (2 * np.abs(whole) - (whole < 0)).astype("<u2").view(np.uint8).reshape(-1, 2).T
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    deflated = deflater.compress(planes.tobytes()) + deflater.flush()
    return {"steps": steps, "deflated": base64.b64encode(deflated).decode()}


def rounded(values: Float[np.ndarray, "n"], digits: int) -> list[float]:
    """Round to significant digits, so that they are short in JSON."""
    return [float(f"{value:.{digits}g}") for value in values]
