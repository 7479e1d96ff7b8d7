"""What an accelerator's rounded products would do to each result, if we did not pin them."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import jax
import numpy as np

import hrtf_jax
from benchmarks.rounding import MANTISSA_BITS, rounded_products
from hrtf_jax.cli.compare_devices import BRIEF_PAPER
from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.io.settings import override
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.prior.dataset import to_examples
from hrtf_jax.prior.objective import group_loss
from hrtf_jax.simulation.synthetic import synthetic_listener, synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task
from hrtf_jax.sphere.posterior import unmeasured


def main() -> None:
    """Print how far each result moves, on a synthetic task. It needs no data."""
    rows = []
    for name, (distance, function, *arguments) in _cases().items():
        results = []
        for kind in None, *MANTISSA_BITS:
            jax.clear_caches()
            with rounded_products(kind, pinned_too=True) if kind else nullcontext():
                leaves = jax.tree.leaves(jax.jit(function)(*arguments))
            results.append(np.concatenate([np.ravel(leaf) for leaf in leaves]))
        rows.append((name, *(distance(one, results[0]) for one in results[1:])))
    print(markdown_table(("", *MANTISSA_BITS), rows))


def _cases() -> dict[str, tuple]:
    """Each has a distance, a function, and its arguments."""
    prior, population = hrtf_jax.load_prior(), hrtf_jax.load_population()
    rng, listener, key = np.random.default_rng(0), synthetic_listener(prior, 0), jax.random.key(0)
    task = simulate_task(rng, listener, synthetic_voice(rng, 3), Conditions("living-room", 35))
    direction = task.truth.directions[0]
    signals = prior, key, task.recording, task.source, direction
    paper = override(hrtf_jax.PaperSettings(), BRIEF_PAPER)
    noisy = prior.gaussian_at(direction).mean + 0.1 * jax.random.normal(key, (2, 256))
    head = population.score_prior, unmeasured(population, direction[None]).gaussian
    training = hrtf_jax.TrainingSettings()

    def fitted(settings: Any) -> Callable[..., Any]:
        return lambda *task: hrtf_jax.fit_signals(*task, settings=settings).hrtf  # type: ignore[misc]

    def loss(parameters: Any, prior: hrtf_jax.Prior, examples: Any) -> Any:
        trained = replace(prior, parameters=parameters)
        return group_loss(trained, key, examples, training, True).sum()

    examples = to_examples({"": [listener]}, training)
    return {
        "fast": (_in_db, fitted(hrtf_jax.FastSettings()), *signals),
        "paper, cut short": (_in_db, fitted(paper), *signals),
        "The score": (_as_share, hrtf_jax.score, prior, noisy, np.float32(0.1), direction),
        "A whole head": (_in_levels, lambda *given: hrtf_jax.refine_head(*given).mean, *head),
        "Training's gradient": (_as_share, jax.grad(loss), prior.parameters, prior, examples),
    }


def _in_db(hrtf: np.ndarray, exact: np.ndarray) -> str:
    return _in_levels(decibels(hrtf), decibels(exact))


def _in_levels(level_db: np.ndarray, exact_db: np.ndarray) -> str:
    apart_db = np.abs(level_db - exact_db).mean()
    return f"{apart_db:.3f} dB" if np.isfinite(apart_db) else "Not finite"


def _as_share(values: np.ndarray, exact: np.ndarray) -> str:
    return f"{np.linalg.norm(values - exact) / np.linalg.norm(exact):.1%}"


if __name__ == "__main__":
    main()
