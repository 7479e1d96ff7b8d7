"""Faults that show in the samples themselves."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.errors import require
from hrtf_jax.io.audio import Audio, check_limits

MIN_SECONDS = 0.5
_CLIPPED_SHARE = 2e-4


def check_recording(recording: Audio) -> list[str]:
    """Refuse what cannot work, and return warnings about what may not."""
    _check_samples("recording", recording, MIN_SECONDS)
    require(
        len(recording.samples) == 2,
        "recording: is mono. Record the two ears on two channels, left then right.",
    )
    left, right = levels = recording.samples.std(-1)
    for ear, level in zip(("left", "right"), levels, strict=True):
        require(
            level > 1e-3 * levels.max(),
            f"recording: the {ear} channel is silent. Check that microphone and record in stereo.",
        )
    require(
        np.std(recording.samples[0] / left - recording.samples[1] / right) > 1e-5,
        "recording: both channels hold the same mono signal. Record the two ears on two channels.",
    )
    warnings = _clipping_warnings(recording.samples)
    if recording.lossy:
        warnings.append(
            "Lossy recording: below their top quality, Ogg and MP3 discard high frequencies and "
            "differences between the ears. Record to WAV or FLAC."
        )
    return warnings


def mono_source(source: Audio, warnings: list[str]) -> Audio:
    _check_samples("source", source, MIN_SECONDS)
    first, last = source.samples[0], source.samples[-1]
    if len(source.samples) == 2 and min(first.std(), last.std()) > 1e-3 * source.samples.std():
        likeness = np.corrcoef(first, last)[0, 1]
        if likeness < -0.99:
            return Audio(first[None], source.sample_rate)
        if likeness < 0.99:
            warnings.append(
                "Stereo source: its channels differ, and their mean was taken. That is right only "
                "if one loudspeaker played the mix; otherwise play a mono file."
            )
    return Audio(source.samples.mean(0, keepdims=True), source.sample_rate)


def checked_calibration(name: str, response: Audio, channels: int) -> Audio:
    _check_samples(name, response, 0)
    require(
        len(response.samples) <= channels and response.samples.any(-1).all(),
        f"{name}: has a silent or surplus channel. Give at most {channels}, none silent.",
    )
    require(
        response.samples.shape[-1] <= 2 * response.sample_rate,
        f"{name}: lasts over 2 s. Give an impulse response, not a recording of a sweep.",
    )
    return response


def _clipping_warnings(samples: Float[np.ndarray, "2 t"]) -> list[str]:
    """Clipped samples pile up at a channel's extremes, whatever gain was applied afterwards."""
    high, low = samples.max(-1, keepdims=True), samples.min(-1, keepdims=True)
    margin = 1e-3 * (high - low)
    count = np.sum((samples >= high - margin) | (samples <= low + margin), -1).max()
    if count < max(_CLIPPED_SHARE * samples.shape[-1], 12):
        return []
    return [
        f"Clipping: {count / samples.shape[-1]:.2%} of the recording's samples are at its limit. "
        "Lower the input gain and record again."
    ]


def _check_samples(name: str, audio: Audio, min_seconds: float) -> None:
    samples = audio.samples
    require(samples.ndim == 2, f"{name}: has shape {samples.shape}. Give (channels, samples).")
    check_limits(name, len(samples), samples.shape[-1], audio.sample_rate)
    require(
        np.isfinite(samples).all(),
        f"{name}: holds NaN or infinite samples. Export it again from the original.",
    )
    require(
        samples.shape[-1] >= min_seconds * audio.sample_rate,
        f"{name}: is shorter than {min_seconds} s. Use a few seconds of sound.",
    )
    require(
        np.ptp(samples, axis=-1).any() if min_seconds else samples.any(),
        f"{name}: is silent. Check the levels, and that this is the right file.",
    )
