"""This is the resumable training loop."""

import dataclasses
import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Float

from hrtf_jax.dsp.precision import full_products
from hrtf_jax.errors import require
from hrtf_jax.io.arrays import digest
from hrtf_jax.io.atomic import read_versioned, read_with_version, write_versioned
from hrtf_jax.io.listeners import as_folders, laboratory_names, load_laboratories
from hrtf_jax.io.sofa import Warn
from hrtf_jax.prior.checkpoints import restore_checkpoint, save_checkpoint
from hrtf_jax.prior.dataset import Examples, to_examples, untrained_prior
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.modules import require_trainable
from hrtf_jax.prior.objective import group_loss
from hrtf_jax.prior.optimiser import Loss, Recipe, init_training, training_step, validation_loss
from hrtf_jax.prior.preconditioning import Parameters
from hrtf_jax.prior.settings import FINE_TUNING, VERSION_1, TrainingSettings
from hrtf_jax.prior.store import load_prior, save_prior

RUN_FORMAT = 2

_step = jax.jit(training_step, static_argnums=(3, 4, 5))
_validate = jax.jit(validation_loss, static_argnums=(2, 3))


class History(NamedTuple):
    """It has one entry per checkpoint, whose losses are NaN until it is reached."""

    step: Float[np.ndarray, "checkpoints"]
    training_loss: Float[np.ndarray, "checkpoints"]
    validation_loss: Float[np.ndarray, "checkpoints"]


class Curriculum(NamedTuple):
    """This is what a run trains: a prior over one direction, or one over whole heads."""

    untrained: Any
    training: Any
    validation: Any
    loss: Loss
    export: Callable[[Any, dict[str, Any]], None]  # Saves a prior, with its step and its loss.


OnStep = Callable[[int, History], None]


def defaults_for(run: Path, start: Prior | None = None) -> TrainingSettings:
    """Give the default recipe. A run that began under format version 1 keeps that version's."""
    if start is not None:
        return dataclasses.replace(FINE_TUNING, network=start.settings)
    return VERSION_1 if _version(run) == 1 else TrainingSettings()


def train_prior(
    data: Sequence[str | Path],
    out: str | Path,
    settings: TrainingSettings | None = None,
    warn: Warn = warnings.warn,
    *,
    architecture: type | None = None,
    start: Prior | None = None,
) -> Prior:
    """Train a prior on folders of SOFA files, or resume that, as `hrtf-jax train` does.

    Args:
        data: A folder for each laboratory, with a SOFA file per listener.
        out: The run's folder, for its checkpoints and its best prior.
        settings: By default, those that made the shipped prior, or with `start` a shorter and
            gentler recipe.
        warn: Is told of each file that is skipped or corrected.
        architecture: A subclass of `flax.nnx.Module`, in place of the U-Net. It is built from
            `(settings.network, rngs)`, and called with `(x, direction, noise_level)`. It maps x, of
            shape (128, inputs), to (128, outputs), where `inputs, outputs = network.channels`.
        start: A prior whose network is fine-tuned, in place of a random one. The Gaussians under it
            are fitted to `data`.

    Returns:
        The prior with the best validation loss, as `load_prior(out, architecture)` gives it.

    Raises:
        InputError: If the data cannot be used, or `out` holds a run of other data or settings.
    """
    folders, out = as_folders(data), Path(out)
    settings = settings or defaults_for(out, start)
    architecture = architecture or (start.architecture if start else None)
    check_network(settings, architecture, start)
    training, validation = (
        to_examples(load_laboratories(folders, split, warn, settings.level_tolerance_db), settings)
        for split in ("train", "validation")
    )
    names = laboratory_names(folders)
    train(training, validation, names, out, settings, architecture=architecture, start=start)
    return load_prior(out, architecture)


def check_network(
    settings: TrainingSettings, architecture: type | None, start: Prior | None
) -> None:
    if architecture is not None:
        require_trainable(architecture, settings.network)
    require(
        start is None or (start.settings, start.architecture) == (settings.network, architecture),
        "The prior to start from has another network than the one that was asked for. Leave "
        "'network' out of a config, or from Python give `network=start.settings`.",
    )


