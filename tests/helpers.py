import csv
import subprocess
import sys

from hrtf_jax.cli.main import main
from hrtf_jax.dsp.alignment import align
from hrtf_jax.evaluation.metrics import score_hrtf


def cli(*arguments):
    return main([str(argument) for argument in arguments])


def start(*arguments, **options):
    """The command in a process of its own."""
    command = [sys.executable, "-m", "hrtf_jax", *map(str, arguments)]
    return subprocess.Popen(command, text=True, stderr=subprocess.PIPE, **options)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {next(iter(row.values())): row for row in csv.DictReader(file)}


def scores(hrir, truth):
    return score_hrtf(align(hrir), align(truth.hrirs[0]))


def arrays(task):
    return task.recording, task.source, 44_100, task.direction
