"""What goes wrong between the ears and the file. Each fault draws its own ear, size and time."""

import io
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import av
import numpy as np
from jaxtyping import Float
from scipy import signal

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.findings import Code

Rng = np.random.Generator
Ears = Float[np.ndarray, "2 t"]
Signal = Float[np.ndarray, "s"]


class Fault(NamedTuple):
    spoil: Callable[[Rng, Ears, Signal], Ears]  # From the recording and the source.
    causes: tuple[Code, ...]  # The findings that name it.


def inverted(rng: Rng, heard: Ears, played: Signal) -> Ears:
    return heard * rng.permutation([1, -1])[:, None]


def unequal(rng: Rng, heard: Ears, played: Signal) -> Ears:
    return heard * rng.permutation([1, 10 ** (-rng.uniform(3, 12) / 20)])[:, None]


def leaking(rng: Rng, heard: Ears, played: Signal, coupled: bool = False) -> Ears:
    """Through a shared ground; or `coupled` by a capacitance, with a loudspeaker that lags."""
    leak, lag = played, 0
    if coupled:
        leak = signal.lfilter(
            *signal.butter(1, rng.uniform(500, 8_000), "high", fs=SAMPLE_RATE), leak
        )
        lag = int(rng.integers(2_000))
    gains = rng.permutation([1, rng.choice([1, rng.uniform(-1, 1), 0])])[:, None]
    level = heard.std() / played.std() * 10 ** (rng.uniform(-30, 6) / 20)
    length = heard.shape[-1]
    return excerpt(heard, -lag, length - lag) + level * gains * excerpt(leak, 0, length)


def _moment(rng: Rng, played: Signal) -> int:
    """While the source sounds, and not in its first or last tenth."""
    sounded = np.cumsum(np.abs(played), dtype=float)
    return int(np.searchsorted(sounded, rng.uniform(0.1, 0.9) * sounded[-1]))


def losing(rng: Rng, heard: Ears, played: Signal, times: int = 1) -> Ears:
    for start in sorted((_moment(rng, played) for _ in range(times)), reverse=True):
        count = rng.choice([8, 64, 128, 256, 441, 512, 1024, 4096])
        heard = np.delete(heard, slice(start, start + count), -1)
    return heard


def pausing(rng: Rng, heard: Ears, played: Signal) -> Ears:
    start, count = _moment(rng, played), int(np.exp(rng.uniform(np.log(200), np.log(90_000))))
    pause = 1e-3 * heard.std() * rng.standard_normal((2, count))
    return np.hstack([heard[:, :start], pause, heard[:, start:]])


def offset(rng: Rng, heard: Ears, played: Signal) -> Ears:
    late = round(np.exp(rng.uniform(np.log(2e-3), np.log(0.1))) * SAMPLE_RATE)
    lags = rng.permutation([0, late])
    return np.stack(
        [excerpt(one, -lag, len(one) - lag) for one, lag in zip(heard, lags, strict=True)]
    )


def one_ear(rng: Rng, heard: Ears, played: Signal, other: str) -> Ears:
    """One channel holds something else, and hiss."""
    ear = rng.integers(2)
    kept = heard[ear]
    content, level_db, hiss_db = {
        "hiss": (0 * kept, 0, rng.uniform(-55, -15)),
        "crosstalk": (kept, rng.uniform(-55, -20), -65),
        "treble": (np.diff(kept, prepend=0), rng.uniform(-30, -10), -70),
        "copy": (
            np.roll(kept, rng.choice([0, 0, 1, 12])),
            rng.uniform(-3, 0),
            rng.uniform(-70, -35),
        ),
        "source": (excerpt(played, 0, len(kept)) * kept.std() / played.std(), 0, -60),
    }[other]
    hiss = kept.std() * 10 ** (hiss_db / 20) * rng.standard_normal(len(kept))
    return np.roll(np.stack([kept, content * 10 ** (level_db / 20) + hiss]), ear, 0)


def mid_side(rng: Rng, heard: Ears, played: Signal) -> Ears:
    return np.stack([heard[0] + heard[1], heard[0] - heard[1]]) / 2


def muffled(rng: Rng, heard: Ears, played: Signal) -> Ears:
    """One microphone faces the ear's wall, or is under a hat."""
    result, ear = heard.copy(), rng.integers(2)
    lowpass = signal.butter(2, rng.uniform(1_500, 4_000), fs=SAMPLE_RATE)
    result[ear] = signal.lfilter(*lowpass, heard[ear])
    return result


def encoded(rng: Rng, heard: Ears, played: Signal, codec: str, kilobits: tuple[int, ...]) -> Ears:
    """Through a real encoder and back."""
    rate, file = 48_000 if codec == "libopus" else SAMPLE_RATE, io.BytesIO()
    samples = resample(0.5 * heard / np.abs(heard).max(), SAMPLE_RATE, rate)
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples, np.float32), "fltp", "stereo")
    frame.sample_rate = rate
    with av.open(file, "w", "matroska") as container:
        track = container.add_stream(codec, rate, bit_rate=1000 * int(rng.choice(kilobits)))
        container.mux([*track.encode(frame), *track.encode()])  # type: ignore[union-attr, arg-type]
    file.seek(0)
    with av.open(file, "r") as decoded:
        return resample(
            np.hstack([block.to_ndarray() for block in decoded.decode(audio=0)]), rate, SAMPLE_RATE
        )


