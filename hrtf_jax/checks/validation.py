"""Faults that show in the samples themselves."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.filtering import deviation, frame_powers
from hrtf_jax.findings import Code, Finding, refuse_unless, warning
from hrtf_jax.io.audio import Audio

# Chosen by what the fault means, and not tuned.
_SILENT = 1e-3  # Of the other channel's level.
_IDENTICAL = 1e-5  # The difference of two channels at unit level: rounding alone.
_ALIKE = 0.99  # The correlation of a source's channels from which they count as one.
_AT_LIMIT = 1e-3  # Of a channel's range.
_CLIPPED_SHARE, _CLIPPED_COUNT = 2e-4, 12  # Samples at the limit that are no chance.
_FRAME, _SOUNDING, _FEWEST_BINS = 8192, 1e-6, 256  # At this share, a tone fills 13 bins.


def check_recording(recording: Audio) -> list[Finding]:
    """Refuse what cannot work, and return warnings about what may not."""
    left, right = levels = np.array([deviation(ear) for ear in recording.samples])
    for ear, level in zip(("left", "right"), levels, strict=True):
        refuse_unless(
            level > _SILENT * levels.max(),
            Code.NOT_TWO_EARS,
            "recording",
            f"the {ear} channel is silent. Check that microphone and record in stereo.",
        )
    refuse_unless(
        deviation(recording.samples[0] / float(left) - recording.samples[1] / float(right))
        > _IDENTICAL,
        Code.NOT_TWO_EARS,
        "recording",
        "both channels hold the same mono signal. Record the two ears on two channels.",
    )
    return damage(recording)


def damage(recording: Audio) -> list[Finding]:
    findings = _clipping(recording.samples)
    if recording.lossy:
        findings.append(
            warning(
                Code.LOSSY_RECORDING,
                "below their top quality, codecs discard high frequencies and differences between "
                "the ears. Record to WAV or FLAC.",
            )
        )
    return findings


def check_source(source: Audio) -> list[Finding]:
    first, last = source.samples[0], source.samples[-1]
    findings = []
    if len(source.samples) == 2 and min(first.std(), last.std()) > _SILENT * source.samples.std():
        likeness = np.corrcoef(first, last)[0, 1]
        if abs(likeness) < _ALIKE:
            findings.append(
                warning(
                    Code.STEREO_SOURCE,
                    "its channels differ, and their mean was taken. That is right only if one "
                    "loudspeaker played the mix; otherwise play a mono file.",
                )
            )
    return findings


def check_breadth(source: Float[np.ndarray, "s"]) -> None:
    """Steady tones fit any delay, and their abrupt ends would pass for sound in other bands."""
    power = np.sum([chunk.sum(0) for chunk in frame_powers(source, _FRAME, _FRAME // 2)], 0)
    refuse_unless(
        np.sum(power >= _SOUNDING * power.max()) >= _FEWEST_BINS,
        Code.NARROW_SOURCE,
        "source",
        "is little more than a few tones, which say nothing of other frequencies. Play speech, "
        "music, noise or a sweep.",
    )


def _clipping(samples: Float[np.ndarray, "2 t"]) -> list[Finding]:
    """Clipped samples pile up at a channel's extremes, whatever gain was applied afterwards."""
    high, low = samples.max(-1, keepdims=True), samples.min(-1, keepdims=True)
    margin = _AT_LIMIT * (high - low)
    count = max(map(np.count_nonzero, (samples >= high - margin) | (samples <= low + margin)))
    if count < max(_CLIPPED_SHARE * samples.shape[-1], _CLIPPED_COUNT):
        return []
    return [
        warning(
            Code.CLIPPING,
            f"{count / samples.shape[-1]:.2%} of the recording's samples are at its limit. Lower "
            "the input gain and record again.",
        )
    ]
