"""`hrtf-jax personalize`."""

from hrtf_jax.cli.arguments import Personalize
from hrtf_jax.cli.console import say, warn
from hrtf_jax.cli.estimating import equipped, estimate_tasks, settings_from, write_overview
from hrtf_jax.cli.runtime import configure_jax
from hrtf_jax.errors import require
from hrtf_jax.estimation.execution.folder import read_outcome
from hrtf_jax.estimation.result import Failure
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.personalize.export import write_hesuvi, write_personal_sofa
from hrtf_jax.personalize.listener import check_request, personalize_hrtf
from hrtf_jax.prior.population import load_population
from hrtf_jax.report.listener_page import write_listener_page


def run(arguments: Personalize) -> int:
    out, hesuvi = arguments.out, arguments.hesuvi
    require(out.suffix.lower() == ".sofa", f"{out}: is not a SOFA name. End --out in .sofa.")
    require(hesuvi is None or hesuvi.suffix.lower() == ".wav", f"{hesuvi}: must end in .wav.")
    tasks, estimates = (
        equipped(find_tasks(arguments.tasks), arguments),
        out.with_suffix(".estimates"),
    )
    check_request(len(tasks), arguments.grid_deg)
    population = load_population(arguments.population)
    configure_jax()
    failed = estimate_tasks(tasks, estimates, arguments, settings_from(arguments))
    write_overview(tasks, estimates, failed)
    if len(failed) == len(tasks):
        warn(f"No task gave an estimate, so {out} was not written.", "error")
        return 1
    personal = personalize_hrtf(
        {
            task.name: Failure(failed[task.name]["message"])
            if task.name in failed
            else read_outcome(estimates / task.name)
            for task in tasks
        },
        sample_rate=arguments.sample_rate,
        grid_deg=arguments.grid_deg,
        diffuse_field=arguments.diffuse_field,
        population=population,
    )
    for message in personal.warnings:
        warn(message)
    write_personal_sofa(out, personal, arguments.diffuse_field)
    if hesuvi is not None:
        write_hesuvi(hesuvi, personal.responses)
    page = out.with_suffix(".html")
    write_listener_page(page, personal)
    say(f"Wrote {out} from {len(personal.used)} of {len(tasks)} tasks. See {page}.")
    say("Record next at azimuth {:g}, elevation {:g}.".format(*personal.next_direction))
    return int(bool(failed))
