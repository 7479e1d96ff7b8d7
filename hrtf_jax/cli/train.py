"""This runs `hrtf-jax train`."""

from pathlib import Path

import numpy as np
from rich.progress import Progress

from hrtf_jax.cli.arguments import Train
from hrtf_jax.cli.console import progress_bar, say, warn
from hrtf_jax.errors import require
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.listeners import Split, laboratory_names, load_laboratories
from hrtf_jax.io.settings import load_settings
from hrtf_jax.io.text import counted
from hrtf_jax.prior.dataset import Examples, to_examples
from hrtf_jax.prior.heads.settings import HeadTrainingSettings
from hrtf_jax.prior.optimiser import Recipe
from hrtf_jax.prior.population import load_population
from hrtf_jax.prior.store import load_prior
from hrtf_jax.prior.training import History, OnStep, check_network, defaults_for, train
from hrtf_jax.report.training_plots import plot_loss, plot_samples
from hrtf_jax.sphere.training import train_heads


def run(arguments: Train) -> int:
    history, advice = (_whole_heads if arguments.whole_heads else _one_direction)(arguments)
    plot_loss(arguments.out / "loss.png", history)
    best = history.validation_loss.argmin()
    say(
        f"The best validation loss was {history.validation_loss[best]:.4f}, at step "
        f"{history.step[best]}.\n{advice}"
    )
    return 0


def _one_direction(arguments: Train) -> tuple[History, str]:
    out, names = arguments.out, laboratory_names(arguments.data)
    configure_jax()
    start = load_prior(arguments.start_from) if arguments.start_from else None
    settings = load_settings(defaults_for(out, start), arguments.config)
    check_network(settings, None, start)

    def examples(split: Split, verb: str) -> Examples:
        laboratories = load_laboratories(arguments.data, split, warn, settings.level_tolerance_db)
        sizes = {name: counted(len(some), "listener") for name, some in laboratories.items()}
        say(f"{verb} on {', '.join(f'{size} from {name}' for name, size in sizes.items())}.")
        return to_examples(laboratories, settings)

    training, validation = examples("train", "Training"), examples("validation", "Validating")
    with progress_bar() as bar:
        shown = _shown(bar, out, settings)
        history = train(training, validation, names, out, settings, shown, start=start)
    plot_samples(out / "samples.png", load_prior(out), training)
    return history, f"Use that prior with --prior {out}. Its plots are loss.png and samples.png."


def _whole_heads(arguments: Train) -> tuple[History, str]:
    require(
        not arguments.start_from,
        "--start-from is for the prior of one direction. Leave out it or --whole-heads.",
    )
    out, settings = arguments.out, load_settings(HeadTrainingSettings(), arguments.config)
    configure_jax()
    with progress_bar() as bar:
        row = bar.add_task(
            "Making examples", total=settings.examples + settings.validation_examples
        )
        history = train_heads(
            arguments.data,
            out,
            settings,
            warn,
            lambda: bar.advance(row),
            _shown(bar, out, settings),
        )
    if load_population(out).score_prior is None:
        warn("The network did no better than the Gaussian, which was saved alone. Add listeners.")
    return history, f"Use that model with personalize --population {out}. Its plot is loss.png."


def _shown(bar: Progress, out: Path, settings: Recipe) -> OnStep:
    row = bar.add_task("Fitting the Gaussian", total=settings.steps, start=False)

    def show(step: int, history: History) -> None:
        if not bar.tasks[row].started:  # From here, so that a resumed run's time left is right.
            bar.reset(row, completed=step, description="Training")
        if step % settings.checkpoint_every == 1 and step > 1:
            plot_loss(out / "loss.png", history)
            best = np.nanmin(history.validation_loss)
            bar.update(row, description=f"Training (best validation loss {best:.4f})")
        bar.update(row, completed=step)

    return show
