"""This runs `hrtf-jax fit-population`."""

from hrtf_jax.cli.arguments import FitPopulation
from hrtf_jax.cli.console import say, warn
from hrtf_jax.io.listeners import laboratory_names, load_listeners
from hrtf_jax.prior.population import save_population
from hrtf_jax.prior.small_populations import ENOUGH_LISTENERS, listeners_in
from hrtf_jax.sphere.fitting import fit_population


def run(arguments: FitPopulation) -> int:
    names = laboratory_names(arguments.data)
    listeners = (load_listeners(one, arguments.split, warn).values() for one in arguments.data)
    save_population(arguments.out, population := fit_population(listeners, warn))
    if (count := listeners_in(population)) < ENOUGH_LISTENERS:
        warn(
            f"{count} listeners are too few to show how heads differ. Wherever this model is used, "
            f"the shipped one stands in for the {ENOUGH_LISTENERS - count} that it lacks."
        )
    say(f"Wrote {arguments.out} from {', '.join(names)}. Use it with personalize --population.")
    return 0
