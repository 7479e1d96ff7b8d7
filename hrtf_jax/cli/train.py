"""`hrtf-jax train`."""

import numpy as np

from hrtf_jax.cli.arguments import Train
from hrtf_jax.cli.console import progress_bar, say, warn
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.listeners import Split, laboratory_names, load_laboratories
from hrtf_jax.io.settings import load_settings
from hrtf_jax.prior.dataset import Examples, to_examples
from hrtf_jax.prior.store import load_prior
from hrtf_jax.prior.training import History, defaults_for, train
from hrtf_jax.report.training_plots import plot_loss, plot_samples


def run(arguments: Train) -> int:
    out, names = arguments.out, laboratory_names(arguments.data)
    settings = load_settings(defaults_for(out), arguments.config)
    configure_jax()

    def examples(split: Split, verb: str) -> Examples:
        laboratories = load_laboratories(arguments.data, split, warn, settings.level_tolerance_db)
        counts = (f"{len(listeners)} of {name}" for name, listeners in laboratories.items())
        say(f"{verb} on listeners: {', '.join(counts)}.")
        return to_examples(laboratories, settings)

    training, validation = examples("train", "Training"), examples("validation", "Validating")
    with progress_bar() as bar:
        row = bar.add_task("Fitting the Gaussian", total=settings.steps, start=False)

        def show(step: int, history: History) -> None:
            if not bar.tasks[0].started:  # From here, so that a resumed run's time left is right.
                bar.reset(row, completed=step, description="Training")
            if step % settings.checkpoint_every == 1 and step > 1:
                plot_loss(out / "loss.png", history)
                best = np.nanmin(history.validation_loss)
                bar.update(row, description=f"Training (best validation loss {best:.4f})")
            bar.update(row, completed=step)

        history = train(training, validation, names, out, settings, show)
        bar.update(row, completed=settings.steps)
    plot_loss(out / "loss.png", history)
    plot_samples(out / "samples.png", load_prior(out), training)
    best = history.validation_loss.argmin()
    say(
        f"Best validation loss {history.validation_loss[best]:.4f}, at step {history.step[best]}. "
        f"Use it with --prior {out}, and see loss.png and samples.png there."
    )
    return 0
