import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import cli

import hrtf_jax

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    {"errors"},
    {"dsp"},
    {"io"},
    {"prior", "acoustics"},
    {"estimation"},
    {"evaluation", "personalize"},
    {"report"},
    {"cli"},
]
STAGES = [
    *("findings", "preparation", "motion", "response", "processing", "likelihood", "methods"),
    *("settings", "diagnosis", "result", "turn", "execution"),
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


def test_every_public_name_exists():
    assert sorted(hrtf_jax.__all__) == sorted(
        name for names in hrtf_jax._MODULES.values() for name in names
    )
    assert all(getattr(hrtf_jax, name) is not None for name in hrtf_jax.__all__)


def test_help_loads_nothing_heavy():
    code = "import sys, hrtf_jax.cli.main; print(list({'jax', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    "command",
    ["demo", "infer", "train", "simulate", "evaluate", "personalize", "fit-population", "render"],
)
def test_help_shows_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli(command, "--help")
    assert f"Example: hrtf-jax {command}" in capsys.readouterr().out


def test_the_python_examples_in_the_docs_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("demo") == 0
    blocks = [
        block
        for page in PAGES
        for block in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    ]
    names = {}
    for block in blocks:
        exec(block, names)
    assert names["result"].hrir.shape == (2, 256)
    assert names["completed"].shape == (4, 2, 256)
    assert float(names["error"]) < 0.3


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page}: {target}"
