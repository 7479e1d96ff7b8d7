"""A task may be a response, which then takes the place of the one that its signals would give.

It goes through the same steps as a recording, with a lone 1 for its source. Those steps read the
error from the taps ahead of the arrival, so a response whose start was cut off gets its own noise
there again.

Where fewer than 256 taps lie ahead, the error is read from the third quarter of the tail instead,
or is 17 dB above what does lie ahead, if that is less. A tail that has stopped falling is also
believed over a lead that is 6 dB quieter.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft, ndimage

from hrtf_jax.core import Audio
from hrtf_jax.dsp.conventions import HRIR_TAPS, SAMPLE_RATE
from hrtf_jax.dsp.filtering import (
    excerpt,
    frame_spectra,
    hann,
    interpolated,
    local_mean,
    power_of,
    ramp,
)
from hrtf_jax.dsp.resampling import resample_with_room

Samples = Float[np.ndarray, "2 taps"]
Density = Float[np.ndarray, "2 f"]  # Power per tap, evenly from 0 Hz to half the sample rate.

IMPULSE = np.ones(1, np.float32)
IMPULSE.flags.writeable = False

# All times are in taps at the package's rate.
_LEAD, _TAIL = 17_000, 34_000  # What the checks and the methods read, around the first sound.
_FADE = 64
_LOOK_BACK = 3_072  # From the peak, within which the first sound is sought.
_FIRST_SHARES, _OVER_MEDIAN = (0.1, 0.5), 7  # It has so much of the peak, and stands out of noise.
_PULSE_TAPS, _BASS_TAPS = 4, 16  # Of a filter that keeps about 500 Hz to 12 kHz.
# Chosen by what they mean, and not tuned.
_AHEAD, _RISING = 1_024, 24  # Noise is read from so many taps, but not from the last few.
_FEWEST_AHEAD, _FADED = 8, 50  # A brief lead was probably faded in, and may be so much too quiet.
_LEVEL, _LEVEL_TAPS = 1.3, 3_000  # A tail that falls by less in so many taps is noise, not room.
_SILENCED = 4  # A lead with so much less noise than the tail was made quieter.
# Tuned on the validation listeners. Far into a hall, echoes stay so loud for over a quarter second.
_ELSEWHERE_S, _SECOND_SOUND = (0.1, 0.5), 0.4  # Before and after the peak; a share of it.
_SMOOTHING_BINS = 5
_LEAST_NOISE = 1e-8  # Of the direct sound's energy: a computed or an empty band has none.


class Noise(NamedTuple):
    density: Density
    is_ahead: bool  # Otherwise it was read from the tail, which may still hold some of the room.


def is_response(source: Float[np.ndarray, "s"]) -> bool:
    return len(source) == 1


def first_sound(samples: Float[np.ndarray, "channels taps"], sample_rate: float) -> int:
    """Find roughly where a response begins. A sweep's harmonics lie much further ahead."""
    level = _midrange_level(samples, sample_rate)
    start = max(int(level.argmax()) - round(_LOOK_BACK * sample_rate / SAMPLE_RATE), 0)
    floor = min(np.median(level[start:][:HRIR_TAPS]), np.median(level[::7]))
    least = np.clip(_OVER_MEDIAN * floor, *np.multiply(_FIRST_SHARES, level.max()))
    return start + int(np.argmax(level[start:] >= least))


def sounds_once(audio: Audio) -> bool:
    """Tell an impulse response from a recording, which sounds long before its peak or after."""
    level = _midrange_level(audio.samples, audio.sample_rate)
    before, after = (round(seconds * audio.sample_rate) for seconds in _ELSEWHERE_S)
    peak, level = int(level.argmax()), level / (level.max() + 1e-30)
    earlier, later = (
        one.max(initial=0) for one in (level[: max(peak - before, 0)], level[peak + after :])
    )
    is_noise = earlier < max(_OVER_MEDIAN * np.median(level[::7]), _FIRST_SHARES[0])
    return bool(is_noise and max(earlier, later) < _SECOND_SOUND)


