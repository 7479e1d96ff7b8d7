"""The paper's method solves its equation (4), with any of its four parts replaced."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import BINS, SAMPLE_RATE
from hrtf_jax.dsp.directions import spherical_head_itd
from hrtf_jax.dsp.padded import cut
from hrtf_jax.dsp.precision import full_products
from hrtf_jax.errors import require
from hrtf_jax.estimation.methods.aligned import AlignedTake
from hrtf_jax.estimation.methods.contract import Fit, Reverberation
from hrtf_jax.paper.brir import BrirParameters, BrirSettings
from hrtf_jax.paper.contracts import BrirModel, Cost, Denoiser
from hrtf_jax.paper.convolution import convolve, source_spectrum
from hrtf_jax.paper.cost import compressed_cost, compressed_stft
from hrtf_jax.paper.sampler import Optimiser, Problem, run_sampler
from hrtf_jax.paper.settings import PaperSettings
from hrtf_jax.paper.subbands import SubbandBrir
from hrtf_jax.prior.denoiser import Prior, denoiser_at
from hrtf_jax.prior.features import FEATURES
from hrtf_jax.prior.gaussian import Features
from hrtf_jax.programs import as_pytree

_SOURCE_LEVEL = 0.05  # RMS, to which the published starting values and steps belong.
_STATIC = {"static": True}
# The HRTF of the taps (1, 4, 6, 4, 1) / 16, whose sum is its gain and whose centre is its delay.
_PULSE, _PULSE_REACH = np.cos(np.pi / 2 * np.arange(BINS) / BINS) ** 4, 7


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Paper:
    """This is the paper's method, to give as `method`. Any part that is left out is the paper's.

    It seeks the HRTF a and the room's parameters ψ that solve

        minimise C(y, h(a, ψ) * s),    subject to a ~ p_data.                                 (4)

    It is a pytree of what its denoiser and its cost hold, so it can pass through `jit` and `vmap`.

    Attributes:
        settings: The schedule of the sampler, and the settings of the paper's own parts.
        denoiser: A `Denoiser`, which stands for p_data. By default it is the prior's own, for the
            laboratory that the take is most like.
        brir: A `BrirModel`, which is h. By default it is `SubbandBrir(settings)`.
        cost: A `Cost`, which is C. By default it is `compressed_cost`.
        optimiser: The optax optimiser of ψ. By default it is Adam, as `settings.sampler` has it.
        trace: Whether the result also has the sampler's `Trace`, as its `trace`.
    """

    settings: PaperSettings = field(default_factory=PaperSettings, metadata=_STATIC)
    _: KW_ONLY
    denoiser: Denoiser | None = None
    brir: BrirModel | None = field(default=None, metadata=_STATIC)
    cost: Cost | None = None
    optimiser: Optimiser | None = field(default=None, metadata=_STATIC)
    trace: bool = field(default=False, metadata=_STATIC)

    def __post_init__(self) -> None:
        require(
            isinstance(self.settings, PaperSettings),
            f"Paper's settings are a {type(self.settings).__name__}. Give a `PaperSettings`.",
        )
        for name, needed in (
            ("brir", ("init", "apply", "project")),
            ("optimiser", ("init", "update")),
        ):
            part = getattr(self, name)
            require(
                part is None
                or (not isinstance(part, type) and all(hasattr(part, one) for one in needed)),
                f"Paper's {name} is {part!r}. Give an object that has {', '.join(needed)}.",
            )
        for name in "denoiser", "cost":
            object.__setattr__(self, name, as_pytree(getattr(self, name)))

    @full_products()
    def __call__(self, prior: Prior, key: Array, take: AlignedTake) -> Fit:
        """Solve equation (4) for one take."""
        take, room = _as_in_the_paper(take, self.settings), self.brir or SubbandBrir(self.settings)
        if self.denoiser is None:
            prior = prior.of_laboratory(take.laboratory)
            denoiser = denoiser_at(prior, take.direction)
        else:
            denoiser = functools.partial(_denoised, self.denoiser, take.direction)
        room_key, sampler_key = jax.random.split(key)
        start = room.init(room_key, take)
        shape = jax.eval_shape(room.apply, start, jnp.ones((2, BINS), jnp.complex64)).shape
        require(shape[:-1] == (2,), f"The BRIR has the shape {shape}. Return (2, taps).")
        spectrum, distance = source_spectrum(take.source, shape[-1]), self._distance_from(take)

        def to_hrtf(features: Features) -> Complex[Array, "2 bins"]:
            hrtf = prior.normalisation.to_hrtf(features)
            return hrtf * take.roll_off[None] if self.settings.roll_off else hrtf

        def predict(features: Features, psi: Any) -> Float[Array, "2 t"]:  # h(a, ψ) * s
            heard = convolve(spectrum, room.apply(psi, to_hrtf(features)), len(take.source))
            return jnp.where(take.recorded[None], heard, 0)

        problem = Problem(denoiser, lambda a, psi, _: distance(predict(a, psi)), room.project)
        features, psi, trace = run_sampler(
            sampler_key,
            (2, FEATURES),
            start,
            problem,
            self.settings.sampler,
            self.optimiser,
            self.trace,
        )
        delays, gains = _direct_sound(room, psi)
        missed = take.recording - predict(features, psi)
        return Fit(
            to_hrtf(features) * (gains / gains.mean())[:, None],
            delays - take.arrival,
            gains.mean(),
            reverberation=_decay_of(psi, room.settings.brir)
            if isinstance(room, SubbandBrir)
            else None,
            residual=jnp.sum(missed**2) / jnp.sum(take.recording**2),
        ).having(trace=trace and trace._replace(estimate=jax.vmap(to_hrtf)(trace.estimate)))

    def _distance_from(self, take: AlignedTake) -> Callable[[Float[Array, "2 t"]], Array]:
        """Give C(y, ·). The paper's transforms y once here, and not at every step."""
        if (cost := self.cost) is not None:
            return lambda prediction: cost(prediction, take.recording)
        stft, exponent = self.settings.brir.stft, self.settings.compression
        target = compressed_stft(take.recording, stft, exponent)
        return lambda heard: compressed_cost(target, heard, stft, take.recorded, exponent)


