"""Each command's help."""

import subprocess
import sys

import pytest
from helpers import cli


def test_help_loads_nothing_heavy():
    code = "import sys, hrtf_jax.cli.main; print(list({'jax', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    "command",
    [
        "demo",
        "import",
        "infer",
        "train",
        "simulate",
        "evaluate",
        "personalize",
        "complete",
        "draw",
        "fit-population",
        "render",
        "listen",
        "headphones",
        "record",
        "compare-devices",
    ],
)
def test_help_shows_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli(command, "--help")
    assert f"Example: hrtf-jax {command}" in capsys.readouterr().out
