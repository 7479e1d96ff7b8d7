"""Denoising score matching: the loss and one optimiser step, as pure functions."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.directions import MIRROR
from hrtf_jax.prior.dataset import Examples
from hrtf_jax.prior.denoiser import Features, Prior, denoise_with_scale, noise_level
from hrtf_jax.prior.features import warp
from hrtf_jax.prior.gaussian import gaussian_at
from hrtf_jax.prior.network import Parameters
from hrtf_jax.prior.settings import TrainingSettings


class TrainingState(NamedTuple):
    step: Int[Array, ""]
    parameters: Parameters
    ema: Parameters
    optimiser: optax.OptState


def init_training(parameters: Parameters, settings: TrainingSettings) -> TrainingState:
    return TrainingState(
        jnp.int32(0), parameters, parameters, _optimiser(settings).init(parameters)
    )


def example_loss(
    prior: Prior,
    key: Array,
    clean: Features,
    direction: Float[Array, "3"],
    settings: TrainingSettings,
) -> Float[Array, ""]:
    """mean(((denoised - clean) / scale)²) at a random noise level; about 1 when untrained."""
    level_key, noise_key = jax.random.split(key)
    sigma = noise_level(
        jax.random.uniform(level_key), settings.sigma_max, settings.sigma_min, settings.rho
    )
    noisy = clean + sigma * jax.random.normal(noise_key, clean.shape)
    gaussian = gaussian_at(prior.gaussian, direction)
    denoised, scale = denoise_with_scale(prior, gaussian, noisy, sigma, direction)
    return jnp.mean(((denoised - clean) / scale) ** 2)


def validation_loss(
    prior: Prior, examples: Examples, settings: TrainingSettings
) -> Float[Array, ""]:
    """The loss on fixed noise with exact directions, so that checkpoints compare fairly."""

    def one(number: Int[Array, ""]) -> Float[Array, ""]:
        row_key, key = jax.random.split(jax.random.fold_in(jax.random.key(0), number))
        row = jax.random.randint(row_key, (), 0, len(examples.hrtfs))
        clean = prior.normalisation.to_features(examples.hrtfs[row])
        return example_loss(prior, key, clean, examples.directions[row], settings)

    return jax.lax.map(one, jnp.arange(settings.validation_examples), batch_size=32).mean()


def training_step(
    state: TrainingState, prior: Prior, examples: Examples, settings: TrainingSettings, mesh: Mesh
) -> tuple[TrainingState, Float[Array, ""]]:
    """One step, its batch spread over the devices of `mesh`.

    Every random number follows from the seed, the step and the place in the batch, so neither a
    restart nor the number of devices changes what is drawn.
    """
    stretch_key, batch_key = jax.random.split(
        jax.random.fold_in(jax.random.key(settings.seed), state.step)
    )
    stretch = settings.stretch * jax.random.uniform(stretch_key, minval=-1, maxval=1)
    places = jnp.arange(-(-settings.batch_size // mesh.size) * mesh.size)

    def share_of_loss(
        parameters: Parameters, places: Array, prior: Prior, examples: Examples, drawn: tuple
    ) -> Float[Array, ""]:
        def one(place: Int[Array, ""]) -> Float[Array, ""]:
            example_key, loss_key = jax.random.split(jax.random.fold_in(drawn[0], place))
            hrtf, direction = _augmented_example(example_key, examples, drawn[1], settings)
            clean = prior.normalisation.to_features(hrtf)
            trained = replace(prior, parameters=parameters)
            return example_loss(trained, loss_key, clean, direction, settings)

        return jnp.sum(jax.vmap(one)(places), where=places < settings.batch_size)

    whole, split = PartitionSpec(), PartitionSpec(mesh.axis_names)
    total = jax.shard_map(
        lambda *shard: jax.lax.psum(jax.value_and_grad(share_of_loss)(*shard), mesh.axis_names),
        mesh=mesh,
        in_specs=(whole, split, whole, whole, whole),
        out_specs=whole,
        check_vma=False,
    )(state.parameters, places, prior, examples, (batch_key, stretch))
    loss, gradient = jax.tree.map(lambda value: value / settings.batch_size, total)
    updates, optimiser = _optimiser(settings).update(gradient, state.optimiser)
    parameters = optax.apply_updates(state.parameters, updates)
    # A short memory at first, so that a brief run does not average in its random start.
    decay = jnp.minimum(settings.ema_decay, (1 + state.step) / (10 + state.step))
    ema = optax.incremental_update(parameters, state.ema, 1 - decay)
    return TrainingState(state.step + 1, parameters, ema, optimiser), loss


def _augmented_example(
    key: Array, examples: Examples, stretch: Float[Array, ""], settings: TrainingSettings
) -> tuple[Array, Float[Array, "3"]]:
    row_key, mirror_key, noise_key, dropout_key = jax.random.split(key, 4)
    row = jax.random.randint(row_key, (), 0, len(examples.hrtfs))
    hrtf, direction = examples.hrtfs[row], examples.directions[row]
    mirrored = settings.mirror & jax.random.bernoulli(mirror_key)
    hrtf = warp(jnp.where(mirrored, hrtf[::-1], hrtf), stretch)
    direction = jnp.where(mirrored, direction * MIRROR, direction)
    direction += settings.direction_noise * jax.random.normal(noise_key, (3,))
    dropped = jax.random.bernoulli(dropout_key, settings.direction_dropout)
    return hrtf, jnp.where(dropped, 0, direction / jnp.linalg.norm(direction))


def _optimiser(settings: TrainingSettings) -> optax.GradientTransformation:
    warmup = min(settings.warmup_steps, settings.steps // 2)
    rate = optax.warmup_cosine_decay_schedule(
        0.0, settings.learning_rate, warmup, settings.steps, settings.final_learning_rate
    )
    return optax.chain(optax.clip_by_global_norm(settings.gradient_clip), optax.adam(rate))