def _denoised(denoiser: Denoiser, direction: Array, noisy: Features, sigma: Array) -> Features:
    clean = denoiser(noisy, sigma, direction)
    require(clean.shape == noisy.shape, f"The denoiser gives {clean.shape}. Return {noisy.shape}.")
    return clean


def _as_in_the_paper(take: AlignedTake, settings: PaperSettings) -> AlignedTake:
    """Give y and s at the paper's level, with the direct sound near its first t_left."""
    half_itd = jnp.abs(spherical_head_itd(take.direction)) / 2  # type: ignore[arg-type]
    arrival = jnp.round(settings.initial_delay - half_itd).astype(int)
    shift, time = take.arrival - arrival, jnp.arange(size := len(take.source))
    # The same filter on both signals leaves the response between them as it was.
    recording, source = (
        signal - settings.pre_emphasis * cut(signal, -1, size)
        for signal in (take.recording, take.source)
    )
    level = jnp.std(source, where=time <= jnp.max(time * take.recorded))
    gain, recorded = _SOURCE_LEVEL * settings.initial_gain / level, cut(take.recorded, shift, size)
    return take._replace(
        recording=gain * cut(recording, shift, size) * recorded[None],
        source=gain * source,
        recorded=recorded,
        response=cut(take.response, shift, take.response.shape[-1]),
        arrival=arrival,
    )


def _direct_sound(room: BrirModel, psi: Any) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
    """Find each ear's delay and gain in any model, by what a short pulse adds to its BRIR."""
    pulse = jnp.asarray([_PULSE, _PULSE], jnp.complex64)
    added = room.apply(psi, pulse) - room.apply(psi, 0 * pulse)
    first = jnp.argmax(jnp.abs(added) > jnp.abs(added).max(-1, keepdims=True) / 2, -1)
    time = jnp.arange(added.shape[-1])[None]
    added *= jnp.abs(time - first[:, None]) <= _PULSE_REACH
    return jnp.sum(added * time, -1) / added.sum(-1), added.sum(-1)


def _decay_of(psi: BrirParameters, settings: BrirSettings) -> Reverberation:
    """Give the energy (w_b exp(-m α_b))² of equation (3)."""
    decay = jnp.exp(-jnp.outer(psi.decays, jnp.arange(settings.frames)))
    return Reverberation(
        (psi.weights[:, None] * decay) ** 2,
        jnp.asarray(settings.band_edges_hz, jnp.float32),
        jnp.float32(settings.stft.hop / SAMPLE_RATE),
    )
