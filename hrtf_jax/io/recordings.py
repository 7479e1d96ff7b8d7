"""This reads the two ears of a recording: from channels, a video's tracks or two files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hrtf_jax.core import Audio
from hrtf_jax.errors import require
from hrtf_jax.io.audio import MAX_CHANNELS, header_of, read_audio, require_channels


def read_recording(path: Path, channels: Sequence[int] | None) -> Audio:
    """A camera may give each input a track of its own, so the channels count on through them."""
    first = header_of(path)
    if first.tracks == 1 or max(channels or [MAX_CHANNELS]) <= first.channels:
        _require_chosen(path, first.channels, channels)
        return read_audio(path, channels)
    headers = [first, *(header_of(path, track) for track in range(2, first.tracks + 1))]
    places = [(t, n + 1) for t, one in enumerate(headers, 1) for n in range(one.channels)]
    _require_chosen(path, len(places), channels)
    if channels is None:
        channels = (2, 1) if first.layout + headers[1].layout == ("FR", "FL") else (1, 2)
    require_channels(path, len(places), channels)
    chosen = [places[number - 1] for number in channels]
    require(
        len({(headers[t - 1].start_s, headers[t - 1].sample_rate) for t, _ in chosen}) == 1,
        f"{path}: its sound tracks differ in their start or their rate, so the time between the "
        "ears is not known. Export both as one stereo file.",
    )
    left, right = (read_audio(path, [channel], track) for track, channel in chosen)
    frames = min(left.samples.shape[-1], right.samples.shape[-1])
    samples = np.vstack([left.samples[:, :frames], right.samples[:, :frames]])
    return Audio(samples, left.sample_rate, left.lossy or right.lossy)


def read_pair(left: Path, right: Path) -> Audio:
    """Read two mono files as one of two channels."""
    first, second = pair = read_audio(left), read_audio(right)
    for path, audio in zip((left, right), pair, strict=True):
        require(
            len(audio.samples) == 1, f"{path}: is for one ear, but not mono. Export one channel."
        )
    require(
        (first.samples.shape, first.sample_rate) == (second.samples.shape, second.sample_rate),
        f"{left} and {right}: differ in length or sample rate, so the time between the ears is not "
        "known. Export both tracks of one take, from the same start to the same end.",
    )
    samples = np.vstack([first.samples, second.samples])
    return Audio(samples, first.sample_rate, first.lossy or second.lossy)


def _require_chosen(path: Path, count: int, channels: Sequence[int] | None) -> None:
    require(
        channels or count <= MAX_CHANNELS,
        f"{path}: has {count} channels. Choose the left and the right ear's with --channels 1 2, "
        'or with "channels": [1, 2] in task.json.',
    )
