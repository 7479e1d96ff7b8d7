"""A folder of results has a table and a page that give an overview of it."""

from collections.abc import Sequence
from pathlib import Path

from hrtf_jax.errors import require
from hrtf_jax.evaluation.scoring import Scored, score_result, write_results_table
from hrtf_jax.findings import stored_findings
from hrtf_jax.io.atomic import require_replaceable
from hrtf_jax.io.results import RECORD_FILE, Record
from hrtf_jax.io.tasks import TaskFiles
from hrtf_jax.report import run_page

Failures = dict[str, Record]  # By task. One that could not be saved is known only from here.


def check_output(out: Path) -> None:
    require(not out.is_file(), f"{out}: is a file. Give a folder for the results.")
    require_replaceable(out / "results.csv", "lre_band_db")
    require_replaceable(out / "report.html", run_page.TITLE)


def write_overview(tasks: Sequence[TaskFiles], out: Path, failed: Failures) -> list[Scored]:
    """Write `results.csv` and `report.html` from what is on disk.

    Every host does this when its share ends. One that was overtaken meanwhile does it again, so
    the last write is complete without the hosts having to wait for each other.
    """

    def finished() -> list[int]:
        return [_stamp(out / task.name / RECORD_FILE) for task in tasks]

    while True:
        before = finished()
        results = [
            Scored(record, stored_findings(record))
            if (record := failed.get(task.name))
            else score_result(task, out)
            for task in tasks
        ]
        write_results_table(out / "results.csv", results)
        run_page.write_run_page(out / "report.html", results)
        if finished() == before:
            return results


def _stamp(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0
