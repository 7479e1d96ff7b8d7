"""This trains a population model with a score prior over whole heads."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np

from hrtf_jax.errors import require
from hrtf_jax.io.listeners import LEVEL_TOLERANCE_DB, as_folders, load_laboratories
from hrtf_jax.io.sofa import Warn
from hrtf_jax.prior.heads.denoiser import HeadPrior
from hrtf_jax.prior.heads.layout import POINTS, to_cues
from hrtf_jax.prior.heads.network import HeadNetwork
from hrtf_jax.prior.heads.objective import head_loss
from hrtf_jax.prior.heads.settings import HeadTrainingSettings
from hrtf_jax.prior.modules import initial_parameters
from hrtf_jax.prior.population import (
    POPULATION_FILE,
    Population,
    load_population,
    mean_itds,
    mean_levels,
    save_population,
)
from hrtf_jax.prior.training import Curriculum, History, OnStep, claim, follow, signature
from hrtf_jax.sphere.examples import head_examples
from hrtf_jax.sphere.fitting import dense_enough, ears_of, fitted_to


def train_population(
    data: Sequence[str | Path],
    out: str | Path,
    settings: HeadTrainingSettings | None = None,
    warn: Warn = warnings.warn,
) -> Population:
    """Fit the Gaussian over whole heads and train its score prior, as `train --whole-heads` does.

    Args:
        data: A folder for each laboratory, with a SOFA file per listener.
        out: The run's folder, for its checkpoints and its best model. A run there is resumed.
        settings: By default, those that made the shipped model.
        warn: Is told of each file that is skipped or corrected.

    Returns:
        The model with the best validation loss, as `load_population(out)` gives it.

    Raises:
        InputError: If the data cannot be used, or `out` holds a run of other data or settings.
    """
    train_heads(as_folders(data), Path(out), settings or HeadTrainingSettings(), warn)
    return load_population(out)


def train_heads(
    folders: Sequence[Path],
    run: Path,
    settings: HeadTrainingSettings,
    warn: Warn,
    on_example: Callable[[], None] = lambda: None,
    on_step: OnStep = lambda step, history: None,
) -> History:
    require(settings.directions <= len(POINTS), f"Set directions to at most {len(POINTS)}.")
    training, validation = (
        dense_enough(load_laboratories(folders, split, warn, LEVEL_TOLERANCE_DB).values(), warn)
        for split in ("train", "validation")
    )
    for folder, *splits in zip(folders, training, validation, strict=True):
        require(
            all(splits),
            f"{folder}: lacks a listener who covers the sphere, for training or for validation. "
            "Add such SOFA files, or leave the folder out.",
        )
    data = [signature(np.vstack([one.hrirs for one in some])) for some in training + validation]
    claim(run, settings, {"data": data}, POPULATION_FILE)
    ears = [ears_of(listeners) for listeners in training]
    population = fitted_to(ears)
    untrained = HeadPrior(
        initial_parameters(HeadNetwork, settings.network, jax.random.key(settings.seed)),
        to_cues(mean_levels(population, POINTS), mean_itds(population, POINTS)),  # type: ignore[arg-type]
        settings.network,
    )
    curriculum = Curriculum(
        untrained,
        head_examples(ears, training, settings.examples, settings.seed, False, on_example),
        head_examples(
            ears, validation, settings.validation_examples, settings.seed, True, on_example
        ),
        head_loss,
        lambda prior, _: save_population(
            run / POPULATION_FILE, population.having(score_prior=prior)
        ),
    )
    # An untrained network leaves the Gaussian as it is, and training has to beat that.
    if not (run / POPULATION_FILE).exists():
        save_population(run / POPULATION_FILE, population)
    exported = load_population(run).score_prior or untrained
    return follow(curriculum, run, settings, on_step, exported.parameters)
