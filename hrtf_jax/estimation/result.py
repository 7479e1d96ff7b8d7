"""This gives a method's fit as an estimate in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from hrtf_jax.dsp.alignment import to_hrir
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import Direction
from hrtf_jax.dsp.resampling import resample_with_room
from hrtf_jax.estimation.methods.contract import Fit, Reverberation
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.estimation.sway import Sway
from hrtf_jax.findings import Code, Finding, Verdict, findings_for

_DECAY_RANGE_DB = (-5, -20)
_DECAY_POINTS = 64
_DECAY_HIDDEN = 0.5  # The share of a band's power that is noise, from which no time is given.
_HIGHEST_TRUSTED_HZ = 20_000  # Above, the prior has next to no sound, and overrules any recording.
# These were tuned on the validation listeners.
_TRUSTED_SNR = 4.0
_TRUSTED_BINS = 7  # Of a running median, so that one notch does not split the band.
_TRUSTED_DOUBT_DB = 3.0


class Decay(NamedTuple):
    """This describes the room's reverberation. A time is NaN where noise hides the decay."""

    bands_hz: Float[np.ndarray, "bands"]
    times_s: Float[np.ndarray, "bands"]  # To fall by 60 dB.
    curve_s: Float[np.ndarray, "points"]
    curve_db: Float[np.ndarray, "points"]  # The energy still to arrive, over all bands.


@dataclass(frozen=True)
class Estimate:
    """An estimate is one direction's HRTF. Fields that the method does not estimate are None.

    Attributes:
        hrir: (2, taps), left and right, with the ITD inside the taps: 256 of them at 44.1 kHz.
        sample_rate: The rate of `hrir` and `samples`, in Hz.
        direction: The loudspeaker's direction, as the task states it.
        hrtf: (2, 128), complex and time-aligned, at `FREQUENCIES_HZ`.
        itd_us: The interaural time difference, which is positive when the right ear is later.
        delays_s: The time from the source's start to each ear's onset in the recording.
        gain: The direct sound's gain, as an amplitude. It is negative if the polarity was inverted.
        drift_ppm: By how much the recorder's clock ran faster than the player's.
        trusted_band_hz: Where the recording, and not the prior, decides the estimate.
        calibrated: The equipment whose colour was divided out.
        warnings: The messages of `findings`.
        uncertainty_db: (2, 128), the standard deviation of the magnitude.
        samples: (samples, 2, taps), draws from the posterior, if they were kept.
        residual_db: The share of the recording that the model does not explain.
        noise_db: (bands,), that share at each of `decay.bands_hz`.
        decay: The room's reverberation times `times_s` at `bands_hz`, and its broadband decay
            `curve_db` at the times `curve_s`.
        findings: What is wrong with the task.
        sway: How the head moved: each ear's `distances_mm`, (2, points), from its mean place at
            `times_s`. It is None if that was not tracked, as with one sweep.
        laboratory: Which of the prior's laboratories the equipment was most like, or "unknown".
        level_uncertainty_db: The part of `uncertainty_db` that all bins share.
        balance_db: The left microphone's gain over the right's, which was evened out.
        trace: The sampler's course, from `Paper(trace=True)`.
    """

    hrir: Float[np.ndarray, "2 taps"]
    sample_rate: int
    direction: Direction
    hrtf: Complex[np.ndarray, "2 bins"]
    itd_us: float
    delays_s: tuple[float, float]
    gain: float
    drift_ppm: float
    trusted_band_hz: tuple[float, float]
    calibrated: tuple[str, ...]
    warnings: tuple[str, ...]
    uncertainty_db: Float[np.ndarray, "2 bins"] | None
    samples: Float[np.ndarray, "samples 2 taps"] | None
    residual_db: float | None
    noise_db: Float[np.ndarray, "bands"] | None
    decay: Decay | None
    findings: tuple[Finding, ...] = ()
    sway: Sway | None = None
    laboratory: str | None = None
    level_uncertainty_db: float | None = None
    balance_db: float = 0.0
    trace: Any = None

    @property
    def sway_mm(self) -> float | None:
        """Give the RMS of the head's movement along the path from the loudspeaker."""
        return None if self.sway is None else self.sway.rms_mm

    def __post_init__(self) -> None:
        # A caller may give or replace `warnings` alone.
        object.__setattr__(self, "findings", findings_for(self.warnings, self.findings))


class _Message(NamedTuple):
    message: str


