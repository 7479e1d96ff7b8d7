"""This says what the batching code needs of a method, and what every method returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
from jaxtyping import Array, Complex, Float, Int

from hrtf_jax.estimation.likelihood.direct_sound import DirectSound
from hrtf_jax.estimation.likelihood.echo import Echo, find_echo
from hrtf_jax.estimation.likelihood.levels import Levels
from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.likelihood.plausibility import Plausibility, plausibility
from hrtf_jax.estimation.likelihood.surface import Surface
from hrtf_jax.estimation.preparation.prepare import Padded, Prepared
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.programs import storable
from hrtf_jax.tuples import KeepsAttributes

Options = TypeVar("Options")
Summary = TypeVar("Summary")


class Reverberation(NamedTuple):
    """This is the BRIR's energy over frequency and time."""

    energy: Float[Array, "bands frames"]  # From the direct sound on.
    centres_hz: Float[Array, "bands"]
    frame_seconds: Float[Array, ""]


_UNDIAGNOSED: Any = None  # Until `diagnosed` fills it in, as it does before any check.


class _FitFields(NamedTuple):
    hrtf: Complex[Array, "2 bins"]
    onset: Float[Array, "2"]
    gain: Float[Array, ""]
    direct: Float[Array, "2 window"] = _UNDIAGNOSED
    snr: Float[Array, "bins"] = _UNDIAGNOSED
    echo: Echo = _UNDIAGNOSED
    plausibility: Plausibility = _UNDIAGNOSED
    laboratory: Int[Array, ""] = _UNDIAGNOSED
    reverberation: Reverberation | None = None
    residual: Float[Array, ""] | None = None
    misfit: Float[Array, ""] | None = None
    noise: Float[Array, "bands"] | None = None
    uncertainty_db: Float[Array, "2 bins"] | None = None
    level_uncertainty_db: Float[Array, ""] | None = None
    samples: Complex[Array, "samples 2 bins"] | None = None


class Fit(KeepsAttributes, _FitFields):  # type: ignore[misc]
    """This is a method's answer for one task, before it is checked. It is a pytree.

    A method of your own need give only the first three fields. The next five are filled in for it,
    and what is not estimated is None.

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
        trace: The sampler's course, from `Paper(trace=True)`. It is left out when the tuple is
            unpacked.
    """

    trace: Any = None


jax.tree_util.register_pytree_node(
    Fit,
    lambda fit: ((*fit, fit.trace), None),
    lambda _, values: Fit(*values[:-1]).having(trace=values[-1]),
)
jax.export.register_pytree_node_serialization(
    Fit, serialized_name="Fit", serialize_auxdata=lambda _: b"", deserialize_auxdata=lambda _: None
)
storable(Reverberation, Echo, Plausibility, Surface)


def diagnosed(
    fit: Fit,
    prior: Prior,
    direct: DirectSound,
    levels: Levels,
    reflections: Float[Array, "2 delays"] | None = None,
) -> Fit:
    """Add what the checks need to know. `reflections` is the power fitted at each delay."""
    return fit._replace(
        direct=direct.measured,
        snr=direct.snr,
        echo=find_echo(levels, reflections),
        plausibility=plausibility(levels),
        laboratory=prior.laboratory,
    )


# From the prior, the key, the context and what the stage before it gave.
Stage = Callable[[Prior, Array, Context, Any], Any]


@dataclass(frozen=True)
class Estimator(ABC, Generic[Options, Summary]):
    """This is a method as the batches run it: a step on the host, and then a pure function."""

    settings: Options
    lasting: ClassVar[tuple[int, ...]] = ()  # The stages that are worth optimising for one task.

    @abstractmethod
    def summarise(self, task: Prepared) -> Summary:
        """On the host, reduce a task to a pytree of arrays. Those of one size share a batch."""

    @abstractmethod
    def summarise_padded(self, task: Padded) -> Summary:
        """Do the same as a pure function, for a head that kept still."""

    @abstractmethod
    def solve(self, prior: Prior, key: Array, context: Context, summary: Summary) -> Fit:
        """Fit one task, as a pure function that the caller puts under `jit` and `vmap`."""

    def stages(self) -> tuple[Stage, ...]:
        """Give `solve` in parts, each of which can compile while the next is traced."""
        return (self.solve,)

    def blank_summary(self, of_response: bool = False) -> Summary | None:
        """Give one with the shapes that all have, if they do, so that `solve` can compile early."""
        return None

    @abstractmethod
    def working_bytes(self, summary_bytes: int) -> int:
        """Say about how much device memory `solve` needs, which limits the batch."""
