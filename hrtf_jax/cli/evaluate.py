"""This runs `hrtf-jax evaluate`."""

from hrtf_jax.cli.arguments import Evaluate
from hrtf_jax.cli.console import say, warn
from hrtf_jax.evaluation.baselines import Baselines
from hrtf_jax.evaluation.comparison import compare, write_tables
from hrtf_jax.io.atomic import require_replaceable
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.report.comparison_plots import CURVE_COLUMNS, CURVES_FILE, plot_comparison


def run(arguments: Evaluate) -> int:
    require_replaceable(arguments.out / "table.md", "Nearest Neighbour")
    require_replaceable(arguments.out / "table.csv", "Nearest Neighbour")
    require_replaceable(arguments.out / CURVES_FILE, ",".join(CURVE_COLUMNS))
    tasks = find_tasks(arguments.tasks)
    training = load_listeners(arguments.hrtfs, "train", warn)
    baselines = Baselines(training.values())
    comparison = compare(tasks, arguments.results, baselines)
    say(write_tables(arguments.out, comparison))
    plot_comparison(arguments.out, comparison)
    say(f"Generic is the training listener {list(training)[baselines.generic]}.")
    say(f"The table, the figures and their curves are in {arguments.out}.")
    return int(bool(comparison.failures))
