"""This writes a set as OpenAL Soft's .mhr, in the format MinPHR02 that 1.19 and later read."""

import struct
from pathlib import Path

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import correlation_itd_us, minimum_phase
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.io.atomic import replacing
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.listening.equalisation import filters_for

_RATE, _STEP_DEG, _DISTANCE_MM = 48_000, 5, 1_500
_TAPS, _LONGEST_DELAY, _FULL_SCALE = 128, 63, 2**23 - 1  # The format's limits.
_SIZE, _FLOOR_DB = 1_024, 60
_24_BITS = _TWO_EARS = _ONE_DISTANCE = 1


def write_mhr(
    path: Path, responses: HrirSet, equaliser: Equaliser | None, colour: Colour | None
) -> None:
    """Write minimum-phase filters and whole delays, on clockwise rings from below to above."""
    elevations = np.arange(-90, 91, _STEP_DEG)
    counts = np.maximum(np.rint(360 / _STEP_DEG * np.cos(np.radians(elevations))), 1).astype(int)
    rings = zip(elevations, counts, strict=True)
    grid = [to_vectors([(-360 * n / count, up) for n in range(count)]) for up, count in rings]
    picked = np.concatenate([responses.nearest(ring) for ring in grid]).astype(np.float32)
    hrirs = resample_response(picked, responses.sample_rate, _RATE)
    size = _SIZE * -(-hrirs.shape[-1] // _SIZE)
    magnitude = np.abs(fft.rfft(hrirs, size))
    # The lag is measured as if at the package's rate, so that rate turns it back into samples.
    lag_us = correlation_itd_us(hrirs) - correlation_itd_us(_short_filters(magnitude))
    delays = np.rint(np.outer(lag_us * SAMPLE_RATE / 1e6, [-1, 1])).clip(0, _LONGEST_DELAY)
    if equaliser is not None:
        taps = filters_for(equaliser, colour, _RATE)
        finer = -(-taps.shape[-1] // size)
        magnitude *= np.abs(fft.rfft(taps, finer * size))[:, ::finer]
    filters = _short_filters(magnitude)
    # As makemhr does it, the loudest response gets unit energy. No tap can then exceed full scale.
    gain = _FULL_SCALE / np.linalg.norm(filters.astype(float), axis=-1).max()
    whole = np.rint(gain * filters.astype(float)).astype("<i4")
    samples = np.ascontiguousarray(whole.swapaxes(1, 2)).view(np.uint8).reshape(-1, 4)[:, :3]
    layout = _RATE, _24_BITS, _TWO_EARS, _TAPS, _ONE_DISTANCE, _DISTANCE_MM, len(counts)
    header = b"MinPHR02" + struct.pack("<IBBBBHB", *layout) + counts.astype(np.uint8).tobytes()
    with replacing(path) as draft:
        draft.write_bytes(header + samples.tobytes() + delays.astype(np.uint8).tobytes())


def _short_filters(magnitude: Float[np.ndarray, "n 2 f"]) -> Float[np.ndarray, "n 2 taps"]:
    filters = fft.irfft(minimum_phase(magnitude, _FLOOR_DB))[..., :_TAPS]
    return filters * ramp(np.arange(_TAPS, dtype=np.float32), _TAPS, 0.75 * _TAPS)