def noise_of(response: Audio, first: int) -> Noise:
    """Read the noise from ahead of the `first` sound, or if too little is left there, bound it."""
    samples, scale = response.samples, response.sample_rate / SAMPLE_RATE
    sounding, frame = np.flatnonzero(samples.any(0)), 2 * round(HRIR_TAPS * scale / 2)
    stop, eighth = max(first - round(_RISING * scale), 0), max((sounding[-1] - first) // 8, 2)
    lead = samples[:, max(sounding[0], stop - round(_AHEAD * scale)) : stop]
    unfaded = excerpt(samples, first + 4 * eighth, first + 6 * eighth)
    tail = _density(unfaded, frame)
    if lead.shape[-1] < _FEWEST_AHEAD * scale:
        return Noise(tail, False)
    ahead = _density(lead, frame)
    earlier, later = (_density(one, frame) for one in np.split(unfaded, 2, -1))
    is_level = eighth > _LEVEL_TAPS * scale and np.median(earlier / (later + 1e-30)) < _LEVEL
    if is_level and np.median(tail / (ahead + 1e-30)) > _SILENCED:
        return Noise(tail, False)
    if lead.shape[-1] < frame:
        return Noise(np.minimum(tail, _FADED * ahead), False)
    return Noise(ahead, True)


def in_its_noise(response: Audio) -> tuple[Samples, float]:
    """Give a response at the package's rate with a fixed lead, and say how much later that is."""
    samples, rate, _ = response
    first, scale = first_sound(samples, rate), rate / SAMPLE_RATE
    lead, fade = round(_LEAD * scale), round(_FADE * scale)
    whole = excerpt(samples, first - lead, first + round(_TAIL * scale))
    density, is_ahead = noise_of(response, first)
    # No noise goes where the direct sound will be read. The join is faded, or it would click.
    quiet = lead - round(2 * _RISING * scale)
    join = min(int(whole.any(0).argmax()) + fade, quiet) if is_ahead else quiet
    own = ramp(np.arange(quiet, dtype=np.float32), join - fade, join)
    whole[:, :quiet] = whole[:, :quiet] * np.sqrt(own) + _drawn(density, quiet) * np.sqrt(1 - own)
    whole, quiet = resample_with_room(whole, rate, SAMPLE_RATE), _LEAD - 2 * _RISING
    least = _LEAST_NOISE * np.sum(whole[:, _LEAD : _LEAD + HRIR_TAPS] ** 2)
    whole[:, :quiet] += _drawn(np.full((2, 2), least), quiet)
    return whole, (lead - first) / scale


def _midrange_level(
    samples: Float[np.ndarray, "channels taps"], sample_rate: float
) -> Float[np.ndarray, "taps"]:
    """Dividing by a sweep can leave loud noise below its start and above its end."""
    scale = sample_rate / SAMPLE_RATE
    pulse, delay = hann(2 * max(round(_PULSE_TAPS * scale / 2), 1))[1:], round(_BASS_TAPS * scale)
    smooth = ndimage.convolve1d(samples, pulse, mode="mirror")
    return np.abs(smooth - np.pad(smooth, ((0, 0), (delay, 0)), "edge")[:, :-delay]).max(0)


def _density(samples: Samples, frame: int) -> Density:
    length = min(samples.shape[-1], frame)
    power = power_of(frame_spectra(samples, length, length // 2, frame)).mean(1, keepdims=True)
    return local_mean(power, 1, _SMOOTHING_BINS)[:, 0] / np.sum(hann(length) ** 2)


def _drawn(density: Density, count: int) -> Samples:
    """Draw noise of this density. It is the same each time, so that a task has one result."""
    size = 2 * fft.next_fast_len(count // 2 + 1, real=True)
    white = np.random.default_rng(0).standard_normal((2, size), np.float32)
    gain = interpolated(np.sqrt(density), np.linspace(0, density.shape[-1] - 1, size // 2 + 1))
    return fft.irfft(fft.rfft(white) * gain)[:, :count]
