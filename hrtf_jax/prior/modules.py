"""Both networks need this of Flax: a convolution, and a module as a function of arrays."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.errors import require
from hrtf_jax.prior.preconditioning import Parameters
from hrtf_jax.prior.settings import NetworkSettings

Architecture = Callable[[Any, nnx.Rngs], Any]  # A module's class, which takes its settings.


class Convolution(nnx.Module):
    """It is three taps wide, as one matrix product: far faster than `nnx.Conv` on a CPU."""

    def __init__(
        self, inputs: int, outputs: int, rngs: nnx.Rngs, silent: bool = False, dilation: int = 1
    ) -> None:
        start = nnx.initializers.zeros if silent else nnx.initializers.lecun_normal()
        self.linear = nnx.Linear(3 * inputs, outputs, kernel_init=start, rngs=rngs)
        self.dilation = dilation

    def __call__(self, x: Float[Array, "bins *n inputs"]) -> Float[Array, "bins *n outputs"]:
        padded = jnp.pad(x, [(self.dilation, self.dilation)] + [(0, 0)] * (x.ndim - 1))
        return self.linear(jnp.concatenate([padded[: len(x)], x, padded[-len(x) :]], -1))


@functools.partial(jax.jit, static_argnums=(0, 1))
def initial_parameters(architecture: Architecture, settings: Any, key: Array) -> Parameters:
    return _flatten(nnx.state(architecture(settings, nnx.Rngs(key))))


def parameter_shapes(architecture: Architecture, settings: Any) -> dict[str, tuple[int, ...]]:
    abstract = _flatten(_skeleton(architecture, settings)[1])
    return {name: leaf.shape for name, leaf in abstract.items()}


def require_trainable(architecture: Any, settings: NetworkSettings) -> None:
    """Refuse a caller's class that cannot stand in for the U-Net, before any data is read."""
    require(
        isinstance(architecture, type) and issubclass(architecture, nnx.Module),
        f"The architecture is {architecture!r}. Give a subclass of flax.nnx.Module, and not an "
        "instance of one.",
    )
    graph, state = _skeleton(architecture, settings)
    require(
        jax.tree.leaves(state) and not nnx.filter_state(state, nnx.Not(nnx.Param)),
        f"{architecture.__name__} must hold weights, and only as nnx.Param. Leave out dropout and "
        "batch statistics, since a prior is a pure function.",
    )
    inputs, outputs = settings.channels
    example = jnp.zeros((BINS, inputs)), jnp.zeros(3), jnp.zeros(())
    shape = jax.eval_shape(lambda state: nnx.merge(graph, state)(*example), state).shape
    require(
        shape == (BINS, outputs),
        f"{architecture.__name__} returns the shape {shape}. Return {BINS, outputs}, whose "
        "columns are the second of `settings.channels`.",
    )


def assembled(architecture: Architecture, settings: Any, parameters: Parameters) -> Any:
    """Give the module with these weights, to be called."""
    graph, abstract = _skeleton(architecture, settings)
    leaves = [parameters[name] for name in _flatten(abstract)]
    return nnx.merge(graph, jax.tree.unflatten(jax.tree.structure(abstract), leaves))


@functools.cache
def _skeleton(architecture: Architecture, settings: Any) -> tuple[Any, Any]:
    graph, state = nnx.split(nnx.eval_shape(lambda: architecture(settings, nnx.Rngs(0))))
    return graph, state


def _flatten(state: Any) -> dict[str, Any]:
    """Name the leaves, as `encoders.0.expand.linear.kernel`, which the stored formats use."""
    return {
        ".".join(str(step.key) for step in path if hasattr(step, "key")): leaf
        for path, leaf in jax.tree.leaves_with_path(state)
    }
