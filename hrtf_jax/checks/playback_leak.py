"""This checks for playback that reaches the input through the wires, ahead of the sound.

A wire is a flat or first-order high-pass filter, which explains its arrival better than it does any
head's response. The repair applies that filter to the source, and subtracts the result.
"""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.checks.contract import Measurement, Repair, Suspicion
from hrtf_jax.checks.evidence.rough_response import REACH, RoughResponse, rough_response
from hrtf_jax.checks.evidence.take import TakeOfEars, likelihood_as_ears
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import convolve, excerpt, faded, frame_spectra, ramp
from hrtf_jax.findings import Code, warning

_SIZE = 256
_TIME = np.arange(_SIZE) - _SIZE // 4
_WINDOW = ramp(_TIME, -40, -20) * ramp(_TIME, 60, 36)  # Sound takes 64 taps over half a metre.
_HZ = fft.rfftfreq(_SIZE, 1 / SAMPLE_RATE)
_JUDGED = (_HZ > 500) & (_HZ < 13_000)  # Above, the converters' own filters begin to show.
# A wire's response is flat, or rises as through a capacitor with one of these corners.
_CORNERS_HZ = np.geomspace(300, 40_000, 10)
_DELAYS = np.arange(-3, 3, 0.1)
_FILTER_TAPS, _LONGEST_TAIL, _CLEARANCE = 2048, 512, 24
# Tuned on the validation listeners, with leaks of -30 to 6 dB.
_SIGNIFICANT = 40.0  # A peak's power over the floor's.
_WEAKEST = 1e-3  # Of the strongest arrival's power. Weaker leaks do no harm.
_PEAK_TAPS = 24
_HEADS = 0.83  # The most of a head's direct sound that a wire clearly explained.
_OVERHEAD = 0.1  # More, from straight above, where some ears hardly colour the sound.
_INDEPENDENT_BINS = 90  # Of both ears, under the window.
# The error, times the number of bins that the sound fills. Of 700 faultless takes, one needed 1.1.
_FEW_BINS = 1.5
_UNMODELLED = 0.05  # The share of a real leak that the model of a wire may miss.
_PASSES = 4
_DOUBT_DB = 6.0


