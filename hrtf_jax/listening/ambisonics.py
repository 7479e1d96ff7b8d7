"""This gives filters that play first-order AmbiX: the channels W, Y, Z and X, normalised by SN3D.

They are a least-squares fit to the set. Four channels cannot follow its phase in the treble, so
there only the magnitudes are fitted, which is known as MagLS.
"""

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.filtering import faded
from hrtf_jax.listening.loudness import SPHERE, all_round

_GAINS = np.c_[np.ones(len(SPHERE)), SPHERE[:, [1, 2, 0]]]
_PHASE_HZ = 1_200  # The ITD is heard below this.
_LEAD_S = 0.003  # The fit rings ahead of the set's own onset.


def ambix_filters(responses: HrirSet) -> Float[np.ndarray, "4 2 taps"]:
    lead = round(_LEAD_S * responses.sample_rate)
    hrirs = np.pad(all_round(responses), ((0, 0), (0, 0), (lead, lead)))
    size = 2 * hrirs.shape[-1]
    spectra, inverse = fft.rfft(hrirs, size), np.linalg.pinv(_GAINS)
    fitted = np.tensordot(inverse, spectra, 1)
    # Each bin takes the phases of the one below, so that the treble comes with the set's own delay.
    delay = np.exp(-2j * np.pi * np.sum(hrirs**2, (0, 1)).argmax() / size)
    for at in np.flatnonzero(fft.rfftfreq(size, 1 / responses.sample_rate) > _PHASE_HZ):
        phases = np.exp(1j * np.angle(_GAINS @ fitted[..., at - 1] * delay))
        fitted[..., at] = inverse @ (np.abs(spectra[..., at]) * phases)
    return faded(fft.irfft(fitted, size)[..., : hrirs.shape[-1]], lead // 2)
