"""The layers of the package, and its version."""

import ast
import re

import yaml
from helpers import ROOT, cli

LAYERS = [
    {"errors", "tuples"},
    {"findings"},
    {"dsp"},
    {"io"},
    {"prior", "acoustics"},
    {"estimation"},
    {"turns"},
    {"checks"},
    {"equipment", "execution"},
    {"sphere"},
    {"simulation"},
    {"listening"},
    {"evaluation"},
    {"report", "capture"},
    {"cli"},
]
STAGES = [
    "preparation",
    "motion",
    "response",
    "likelihood",
    "methods",
    "settings",
    "signals",
    "result",
]


def test_imports_run_one_way():
    height = {name: number for number, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "hrtf_jax").glob("*/**/*.py"):
        folder = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hrtf_jax."):
                used = node.module.split(".")[1]
                assert used == folder or height[used] < height[folder], f"{path} imports {used}"


def test_stages_import_only_earlier_ones():
    folder = ROOT / "hrtf_jax" / "estimation"
    assert {path.stem for path in folder.glob("[!_]*")} == set(STAGES)
    for path in folder.glob("*/**/*.py"):
        stage = path.relative_to(folder).parts[0]
        for used in re.findall(
            r"from hrtf_jax\.estimation\.(\w+)", path.read_text(encoding="utf-8")
        ):
            assert STAGES.index(used) <= STAGES.index(stage), f"{path} imports {used}"


def test_nothing_imports_a_module_that_windows_lacks():
    posix = "fcntl|grp|posix|pty|pwd|readline|resource|syslog|termios|tty|curses"
    for path in (ROOT / "hrtf_jax").rglob("*.py"):
        assert not re.search(rf"^\s*(import|from) ({posix})\b", path.read_text("utf-8"), re.M), path


def test_the_version_is_the_same_everywhere(capsys):
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert cli("--version") == 0
    assert capsys.readouterr().out == f"hrtf-jax {citation['version']}\n"
