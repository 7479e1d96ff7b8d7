"""The classical method deconvolves the BRIR, and puts a window on its direct sound.

Bins that are mostly error are shrunk by a Wiener gain, whose signal power is that of the training
set. The level is matched to the training set's in the bass and the lower midrange.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, LEAD_IN, band
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.estimation.likelihood.direct_sound import DirectSound, find_direct_sound
from hrtf_jax.estimation.likelihood.laboratory import recognise
from hrtf_jax.estimation.likelihood.levels import levels_beside_prior
from hrtf_jax.estimation.likelihood.observation import WINDOW, Context
from hrtf_jax.estimation.methods.contract import Estimator, Fit, diagnosed
from hrtf_jax.estimation.preparation.prepare import Padded, Prepared
from hrtf_jax.estimation.response.division import DivisionSettings, as_early, deconvolve, divided
from hrtf_jax.estimation.response.early import EARLY_TAPS
from hrtf_jax.io.settings import require_positive
from hrtf_jax.prior.denoiser import Prior

Taps = Float[Array, "2 early"]

# These and the settings were tuned on the validation listeners, at three SNRs.
_WINDOW_RISE_TAPS = (-16, -4)  # From the onset.
_WINDOW_FLAT_SHARE = 0.4
_LEVEL_BAND = band(300, 1_400)  # Where listeners are most alike.


@dataclass(frozen=True)
class DeconvolutionSettings(DivisionSettings):
    """This is the section `deconvolution` of `Settings`.

    Attributes:
        regularisation: What is added to the divisor, as a share of the source's smoothed power at
            each frequency.
        noise_weight: The weight with which the noise of the recording's quiet moments is added to
            it too.
        fade_samples: The length of a fade at the end of both signals, which softens the cut in the
            reverberation.
        window_taps: How long the window lasts after the onset, at high frequencies.
        window_cycles: The window lasts at least this many periods.
        wiener_weight: How strongly bins that are mostly error are shrunk.
        refill: The share of the power shrunk away that is put back. It trades LRE for LMD.
    """

    window_taps: int = 70
    window_cycles: float = 1.5
    wiener_weight: float = 1.0
    refill: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "window_taps")


class Deconvolution(Estimator[DeconvolutionSettings, Taps]):
    def summarise(self, task: Prepared) -> Taps:
        return deconvolve(task, self.settings)[:, :EARLY_TAPS].copy()  # type: ignore[return-value]

    def summarise_padded(self, task: Padded) -> Taps:
        return divided(task, *self.settings.values)[:, :EARLY_TAPS]

    def solve(self, prior: Prior, key: Array, context: Context, response: Taps) -> Fit:
        """The prior serves only to find the onsets, to regularise and to set the level."""
        early = as_early(response)
        prior = recognise(prior, early, context)
        direct = find_direct_sound(prior, early, context)
        hrtf = windowed_hrtf(direct, self.settings)
        gain = jnp.exp(jnp.mean(0.5 * jnp.log(jnp.abs(hrtf) ** 2 / direct.power)[:, _LEVEL_BAND]))
        fit = Fit(hrtf / gain * direct.roll_off.removed[None], direct.onset, direct.gain * gain)
        return diagnosed(fit, prior, direct, levels_beside_prior(hrtf, prior, context.direction))

    def working_bytes(self, summary_bytes: int) -> int:
        return 20_000_000


def windowed_hrtf(direct: DirectSound, settings: DeconvolutionSettings) -> Complex[Array, "2 bins"]:
    """Window the direct sound, at about unit gain and without the equipment's roll-off."""
    observation = direct.observation
    time = np.arange(WINDOW) - LEAD_IN
    periods = settings.window_cycles * HRIR_TAPS / np.maximum(np.arange(BINS), 1e-3)
    length = np.clip(periods, settings.window_taps, max(time[-1], settings.window_taps))
    windows = (
        ramp(time[:, None] / length, 1, _WINDOW_FLAT_SHARE)
        * ramp(time, *_WINDOW_RISE_TAPS)[:, None]
    )
    transform = windows * np.exp(-2j * np.pi * np.outer(time, np.arange(BINS)) / HRIR_TAPS)
    spectrum = direct.polarity * observation.window(direct.onset) @ transform
    error = settings.wiener_weight * observation.error[:, :BINS] * np.sum(windows**2, 0)[None]
    passed = observation.passed
    hrtf = spectrum * direct.power * passed / (direct.power * passed**2 + error)
    # Where all was shrunk away, keep the phase and take the training set's magnitude.
    lost = direct.power * error / (direct.power * passed**2 + error)
    return hrtf * jnp.sqrt(1 + settings.refill * lost / (jnp.abs(hrtf) ** 2 + 1e-20))
