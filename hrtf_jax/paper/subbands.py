"""The paper's BRIR keeps the contract of a room model, with its starting values and its bounds."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.padded import cut
from hrtf_jax.dsp.precision import full_products
from hrtf_jax.dsp.stft import stft
from hrtf_jax.estimation.methods.aligned import AlignedTake
from hrtf_jax.paper.brir import BrirParameters, band_spread, brir
from hrtf_jax.paper.settings import PaperSettings

_DECAY_FRAMES = 40  # Of the deconvolved BRIR; later ones are mostly its error.


@dataclass(frozen=True)
class SubbandBrir:
    """This is the paper's `BrirModel`: equations (2) and (3), whose ψ is a `BrirParameters`.

    The paper's values belong to a direct sound with the gain `settings.initial_gain`, and a take's
    has a gain of 1. So ψ is on the paper's scale, and the BRIR is divided by that gain.

    Attributes:
        settings: The model's shape, and the start and the bounds of ψ.
    """

    settings: PaperSettings = field(default_factory=PaperSettings)

    @full_products()
    def init(self, key: Array, take: AlignedTake) -> BrirParameters:
        """Start as the paper's implementation details say, but with the delays of the take."""
        settings, model = self.settings, self.settings.brir
        noise, ones = jax.random.normal(key, (2, model.taps)), jnp.ones(len(model.band_edges_hz))
        if settings.start == "deconvolved":
            # A trace of noise gives a phase to the frames that lie past the deconvolved response.
            response = settings.initial_gain * cut(take.response, 0, model.taps) + 1e-9 * noise
            weights, decays = self._envelope_of(spectra := stft(response, model.stft))
        else:
            spectra = stft(noise, model.stft)
            weights, decays = settings.initial_weight * ones, settings.initial_decay * ones
        (left, right), gain = take.arrival + take.onset, jnp.float32(settings.initial_gain)
        psi = BrirParameters(left, right - left, gain, weights, decays, jnp.angle(spectra))
        return self.project(psi)

    def apply(self, psi: BrirParameters, hrtf: Complex[Array, "2 bins"]) -> Float[Array, "2 taps"]:
        """Give the BRIR of equation (2)."""
        return brir(hrtf, psi, self.settings.brir) / self.settings.initial_gain

    def project(self, psi: BrirParameters) -> BrirParameters:
        """Clamp g, w_b and α_b, which steadies the first steps of the sampler."""
        return psi._replace(
            gain=jnp.clip(psi.gain, *self.settings.gain_bounds),
            weights=jnp.clip(psi.weights, *self.settings.weight_bounds),
            decays=jnp.clip(psi.decays, *self.settings.decay_bounds),
        )

    def _envelope_of(
        self, spectra: Complex[Array, "2 frames f"]
    ) -> tuple[Float[Array, "bands"], Float[Array, "bands"]]:
        """Fit w_b and α_b, by a straight line through each band's log-magnitude."""
        members = band_spread(self.settings.brir).T + 1e-12
        power = jnp.mean(jnp.abs(spectra[:, :_DECAY_FRAMES]) ** 2, 0) @ (members / members.sum(0))
        line = np.linalg.pinv(np.vander(np.arange(len(power)), 2))
        slope, intercept = line @ (0.5 * jnp.log(power))
        return jnp.exp(intercept), -slope
