"""This runs `hrtf-jax draw`."""

from hrtf_jax.cli.arguments import Draw
from hrtf_jax.cli.console import say
from hrtf_jax.errors import require
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.text import counted
from hrtf_jax.listening.export import write_draws
from hrtf_jax.prior.population import load_population
from hrtf_jax.sphere.draws import draw_hrtfs


def run(arguments: Draw) -> int:
    count, out = arguments.count, arguments.out
    require(count > 0, f"--count is {count}. Give 1 or more.")
    population = load_population(arguments.population)
    configure_jax()
    sets = draw_hrtfs(count, seed=arguments.seed, population=population)
    write_draws(out, (one.resampled(arguments.sample_rate) for one in sets))
    say(f"Wrote {counted(count, 'imaginary listener')} to {out}, in SOFA format.")
    return 0
