"""Anything that keeps one of these contracts can take the place of that part of the paper.

The fourth part, the optimiser, is any `optax.GradientTransformation`. All are pure functions of one
task, which JAX must be able to differentiate.
"""

from typing import Any, Protocol

from jaxtyping import Array, Complex, Float

from hrtf_jax.estimation.methods.aligned import AlignedTake


class Denoiser(Protocol):
    """A denoiser is the prior: from a_τ, σ and γ it gives the â_0 of equation (6).

    Both a_τ and â_0 are (2, 256) features, in the `normalisation` of the prior that the method is
    given. If it has weights, make it a pytree, as `jax.tree_util.Partial(function, weights)` or a
    Flax NNX module is. They are then an argument of the compiled program, and not a constant in it.
    """

    def __call__(
        self, noisy: Float[Array, "2 256"], sigma: Float[Array, ""], direction: Float[Array, "3"], /
    ) -> Float[Array, "2 256"]: ...


class BrirModel(Protocol):
    """A model of the room is equation (2): it makes a BRIR from an HRTF and parameters ψ.

    ψ is any pytree of real arrays. The estimate's ITD and gain are read from the first copy of the
    HRTF in the BRIR, so the model need not name them.
    """

    def init(self, key: Array, take: AlignedTake, /) -> Any:
        """Give the first ψ. Each ear's direct sound is near the tap `take.arrival + take.onset`."""

    def apply(self, psi: Any, hrtf: Complex[Array, "2 128"], /) -> Float[Array, "2 taps"]:
        """Give the BRIR at 44.1 kHz, of any fixed length."""

    def project(self, psi: Any, /) -> Any:
        """Bring ψ within its bounds, after each step of the optimiser."""


class Cost(Protocol):
    """A cost is the C of equation (4): a scalar that says how far a prediction is from y.

    Both signals are (2, samples), and both are zero wherever nothing was recorded.
    """

    def __call__(
        self, prediction: Float[Array, "2 t"], recording: Float[Array, "2 t"], /
    ) -> Float[Array, ""]: ...
