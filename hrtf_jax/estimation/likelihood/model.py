"""This models the early taps as `gain * (delayed HRIR + novelty + reflections) + error`.

Each term is Gaussian given psi, so the model is a mean and a covariance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, HRIR_TAPS
from hrtf_jax.dsp.directions import below_and_above
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.linalg import cholesky
from hrtf_jax.estimation.likelihood.direct_sound import DirectSound, template
from hrtf_jax.estimation.likelihood.observation import WINDOW, Context, stationary_covariance
from hrtf_jax.estimation.likelihood.triangles import Diagonals, Upper, reflected, to_diagonals
from hrtf_jax.estimation.response.early import ERROR_HZ, smooth_bins
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.features import FEATURES
from hrtf_jax.prior.gaussian import Gaussian

Covariance = Float[Array, "2 window window"]
Roots = Float[Array, "2 2 features taps"]  # By kind and ear: features = root @ white noise.

_TOP_HZ = (19_000, 20_700)  # Where the training set's loudspeakers roll off.
# The rest were tuned on the validation listeners, in open and in furnished rooms.
_REFLECTION_TILT = 0.5  # Desks, floors and ceilings reflect from about 27 degrees below and above.
_ANY_DIRECTION = 0.1  # The weight of reflections from anywhere else.
_SHAPE_VARIETY = 0.5  # How much of the spread between listeners one listener's reflections have.
_NOVEL_SHAPE = 0.4  # The novelty in a reflection, which lets one delay stand for any shape.
_NOVELTY_LEAD_TAPS = 8  # Over which the broadband novelty rises.
_NOVELTY_DECAY_TAPS, _NOVELTY_TAIL_SHARE, _NOVELTY_TAIL_TAPS = 12, 0.02, 50
_NOVELTY_SMOOTHING = 2.0  # Bins, of the prior's power that colours it.
_BASS_NOVELTY_DECAY_TAPS, _BASS_NOVELTY_HZ = 80, (1_800, 450)
# Tuned on the validation listeners of SONICOM and ARI, the measured rooms and the live takes. The
# listener's share of the novelty falls to nothing over these taps, or over a period where that is
# longer. The pinna and the microphones ring for longer in the treble.
_OWN_TAPS = (64, 22)
_OWN_TREBLE_STRETCH = 1 + 0.75 * ramp(FREQUENCIES_HZ, 5_000, 9_000)
# Tuned on the validation listeners, in rooms with many small reflections. The prior for unknown
# equipment is wide enough to need no novelty, and would then take that scatter for the listener's.
_UNKNOWN_SCATTER = 0.05


class Psi(NamedTuple):
    """Psi is all that is fitted to a task besides its HRTF."""

    onset: Float[Array, "2"]
    log_gain: Float[Array, ""]  # Over the observation's own scale.
    log_reflections: Float[Array, "window"]  # The variance of a reflection at each delay.
    log_ear_reflections: Float[Array, "2 window"]  # Each ear's departure from that.
    log_error: Float[Array, ""]  # Corrects the level of the deconvolution's error.
    log_top: Float[Array, ""]  # Sound above 19 kHz, where the prior has almost none.
    log_novelty: Float[Array, "2"]  # Broadband, and at low frequencies.
    log_spread: Float[Array, "2"]  # Scales the prior's covariance, which would else bias the gain.


class _Parts(NamedTuple):
    """These are the covariances that psi only scales, or each ear's weights on them."""

    scatter: ArrayLike = 0  # The late part of the novelty, which is the room's.
    bass_scatter: ArrayLike = 0
    error: ArrayLike = 0
    unmeasured: ArrayLike = 0  # The error above the bandwidth, whose level is not fitted.
    top: ArrayLike = 0
    novelty: ArrayLike = 0
    bass_novelty: ArrayLike = 0
    listener: ArrayLike = 0

    def stacked(self, *shape: int) -> Array:
        return jnp.stack([jnp.broadcast_to(part, (2, *shape)) for part in self], 1, dtype="float32")


class Model(NamedTuple):
    """This is what stays constant while psi is fitted."""

    direct: DirectSound
    reflection: Diagonals  # The second moment of one reflection.
    parts: Float[Array, "2 parts window window"]  # The fields of `_Parts`, stacked.
    novelty_roots: Roots
    unknown: Bool[Array, ""]  # Whether the prior is that for unknown equipment.
    possible: Float[np.ndarray, "window"]  # 1 at the delays that a reflection can have.

    def taps(self, psi: Psi) -> Float[Array, "2 window"]:
        """Give what was observed, at unit gain and with the delays removed."""
        window = self.direct.observation.window(psi.onset)
        return window * self.direct.polarity * jnp.exp(-psi.log_gain)

    def reflection_variance(self, psi: Psi) -> Float[Array, "2 window"]:
        return jnp.exp(psi.log_reflections[None] + psi.log_ear_reflections) * self.possible[None]

    def room_covariance(self, psi: Psi) -> Upper:
        """Give the covariance of all that is not the listener's."""
        return self._with_room(psi, _Parts())

    def novelty_covariance(self, psi: Psi) -> Covariance:
        return self._weighted(_novelty(psi))

    def novelty_root(self, psi: Psi) -> Float[Array, "2 features draws"]:
        return jnp.concatenate(
            jnp.exp(psi.log_novelty / 2)[:, None, None, None] * self.novelty_roots, -1
        )

    def narrowed(self, psi: Psi) -> Gaussian:
        """Give the prior's Gaussian, as narrow as it was fitted to be."""
        gaussian, size = self.direct.gaussian, jnp.exp(jnp.minimum(psi.log_spread, 0) / 2)
        return gaussian._replace(root=gaussian.root * size[:, None, None])

    def with_novelty(self, gaussian: Gaussian, psi: Psi) -> Gaussian:
        root = self.novelty_root(psi)
        covariance = gaussian.covariance() + root @ root.mT
        return gaussian._replace(root=cholesky(covariance * (1 + 1e-5 * jnp.eye(FEATURES)[None])))

    def covariance(self, psi: Psi) -> Upper:
        """Give the covariance of `taps`."""
        return self._with_room(psi, _novelty(psi)._replace(listener=jnp.exp(psi.log_spread)))

    def _with_room(self, psi: Psi, weights: _Parts) -> Upper:
        scatter, bass_scatter = jnp.exp(psi.log_novelty) + self.unknown * _UNKNOWN_SCATTER
        weights = weights._replace(
            scatter=scatter,
            bass_scatter=bass_scatter,
            error=jnp.exp(psi.log_error - 2 * psi.log_gain),
            unmeasured=jnp.exp(-2 * psi.log_gain),
            top=jnp.exp(psi.log_top),
        )
        reflections = reflected(self.reflection_variance(psi), self.reflection)
        return reflections + self._weighted(weights) + 1e-6 * jnp.eye(WINDOW)[None]

    def _weighted(self, weights: _Parts) -> Covariance:
        """Weight the parts in one product, whose gradient is another."""
        flat = jnp.vecmat(weights.stacked(), self.parts.reshape(2, len(weights), -1))
        return flat.reshape(2, WINDOW, WINDOW)