class Failure(_Message):
    """A task that failed gives this in place of an estimate. It unpacks as `(message,)`.

    Attributes:
        message: Names the cause and the remedy.
        code: The code of its finding, such as "unrelated_source".
        role: The signal at fault, such as "source", if the message begins with one.
    """

    code: str = Code.OTHER.value
    role: str | None = None

    @classmethod
    def of(cls, code: str, message: str, role: str | None = None) -> "Failure":
        failure = cls(message)
        failure.code, failure.role = str(code), role
        return failure

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (Finding(self.code, "error", self.message),)


def to_estimate(
    task: Prepared,
    sway: Sway | None,
    fit: Fit,
    verdict: Verdict,
    sample_rate: int,
    laboratories: Sequence[str],
) -> Estimate | Failure:
    onset, hrtf = np.asarray(fit.onset, float), np.asarray(fit.hrtf)
    essentials = onset, hrtf, fit.gain, fit.uncertainty_db, fit.residual
    if not all(value is None or np.isfinite(value).all() for value in essentials):
        return Failure.of(
            Code.DIVERGED,
            "the estimate diverged. Use the default settings or a lower learning rate, and a "
            "longer, cleaner recording.",
        )
    itd = float(onset[1] - onset[0])

    def taps(spectra: np.ndarray) -> np.ndarray:
        return resample_with_room(to_hrir(spectra, itd), SAMPLE_RATE, sample_rate)

    left, right = ((task.latency + onset) / SAMPLE_RATE).tolist()
    return Estimate(
        hrir=taps(hrtf),
        sample_rate=sample_rate,
        direction=task.direction,
        hrtf=hrtf,
        itd_us=itd / SAMPLE_RATE * 1e6,
        delays_s=(left, right),
        gain=float(fit.gain) * task.level,
        drift_ppm=task.drift * 1e6,
        trusted_band_hz=trusted_band_hz(np.asarray(fit.snr), verdict.doubt_db),
        calibrated=task.calibrated,
        warnings=tuple(finding.message for finding in verdict.findings),
        findings=verdict.findings,
        sway=sway,
        trace=fit.trace,
        balance_db=verdict.balance_db,
        laboratory=laboratories[int(fit.laboratory)],
        level_uncertainty_db=None
        if fit.level_uncertainty_db is None
        else float(fit.level_uncertainty_db),
        uncertainty_db=None
        if fit.uncertainty_db is None
        else np.hypot(fit.uncertainty_db, verdict.doubt_db),
        samples=None if fit.samples is None else taps(np.asarray(fit.samples)),
        residual_db=None if fit.residual is None else float(decibels(np.asarray(fit.residual)) / 2),
        noise_db=None if fit.noise is None else decibels(np.asarray(fit.noise)) / 2,
        decay=None if fit.reverberation is None else _decay(fit.reverberation, fit.noise),
    )


def trusted_band_hz(
    snr: Float[np.ndarray, "bins"], doubt_db: Float[np.ndarray, "bins"] | float
) -> tuple[float, float]:
    """Give the widest run of bins where the recording, not the prior, decides the estimate."""
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(snr, _TRUSTED_BINS // 2, "edge"), _TRUSTED_BINS
    )
    good = np.median(around, -1) >= _TRUSTED_SNR
    good &= doubt_db <= _TRUSTED_DOUBT_DB
    good &= FREQUENCIES_HZ <= _HIGHEST_TRUSTED_HZ
    edges = np.flatnonzero(np.diff(np.concatenate([[0], good, [0]]))).reshape(-1, 2)
    if not len(edges):
        return 0.0, 0.0
    first, stop = edges[np.diff(edges).argmax()]
    return float(round(FREQUENCIES_HZ[first])), float(round(FREQUENCIES_HZ[stop - 1]))


def _decay(reverberation: Reverberation, noise: ArrayLike | None) -> Decay:
    """Integrate backwards, as Schroeder does, and extrapolate to 60 dB."""
    energy = np.asarray(reverberation.energy, float)
    energy = np.vstack([energy, energy.sum(0)])
    remaining = energy[:, ::-1].cumsum(-1)[:, ::-1] + 1e-30
    levels = 10 * np.log10(remaining / remaining[:, :1])
    seconds = np.arange(energy.shape[-1]) * float(reverberation.frame_seconds)
    crossings = np.array([np.interp(np.negative(_DECAY_RANGE_DB), -row, seconds) for row in levels])
    times = (np.diff(crossings)[:-1, 0]) * 60 / (_DECAY_RANGE_DB[0] - _DECAY_RANGE_DB[1])
    if noise is not None:
        times[np.asarray(noise) > _DECAY_HIDDEN] = np.nan
    points = np.linspace(0, seconds[-1], _DECAY_POINTS)
    bands = np.asarray(reverberation.centres_hz, float)
    return Decay(bands, times, points, np.interp(points, seconds, levels[-1]))