def automatic_gain(rng: Rng, heard: Ears, played: Signal) -> Ears:
    """A compressor with a quick attack and a slow release, for both channels or for each."""
    hop, ratio, release_s = 64, rng.uniform(2, 6), rng.uniform(0.1, 1)
    frames = heard[:, : heard.shape[-1] // hop * hop].reshape(2, -1, hop)
    power = np.mean(frames**2, -1 if rng.random() < 0.3 else (0, -1)) * np.ones((2, 1))
    envelope, level = np.empty_like(power), power.mean(-1)
    for index, now in enumerate(power.T):
        level = level + (now - level) * hop / SAMPLE_RATE / np.where(now > level, 0.02, release_s)
        envelope[:, index] = level
    gain = np.minimum((envelope / power.mean()) ** ((1 / ratio - 1) / 2), 10)
    time = np.arange(heard.shape[-1]) / hop
    return heard * np.stack([np.interp(time, np.arange(len(one)) + 0.5, one) for one in gain])


def suppressed(rng: Rng, heard: Ears, played: Signal) -> Ears:
    """Spectral subtraction of a floor taken from the quietest frames."""
    size, strength = int(rng.choice([512, 1024])), rng.uniform(2, 6)
    spectra = signal.stft(heard, nperseg=size)[2]
    power = np.abs(spectra) ** 2 + 1e-30
    floor = np.quantile(power, 0.2, -1, keepdims=True) / -np.log(0.8)
    gain = np.maximum(1 - strength * floor / power, 10 ** (rng.uniform(-25, -12) / 10))
    return signal.istft(spectra * np.sqrt(gain), nperseg=size)[1][:, : heard.shape[-1]]


def gated(rng: Rng, heard: Ears, played: Signal) -> Ears:
    level = signal.fftconvolve(np.sum(heard**2, 0), np.ones(800) / 800, "same")
    passing = level > 10 ** (rng.uniform(-20, -5) / 10) * level.mean()
    return heard * signal.fftconvolve(passing, np.ones(128) / 128, "same")


def mislabelled(rng: Rng, heard: Ears, played: Signal) -> Ears:
    true, stated = rng.permutation(rng.choice([(44.1, 48), (44.1, 48), (48, 96), (32, 44.1)]))
    return resample(heard, stated, true)


def _codec(codec: str, *kilobits: int) -> Fault:
    return Fault(partial(encoded, codec=codec, kilobits=kilobits), (Code.LOSSY_RECORDING,))


def _one_ear(other: str) -> Fault:
    return Fault(partial(one_ear, other=other), (Code.NOT_TWO_EARS,))


FAULTS = {
    "One microphone inverted": Fault(inverted, (Code.INVERTED_MICROPHONE,)),
    "Gains 3 to 12 dB apart": Fault(unequal, (Code.UNEQUAL_MICROPHONES,)),
    "Playback leaks in": Fault(leaking, (Code.PLAYBACK_LEAK,)),
    "Its treble leaks in, far ahead": Fault(partial(leaking, coupled=True), (Code.PLAYBACK_LEAK,)),
    "Samples lost once": Fault(losing, (Code.TIME_JUMP,)),
    "Samples lost three times": Fault(partial(losing, times=3), (Code.TIME_JUMP,)),
    "Paused": Fault(pausing, (Code.TIME_JUMP,)),
    "Channels 2 to 100 ms apart": Fault(offset, (Code.CHANNELS_APART,)),
    "One channel is hiss": _one_ear("hiss"),
    "One channel is crosstalk": _one_ear("crosstalk"),
    "One channel is the other's treble": _one_ear("treble"),
    "One channel is a dithered copy": _one_ear("copy"),
    "One channel is the playback": _one_ear("source"),
    "Mid and side": Fault(mid_side, (Code.NOT_TWO_EARS, Code.IMPLAUSIBLE)),
    "One microphone muffled": Fault(muffled, (Code.NOT_TWO_EARS, Code.IMPLAUSIBLE)),
    "Once AAC, 64 to 192 kbit/s": _codec("aac", 64, 96, 128, 192),
    "Once MP3, 96 to 192 kbit/s": _codec("libmp3lame", 96, 128, 192),
    "Once Opus, 48 to 128 kbit/s": _codec("libopus", 48, 64, 96, 128),
    "Automatic gain": Fault(automatic_gain, (Code.AUTOMATIC_GAIN,)),
    "Noise suppression": Fault(suppressed, (Code.NOISE_SUPPRESSION,)),
    "A noise gate": Fault(gated, (Code.NOISE_SUPPRESSION,)),
    "Sample rate mislabelled": Fault(mislabelled, (Code.WRONG_SAMPLE_RATE,)),
}