def playback_leak(take: TakeOfEars) -> Suspicion:
    """Look for an arrival, at the first or ahead of it, that has not been past a head."""
    shares = {tap: _wire_share(take.response, tap) for tap in _spikes(take.response)}
    tap = max(shares, key=lambda tap: shares[tap].at_least())
    finding = warning(
        Code.PLAYBACK_LEAK,
        "the playback reaches the input directly, ahead of the sound. Turn off loopback and "
        "monitoring, and keep the microphones' cable away from the loudspeaker's.",
    )
    repair = Repair(lambda: _without_leak(take, tap), _ears_over_wire, "It was subtracted.")
    limit = _HEADS + _OVERHEAD * max(np.sin(np.radians(take.given.direction.elevation_deg)), 0) ** 2
    # One that is not taken for the direct sound only adds to the error, which the methods measure.
    return Suspicion(shares[tap], limit, finding, repair, _DOUBT_DB * (tap > REACH - _SIZE // 8))


def _ears_over_wire(take: TakeOfEars) -> float:
    """The prior for unknown equipment allows even a wire, so a wire's fit counts against it.

    Each channel is also fitted alone. Microphones with no head hear every reflection as a wire,
    each at its own time, so nothing is gained by subtracting their direct sound.
    """

    def share_of(channels: list[int]) -> float:
        response = RoughResponse(*(field[channels] for field in take.response))
        return max(_wire_share(response, tap).value for tap in _spikes(response))

    share = max(share_of([0, 1]), min(share_of([0, 0]), share_of([1, 1])))
    return likelihood_as_ears(take) + _INDEPENDENT_BINS / 2 * np.log(1 - share + _UNMODELLED)


def _without_leak(take: TakeOfEars, tap: int) -> TakeOfEars:
    """Take the leak out in passes, since its tail shows only once the sound has been found."""
    _, source, repeats, arrival, *_ = take.signals
    lag, gap = arrival.first + tap - REACH, 0
    for _ in range(_PASSES):
        recording = take.signals.recording
        response = rough_response(recording, source, lag, repeats)
        take = take.with_recording(
            recording - _leaked(response, gap, source, lag, recording.shape[-1])
        )
        gap = take.signals.arrival.first - lag
    return take


def _spikes(response: RoughResponse) -> list[int]:
    """Give the strongest arrival well ahead of the first, if there is one, and the first."""
    power = np.max(response.taps**2, 0)
    ahead = slice(_SIZE, REACH - _SIZE // 8)
    early = ahead.start + int(power[ahead].argmax())
    first = REACH - 4 + int(power[REACH - 4 : REACH + _PEAK_TAPS].argmax())
    least = max(_SIGNIFICANT * power[ahead].mean(), _WEAKEST * power.max())
    return [early, first] if power[early] > least else [first]


def _leaked(
    response: RoughResponse, gap: int, source: Float[np.ndarray, "s"], lag: int, length: int
) -> Float[np.ndarray, "2 length"]:
    """Give what the taps around `lag` add to the recording. The sound follows them by `gap`."""
    time = np.arange(_FILTER_TAPS) - _FILTER_TAPS // 4
    tail = np.clip(gap - _CLEARANCE, 40, _LONGEST_TAIL)
    window = ramp(time, -128, -64) * ramp(time, tail, 0.7 * tail)
    spectra = fft.rfft(excerpt(response.taps, REACH + time[0], REACH + time[-1] + 1) * window)
    wire = fft.irfft(spectra * response.colour_at(fft.rfftfreq(_FILTER_TAPS, 1 / SAMPLE_RATE)))
    start = lag + time[0]
    return excerpt(
        convolve(source, faded(wire, _FILTER_TAPS // 8).astype(np.float32)), -start, length - start
    )


def _wire_share(response: RoughResponse, tap: int) -> Measurement:
    """Give the share of the arrival at `tap` that a wire explains, without its noise."""
    taps = excerpt(response.taps, tap + _TIME[0], tap + _TIME[-1] + 1) * _WINDOW
    spectra = (fft.rfft(taps) * np.exp(-2j * np.pi * _HZ / SAMPLE_RATE * _TIME[0]))[:, _JUDGED]
    before = frame_spectra(response.taps[:, REACH // 2 : REACH - _SIZE], _SIZE, _SIZE // 2)
    floor = np.median(np.abs(before[..., _JUDGED]) ** 2, 1) / np.log(2)
    floor = floor * (_WINDOW @ _WINDOW) / (3 / 8 * _SIZE) + 1e-30
    # Bins count alike, but for those that are mostly noise.
    weight = 1 / np.sqrt(floor + 0.03 * np.mean(np.abs(spectra) ** 2))
    colour = response.colour_at(_HZ[_JUDGED])
    power = np.abs(weight * spectra) ** 2
    energy = power.sum() + 1e-30
    noise = np.sum(weight**2 * floor) / energy
    explained = _best_wire(weight * spectra, weight / colour) / energy
    sound = max(1 - noise, 1e-3)
    # A wire fits any sound that fills only a few bins.
    error = np.hypot(
        noise / sound / np.sqrt(_INDEPENDENT_BINS), _FEW_BINS * np.sum((power / energy) ** 2)
    )
    return Measurement(min(explained / sound, 1), error)


def _best_wire(spectra: Complex[np.ndarray, "2 f"], gain: Float[np.ndarray, "2 f"]) -> float:
    """Give the most energy that a flat and a rising part explain, with one delay for both ears."""
    hz = _HZ[_JUDGED]
    rising = 1j * hz / (1j * hz + _CORNERS_HZ[:, None])
    basis = np.stack([np.ones_like(rising), rising], -1) * gain[:, None, :, None]
    advanced = spectra[:, :, None] * np.exp(2j * np.pi * np.outer(hz / SAMPLE_RATE, _DELAYS))
    cross = (basis.conj().mT @ advanced[:, None]).real
    gram = (basis.conj().mT @ basis).real
    return float(np.sum(cross * (np.linalg.pinv(gram) @ cross), (0, 2)).max())
