"""The layers of the package, and its version."""

import ast
import re
from collections import Counter

import yaml
from helpers import ROOT, cli

import hrtf_jax

LAYERS = [
    {"errors", "tuples"},
    {"findings"},
    {"dsp"},
    {"core"},
    {"io"},
    {"programs"},
    {"prior"},
    {"estimation"},
    {"paper", "turns"},
    {"checks"},
    {"equipment", "execution", "importing"},
    {"sphere"},
    {"simulation"},
    {"listening"},
    {"evaluation"},
    {"report", "capture"},
    {"cli"},
]
STAGES = ["delay", "preparation", "sway", "response", "likelihood", "methods", "result"]
SOURCES = {path: path.read_text("utf-8") for path in (ROOT / "hrtf_jax").rglob("*.py")}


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


def test_each_class_has_a_name_of_its_own():
    names = Counter(re.findall(r"^class (\w+)", "".join(SOURCES.values()), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_docstring_opens_with_a_word_that_leans_on_the_name():
    opening = (
        r'(?:^|:\n +)"""((?:Of|And|With|As|By|From|For|In|At|So that|The same|Such as) [^,\n]*)'
    )
    whole = r"\b(is|are|has|have|can|must)\b|`[^`]*`,"
    found = [one for text in SOURCES.values() for one in re.findall(opening + r'(?:"""|\n)', text)]
    assert [one for one in found if not re.search(whole, one)] == []


def test_only_the_commands_and_the_public_functions_load_a_shipped_model():
    loaders = (
        r"\b(load_prior|load_population|shipped_population|chosen_models|with_prior)\((?!run\))"
    )
    for path, text in SOURCES.items():
        if path.parent.name != "cli" and path.name != "models.py":
            for node in ast.parse(text).body:
                body = "".join(text.splitlines()[node.lineno : node.end_lineno])
                if re.search(loaders, body):
                    assert node.name in hrtf_jax.__all__, f"{path}: {node.name}"


def test_the_version_is_the_same_everywhere(capsys):
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert cli("--version") == 0
    assert capsys.readouterr().out == f"hrtf-jax {citation['version']}\n"
