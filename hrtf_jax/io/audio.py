"""Audio files to and from arrays with time on the last axis."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from jaxtyping import Float

from hrtf_jax.errors import InputError, require
from hrtf_jax.io.atomic import replacing

MAX_MINUTES = 20
MAX_CHANNELS = 2
SAMPLE_RATE_RANGE = (8_000, 384_000)
AUDIO_SUFFIXES = frozenset(
    {f".{name.lower()}" for name in soundfile.available_formats()}
    | {".aif", ".aifc", ".oga", ".opus", ".wave", ".bwf"}
) - {".raw"}

_UNKNOWN_LENGTH = 2**62  # libsndfile gives the largest count when a stream has no end.
_STREAMED_SIZE = 0x7F00_0000  # Writers to a pipe leave a size of at least this in the header.


class Audio(NamedTuple):
    samples: Float[np.ndarray, "channels t"]
    sample_rate: float
    lossy: bool = False  # Read from a perceptual codec.


def read_audio(path: Path) -> Audio:
    """Read a whole file. The limits are checked on its header, before anything is loaded."""
    require(path.is_file(), f"{path}: no such file. Check the path.")
    cut_short = f"{path}: is truncated or damaged. Copy or export it again."
    try:
        # By descriptor, so that libsndfile goes by the content, whatever the file is called.
        with path.open("rb") as raw, soundfile.SoundFile(raw.fileno(), closefd=False) as file:
            require(file.frames < _UNKNOWN_LENGTH and not _ends_early(file.extra_info), cut_short)
            check_limits(str(path), file.channels, file.frames, file.samplerate)
            try:
                samples = file.read(file.frames, dtype="float32", always_2d=True)
            except soundfile.LibsndfileError as error:
                raise InputError(cut_short) from error
            # An MP3 without a Xing header only has an estimate of its length.
            require(len(samples) >= file.frames * (0.98 if file.format == "MP3" else 1), cut_short)
            return Audio(samples.T, file.samplerate, file.format in ("OGG", "MP3"))
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{path}: is truncated or not audio that can be read ({error.error_string.rstrip('.')}"
            "). Export it as WAV, FLAC, Ogg, AIFF or MP3."
        ) from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its rights.") from error


def read_mono(path: Path) -> Audio:
    """The mean of a file's channels, as one channel."""
    audio = read_audio(path)
    require(np.isfinite(audio.samples).all(), f"{path}: holds NaN samples. Export it again.")
    return Audio(audio.samples.mean(0, keepdims=True), audio.sample_rate)


def write_audio(path: Path, audio: Audio, subtype: str = "PCM_24") -> None:
    """Write in the format that the suffix names, with `subtype` if that format has it."""
    kind = {"AIF": "AIFF"}.get(path.suffix[1:].upper(), path.suffix[1:].upper())
    require(
        kind in ("WAV", "FLAC", "AIFF", "MP3"),
        f"{path}: has no suffix of a format that can be written. Use .wav, .flac, .aiff or .mp3.",
    )
    chosen = subtype if soundfile.check_format(kind, subtype) else None
    with replacing(path) as draft, draft.open("wb") as raw:
        rate = round(audio.sample_rate)
        soundfile.write(raw.fileno(), audio.samples.T, rate, chosen, format=kind, closefd=False)


def check_limits(name: str, channels: int, frames: int, sample_rate: float) -> None:
    low, high = SAMPLE_RATE_RANGE
    require(
        low <= sample_rate <= high,
        f"{name}: has a sample rate of {sample_rate} Hz. Convert it to {low} to {high} Hz.",
    )
    require(
        channels <= MAX_CHANNELS,
        f"{name}: has {channels} channels. Export at most {MAX_CHANNELS}: left, then right.",
    )
    require(frames > 0, f"{name}: holds no samples. Copy or export it again.")
    require(
        frames <= MAX_MINUTES * 60 * sample_rate,
        f"{name}: lasts {frames / sample_rate / 60:.1f} minutes, and the limit is {MAX_MINUTES}. "
        "Cut it shorter.",
    )


def is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith(".")


def _ends_early(log: str) -> bool:
    """libsndfile opens a cut WAV, AIFF or Ogg without an error, and only notes it in its log."""
    sizes = re.findall(r"^\s*(?:data|SSND)\s*: (\d+) \(should be (\d+)\)", log, re.MULTILINE)
    short = any(int(found) + 8 < int(stated) < _STREAMED_SIZE for stated, found in sizes)
    return short or "lacks an end-of-stream" in log or "Junk after the last page" in log
