"""What the batching code needs of a method, and what every method returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from jaxtyping import Array, Complex, Float, Int

from hrtf_jax.estimation.likelihood.echo import Echo
from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.likelihood.plausibility import Plausibility
from hrtf_jax.estimation.likelihood.surface import Surface
from hrtf_jax.estimation.preparation.prepare import Padded, Prepared
from hrtf_jax.io.programs import storable
from hrtf_jax.prior.denoiser import Prior

Options = TypeVar("Options")
Summary = TypeVar("Summary")


class Reverberation(NamedTuple):
    """The BRIR's energy over frequency and time."""

    energy: Float[Array, "bands frames"]  # From the direct sound on.
    centres_hz: Float[Array, "bands"]
    frame_seconds: Float[Array, ""]


class Fit(NamedTuple):
    """A method's answer for one task, before it is checked. What it does not estimate is None.

    Attributes:
        hrtf: (2, 128), complex and time-aligned, at `FREQUENCIES_HZ`.
        onset: (2,), where each ear's direct sound begins, in samples after the first arrival. Right
            minus left is the ITD.
        gain: The direct sound's gain from source to recording. It is negative for inverted
            polarity.
        direct: (2, 224), the measured taps around the first arrival.
        snr: (128,), the direct sound's power over its error, in the better ear.
        echo: The comb of an early reflection that the estimate is most like.
        plausibility: How unlike a pair of ears the estimate is.
        laboratory: The index, among the prior's laboratories, of the one that was used.
        reverberation: The BRIR's energy over frequency and time.
        residual: The share of the recording's power that is left unexplained.
        misfit: The share that noise does not explain either.
        noise: (bands,), the noise as a share of the recording's power in each band.
        uncertainty_db: (2, 128), the standard deviation of the magnitude.
        level_uncertainty_db: The part of that which all bins share.
        samples: (samples, 2, 128), draws of the HRTF from the posterior.
    """

    hrtf: Complex[Array, "2 bins"]
    onset: Float[Array, "2"]
    gain: Float[Array, ""]
    direct: Float[Array, "2 window"]
    snr: Float[Array, "bins"]
    echo: Echo
    plausibility: Plausibility
    laboratory: Int[Array, ""]
    reverberation: Reverberation | None = None
    residual: Float[Array, ""] | None = None
    misfit: Float[Array, ""] | None = None
    noise: Float[Array, "bands"] | None = None
    uncertainty_db: Float[Array, "2 bins"] | None = None
    level_uncertainty_db: Float[Array, ""] | None = None
    samples: Complex[Array, "samples 2 bins"] | None = None


storable(Fit, Reverberation, Echo, Plausibility, Surface)
# From the prior, the key, the context and what the stage before it gave.
Stage = Callable[[Prior, Array, Context, Any], Any]


@dataclass(frozen=True)
class Method(ABC, Generic[Options, Summary]):
    """An estimator with its settings, in two steps. Equal ones share their compiled code."""

    settings: Options
    brief: ClassVar[bool] = True  # Whether a task takes less time than compiling does.

    @abstractmethod
    def summarise(self, task: Prepared) -> Summary:
        """On the host, reduce a task to a pytree of arrays. Those of one size share a batch."""

    @abstractmethod
    def summarise_padded(self, task: Padded) -> Summary:
        """The same as a pure function, for a head that kept still."""

    @abstractmethod
    def solve(self, prior: Prior, key: Array, context: Context, summary: Summary) -> Fit:
        """A pure function for one task, to which the caller adds `jit`, `vmap` and `shard_map`."""

    def stages(self) -> tuple[Stage, ...]:
        """`solve` in parts, each of which can compile while the next is traced."""
        return (self.solve,)

    def blank_summary(self) -> Summary | None:
        """One with the shapes that all have, if they do. `solve` can then compile ahead of them."""
        return None

    @abstractmethod
    def working_bytes(self, summary_bytes: int) -> int:
        """About how much device memory `solve` needs, which limits the batch."""
