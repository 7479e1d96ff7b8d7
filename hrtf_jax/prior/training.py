"""The resumable training loop."""

import dataclasses
import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Float

from hrtf_jax.errors import require
from hrtf_jax.io.atomic import read_versioned, read_with_version, write_versioned
from hrtf_jax.io.listeners import laboratory_names, load_laboratories
from hrtf_jax.io.sofa import Warn
from hrtf_jax.prior.checkpoints import restore_checkpoint, save_checkpoint
from hrtf_jax.prior.dataset import Examples, to_examples, untrained_prior
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.objective import init_training, training_step, validation_loss
from hrtf_jax.prior.settings import VERSION_1, TrainingSettings
from hrtf_jax.prior.store import load_prior, save_prior

RUN_FORMAT = 2

_step = jax.jit(training_step, static_argnums=(3, 4))
_validate = jax.jit(validation_loss, static_argnums=2)


class History(NamedTuple):
    """One entry per checkpoint; the losses are NaN until it is reached."""

    step: Float[np.ndarray, "checkpoints"]
    training_loss: Float[np.ndarray, "checkpoints"]
    validation_loss: Float[np.ndarray, "checkpoints"]


def defaults_for(run: Path) -> TrainingSettings:
    """A run that began under format version 1 goes on under the defaults that it began with."""
    return VERSION_1 if _version(run) == 1 else TrainingSettings()


def train_prior(
    data: Sequence[str | Path],
    out: str | Path,
    settings: TrainingSettings | None = None,
    warn: Warn = warnings.warn,
) -> Prior:
    """Train a prior on folders of SOFA files, or resume that, as `hrtf-jax train` does.

    Args:
        data: A folder for each laboratory, with a SOFA file per listener.
        out: The run's folder, for its checkpoints and its best prior.
        settings: By default, the shipped prior's.
        warn: Is told of each file that is skipped or corrected.

    Returns:
        The prior with the best validation loss, as `load_prior(out)` gives it.

    Raises:
        InputError: If the data cannot be used, or `out` holds a run of other data or settings.
    """
    require(not isinstance(data, str | Path), f"Give the folders as a list: [{str(data)!r}].")
    folders, out = [Path(folder) for folder in data], Path(out)
    settings = settings or defaults_for(out)
    training, validation = (
        to_examples(load_laboratories(folders, split, warn, settings.level_tolerance_db), settings)
        for split in ("train", "validation")
    )
    train(training, validation, laboratory_names(folders), out, settings)
    return load_prior(out)


def train(
    training: Examples,
    validation: Examples,
    laboratories: Sequence[str],
    run: Path,
    settings: TrainingSettings,
    on_step: Callable[[int, History], None] = lambda step, history: None,
) -> History:
    """Train into the folder `run`, or resume there. `run/prior` holds the best EMA weights."""
    data = [_signature(training), _signature(validation)]
    if len(laboratories) > 1:  # Their order matters too.
        data += [_signature(training, index) for index in range(len(laboratories))]
    _claim(run, settings, data)
    prior = untrained_prior(training, laboratories, settings)
    validation = validation._replace(equalisers=training.equalisers)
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
    if _version(run) == 1:  # Its losses were of other random draws, and do not compare.
        exported = dataclasses.replace(prior, parameters=load_prior(run).parameters)
        best = float(_validate(exported, validation, settings))
    for index in np.flatnonzero(np.isnan(history.validation_loss)):
        losses = []
        for step in range(int(state.step), stops[index]):
            state, loss = _step(state, prior, training, settings, mesh)
            losses.append(float(loss))
            on_step(step + 1, history)
        averaged = dataclasses.replace(prior, parameters=state.ema)
        held_out = float(_validate(averaged, validation, settings))
        require(
            np.isfinite(held_out),
            f"{run}: training diverged before step {stops[index]}. Lower 'learning_rate' and "
            "train into another folder.",
        )
        history.training_loss[index], history.validation_loss[index] = np.mean(losses), held_out
        # Before the checkpoint: a kill between the two then repeats this export, not skips it.
        if held_out <= best:
            best = held_out
            provenance = {"step": int(stops[index]), "validation_loss": held_out}
            save_prior(run / "prior", averaged, settings, provenance)
        save_checkpoint(run / "checkpoints", int(stops[index]), (state, history))
    return history


def _version(run: Path) -> int:
    path = run / "run.json"
    begun = path.exists() and any((run / "checkpoints").glob("*"))
    return read_with_version(path, RUN_FORMAT)[0] if begun else RUN_FORMAT


def _signature(examples: Examples, laboratory: int | None = None) -> list[float]:
    """Tells data sets apart, yet survives the rounding of another machine as a hash would not."""
    sizes = np.abs(np.asarray(examples.hrtfs))
    if laboratory is not None:
        sizes = sizes[np.asarray(examples.laboratory) == laboratory]
    return [len(sizes), float(f"{sizes.mean(dtype=float):.4g}")]


def _claim(run: Path, settings: TrainingSettings, data: list[list[float]]) -> None:
    """Record what a run is, and refuse to resume it as something else."""
    path = run / "run.json"
    wanted = json.loads(json.dumps({"data": data, **dataclasses.asdict(settings)}))
    if path.exists():
        stored = read_versioned(path, RUN_FORMAT)
        changed = [key for key, value in stored.items() if not _agrees(value, wanted.get(key))]
        require(
            not changed or not any((run / "checkpoints").glob("*")),
            f"{run}: holds a run that differs in {', '.join(changed)}. Resume it with the same "
            "data and config, or choose another --out folder.",
        )
    else:
        require(
            not any(run.glob("checkpoints/*")) and not any(run.glob("prior/*")),
            f"{run}: holds checkpoints or a prior but no {path.name}, so training would replace "
            "them. Choose another --out folder.",
        )
    write_versioned(path, _version(run), wanted)


def _agrees(stored: object, wanted: object) -> bool:
    """An older run does not hold the keys that were added since."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return all(wanted.get(key) == value for key, value in stored.items())
    return stored == wanted
