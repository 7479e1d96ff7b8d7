"""`hrtf-jax fit-population`."""

from hrtf_jax.cli.arguments import FitPopulation
from hrtf_jax.cli.console import say, warn
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.personalize.population import fit_population, save_population


def run(arguments: FitPopulation) -> int:
    listeners = load_listeners(arguments.data, arguments.split, warn)
    save_population(arguments.out, fit_population(listeners.values(), warn))
    say(f"Wrote {arguments.out}. Use it with personalize --population.")
    return 0