def build_model(prior: Prior, direct: DirectSound, context: Context, gap: int) -> Model:
    def second_moment(source: Float[Array, "3"]) -> Covariance:
        gaussian = prior.gaussian_at(source)
        shape = template(gaussian, prior.normalisation, direct.observation.passed)
        return _SHAPE_VARIETY * shape.covariance + shape.mean[:, :, None] * shape.mean[:, None]

    # A reflection is itself shaped like an HRIR, most often one of the same azimuth.
    sources = jnp.vstack([below_and_above(context.direction, _REFLECTION_TILT), jnp.zeros(3)])  # type: ignore[arg-type]
    moments = jax.vmap(second_moment)(sources)
    roots, late_roots = _novelty_roots(direct.power, prior.normalisation.scale)
    seen, late = (direct.template.basis[None] @ some for some in (roots, late_roots))
    (novelty, bass_novelty), (scatter, bass_scatter) = seen @ seen.mT, late @ late.mT
    reflection = moments[:2].mean(0) + _ANY_DIRECTION * moments[2] + _NOVEL_SHAPE * novelty
    measured = ERROR_HZ[None] <= context.bandwidth_hz
    parts = _Parts(
        scatter,
        bass_scatter,
        stationary_covariance(direct.observation.error * measured),
        stationary_covariance(direct.observation.error * ~measured),
        stationary_covariance(jnp.asarray(ramp(ERROR_HZ, *_TOP_HZ) ** 2)),
        novelty,
        bass_novelty,
        direct.template.covariance,
    )
    possible = (np.arange(WINDOW) >= gap).astype(np.float32)
    stacked = parts.stacked(WINDOW, WINDOW)
    return Model(direct, to_diagonals(reflection), stacked, roots, prior.unknown, possible)


def _novelty(psi: Psi) -> _Parts:
    novelty, bass_novelty = jnp.exp(psi.log_novelty)
    return _Parts(novelty=novelty, bass_novelty=bass_novelty)


def _novelty_roots(
    power: Float[Array, "2 bins"], scale: Float[Array, "features"]
) -> tuple[Roots, Roots]:
    """Give two ways for a listener, or the equipment, to be unlike the training set.

    Each is coloured noise that decays from the onset: one short and shaped like an HRTF, and one
    long and at low frequencies. No head rings for long, so what comes late is scatter from the
    room. The first roots are the listener's share, and the second the room's.
    """
    time = (np.arange(HRIR_TAPS) + _NOVELTY_LEAD_TAPS) % HRIR_TAPS - _NOVELTY_LEAD_TAPS
    tail = _NOVELTY_TAIL_SHARE * np.exp(-time / _NOVELTY_TAIL_TAPS)
    short = np.where(
        time < 0, np.exp(np.minimum(time, 0)), np.exp(-time / _NOVELTY_DECAY_TAPS) + tail
    )
    long = np.where(time < 0, 0, np.exp(-time / _BASS_NOVELTY_DECAY_TAPS))
    low = np.tile(ramp(FREQUENCIES_HZ, *_BASS_NOVELTY_HZ), (2, 1))
    period = HRIR_TAPS / np.maximum(np.arange(BINS), 0.5)
    stretch = np.maximum(period / _OWN_TAPS[0], _OWN_TREBLE_STRETCH)
    own = ramp(time[None] / stretch[:, None], *_OWN_TAPS)

    kinds = (jnp.sqrt(smooth_bins(power, _NOVELTY_SMOOTHING)), short), (low, long)

    def roots(share: Float[np.ndarray, "bins taps"]) -> Roots:
        of_kind = []
        for colour, decay in kinds:
            spectra = np.fft.rfft(np.diag(np.sqrt(decay / decay.sum())), axis=0)[:BINS]
            spectra *= np.sqrt(share)
            parts = np.vstack([spectra.real, spectra.imag])
            of_kind.append(parts[None] * (jnp.tile(colour, (1, 2)) / scale[None])[:, :, None])
        return jnp.stack(of_kind)

    return roots(own), roots(1 - own)
