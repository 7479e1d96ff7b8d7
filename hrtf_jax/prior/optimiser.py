"""This gives one optimiser step and the validation loss, as pure functions, for either prior."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from hrtf_jax.prior.heads.settings import HeadTrainingSettings
from hrtf_jax.prior.preconditioning import Parameters
from hrtf_jax.prior.settings import TrainingSettings

Recipe = TrainingSettings | HeadTrainingSettings
# From a prior with `parameters`, a key, the examples, the settings and whether to augment them.
Loss = Callable[[Any, Array, Any, Any, bool], Float[Array, "group"]]


class TrainingState(NamedTuple):
    step: Int[Array, ""]
    parameters: Parameters
    ema: Parameters
    optimiser: optax.OptState


def init_training(parameters: Parameters, settings: Recipe) -> TrainingState:
    return TrainingState(
        jnp.int32(0), parameters, parameters, _optimiser(settings).init(parameters)
    )


def validation_loss(
    prior: Any, examples: Any, settings: Recipe, group_loss: Loss
) -> Float[Array, ""]:
    """Give the loss on fixed noise with exact directions, so that checkpoints compare fairly."""
    groups = -(-settings.validation_examples // settings.group_size)
    return jax.lax.map(
        lambda key: group_loss(prior, key, examples, settings, False),
        jax.random.split(jax.random.key(0), groups),
        batch_size=8,
    ).mean()


def training_step(
    state: TrainingState, prior: Any, examples: Any, settings: Recipe, mesh: Mesh, group_loss: Loss
) -> tuple[TrainingState, Float[Array, ""]]:
    """Take one step, with its batch spread over the devices of `mesh`.

    Every random number follows from the seed, the step and the place in the batch, so neither a
    restart nor the number of devices changes what is drawn.
    """
    batch_key = jax.random.fold_in(jax.random.key(settings.seed), state.step)
    size = settings.group_size
    groups = jnp.arange(-(-settings.batch_size // (size * mesh.size)) * mesh.size)

    def share_of_loss(
        parameters: Parameters, groups: Array, prior: Any, examples: Any, key: Array
    ) -> Float[Array, ""]:
        trained = replace(prior, parameters=parameters)
        losses = jax.vmap(
            lambda group: group_loss(
                trained, jax.random.fold_in(key, group), examples, settings, True
            )
        )(groups)
        places = size * groups[:, None] + jnp.arange(size)[None]
        return jnp.sum(losses, where=places < settings.batch_size)

    whole, split = PartitionSpec(), PartitionSpec(mesh.axis_names)
    total = jax.shard_map(
        lambda *shard: jax.lax.psum(jax.value_and_grad(share_of_loss)(*shard), mesh.axis_names),
        mesh=mesh,
        in_specs=(whole, split, whole, whole, whole),
        out_specs=whole,
        check_vma=False,
    )(state.parameters, groups, prior, examples, batch_key)
    loss, gradient = jax.tree.map(lambda value: value / settings.batch_size, total)
    updates, optimiser = _optimiser(settings).update(gradient, state.optimiser)
    parameters = optax.apply_updates(state.parameters, updates)
    # A short memory at first, so that a brief run does not average in its random start.
    decay = jnp.minimum(settings.ema_decay, (1 + state.step) / (10 + state.step))
    ema = optax.incremental_update(parameters, state.ema, 1 - decay)
    return TrainingState(state.step + 1, parameters, ema, optimiser), loss


def _optimiser(settings: Recipe) -> optax.GradientTransformation:
    warmup = min(settings.warmup_steps, settings.steps // 2)
    rate = optax.warmup_cosine_decay_schedule(
        0.0, settings.learning_rate, warmup, settings.steps, settings.final_learning_rate
    )
    return optax.chain(optax.clip_by_global_norm(settings.gradient_clip), optax.adam(rate))