def train(
    training: Examples,
    validation: Examples,
    laboratories: Sequence[str],
    run: Path,
    settings: TrainingSettings,
    on_step: OnStep = lambda step, history: None,
    architecture: type | None = None,
    start: Prior | None = None,
) -> History:
    """Train into the folder `run`, or resume there. `run/prior` holds the best EMA weights."""
    hrtfs, laboratory = np.asarray(training.hrtfs), np.asarray(training.laboratory)
    data = [signature(hrtfs), signature(np.asarray(validation.hrtfs))]
    if len(laboratories) > 1:  # Their order matters too.
        data += [signature(hrtfs[laboratory == index]) for index in range(len(laboratories))]
    origin = {
        "architecture": architecture and architecture.__name__,
        "start": start and digest(jax.tree.leaves(start.parameters)),
    }
    claim(run, settings, {"data": data} | origin, "prior/*")
    prior = untrained_prior(training, laboratories, settings, architecture)
    curriculum = Curriculum(
        dataclasses.replace(prior, parameters=(start or prior).parameters),
        training,
        validation._replace(equalisers=training.equalisers),
        group_loss,
        lambda prior, provenance: save_prior(run / "prior", prior, settings, provenance),
    )
    # Version 1's losses were of other random draws, and do not compare.
    exported = load_prior(run).parameters if _version(run) == 1 else None
    return follow(curriculum, run, settings, on_step, exported)


@full_products()
def follow(
    curriculum: Curriculum,
    run: Path,
    settings: Recipe,
    on_step: OnStep,
    exported: Parameters | None = None,
) -> History:
    """Take the steps that `run` lacks, and export each prior that is the best so far.

    `exported` weights are validated anew, as those to beat.
    """
    prior, training, validation, loss_of, export = curriculum
    stops = np.append(np.arange(0, settings.steps, settings.checkpoint_every)[1:], settings.steps)
    state, history = restore_checkpoint(
        run / "checkpoints",
        (
            init_training(prior.parameters, settings),
            History(stops, np.full(len(stops), np.nan), np.full(len(stops), np.nan)),
        ),
    )
    mesh = Mesh(np.array(jax.local_devices()), ("batch",))
    state, prior, training, validation = jax.device_put(
        (state, prior, training, validation), NamedSharding(mesh, PartitionSpec())
    )
    best = np.nanmin(history.validation_loss, initial=np.inf)
    if exported is not None:
        rival = dataclasses.replace(prior, parameters=exported)
        best = float(_validate(rival, validation, settings, loss_of))
    for index in np.flatnonzero(np.isnan(history.validation_loss)):
        losses = []
        for step in range(int(state.step), stops[index]):
            state, loss = _step(state, prior, training, settings, mesh, loss_of)
            losses.append(float(loss))
            on_step(step + 1, history)
        averaged = dataclasses.replace(prior, parameters=state.ema)
        held_out = float(_validate(averaged, validation, settings, loss_of))
        require(
            np.isfinite(held_out),
            f"{run}: training diverged before step {stops[index]}. Lower 'learning_rate' and "
            "train into another folder.",
        )
        history.training_loss[index], history.validation_loss[index] = np.mean(losses), held_out
        # Before the checkpoint: a kill between the two then repeats this export, not skips it.
        if held_out <= best:
            best = held_out
            export(averaged, {"step": int(stops[index]), "validation_loss": held_out})
        save_checkpoint(run / "checkpoints", int(stops[index]), (state, history))
    return history


def _version(run: Path) -> int:
    path = run / "run.json"
    begun = path.exists() and any((run / "checkpoints").glob("*"))
    return read_with_version(path, RUN_FORMAT)[0] if begun else RUN_FORMAT


def signature(responses: np.ndarray) -> list[float]:
    """Tell data sets apart, yet survive the rounding of another machine as a hash would not."""
    return [len(responses), float(f"{np.abs(responses).mean(dtype=float):.4g}")]


def claim(run: Path, settings: Recipe, origin: dict[str, Any], exports: str) -> None:
    """Record what a run is, and refuse to resume it as something else. `exports` is a pattern."""
    path = run / "run.json"
    wanted = json.loads(json.dumps(origin | dataclasses.asdict(settings)))
    if path.exists():
        stored = dict.fromkeys(origin) | read_versioned(path, RUN_FORMAT)
        changed = [key for key, value in stored.items() if not _agrees(value, wanted.get(key))]
        require(
            not changed or not any((run / "checkpoints").glob("*")),
            f"{run}: holds a run that differs in {', '.join(changed)}. Resume it with the same "
            "data, start and config, or choose another --out folder.",
        )
    else:
        require(
            not any(run.glob("checkpoints/*")) and not any(run.glob(exports)),
            f"{run}: holds checkpoints or a prior but no {path.name}, so training would replace "
            "them. Choose another --out folder.",
        )
    write_versioned(path, _version(run), wanted)


def _agrees(stored: object, wanted: object) -> bool:
    """An older run does not hold the keys that were added since."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return all(wanted.get(key) == value for key, value in stored.items())
    return stored == wanted
