"""The manual: its commands and its code run, and its links lead somewhere."""

import json
import re
import shlex
import shutil
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import soundfile
import yaml
from helpers import FIXTURES, RATE, ROOT, arrays, cli, densely, in_turn, rows, scores, unoptimised
from living_room import Cards, LivingRoom, User

import hrtf_jax
from benchmarks.home_takes import takes_in_small_room
from hrtf_jax.dsp.alignment import correlation_itd_us
from hrtf_jax.findings import Code
from hrtf_jax.importing.impulcifer import impulcifers_sweep
from hrtf_jax.io.arrays import digest
from hrtf_jax.simulation.tasks import write_task

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "hrtf_jax/prior/shipped/README.md", *sorted(DOCS.rglob("*.md"))]
RESEARCHER, PAPER, LISTENER, IMPULCIFER = (
    DOCS / f"tutorials/{one}.md" for one in ("researcher", "paper", "listener", "impulcifer")
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("hrtf-jax ")]


def run_python(page):
    names = {}
    with unoptimised():
        for block in blocks(page, "python"):
            exec(block, names)
    return names


@pytest.mark.slow
def test_the_researchers_tutorial(listener, simulated, tmp_path, monkeypatch):
    """On stand-ins for the data, with two tasks, and with the paper's schedule cut short."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    hrtf_jax.write_sofa("data/hutubs/pp1_HRIRs_measured.sofa", listener, "")
    for number in (2, 3):
        other = listener._replace(hrirs=listener.hrirs[::-1] * number / 2)
        hrtf_jax.write_sofa(f"data/hutubs/pp{number}_HRIRs_measured.sofa", other, "")
    for folder in ("data/speech", "configs"):
        (tmp_path / folder).mkdir()
    soundfile.write("data/speech/voice.wav", simulated[0].source, RATE)
    preset = yaml.safe_load((ROOT / "configs/paper-release.yaml").read_text())
    preset["paper"]["sampler"] = {"diffusion_steps": 2, "adam_iterations": 1}
    (tmp_path / "configs/paper-release.yaml").write_text(yaml.safe_dump(preset))

    simulate, *usual, published, evaluate = commands(RESEARCHER)
    assert cli(*simulate, "--count", 2) == 0 and [cli(*one) for one in usual] == [0, 0]
    with unoptimised():
        assert cli(*published) == cli(*evaluate) == 0
    table = rows(tmp_path / "evaluation/table.csv")
    assert [row["tasks"] for row in table.values()] == ["2"] * 6
    assert float(table["fast"]["lre_db"]) < float(table["deconvolution"]["lre_db"]) < -7
    record = json.loads((tmp_path / "results/paper/0000_pp1/result.json").read_text())
    assert record["prior"] == digest(jax.tree.leaves(hrtf_jax.load_prior("paper")))
    assert record["settings"]["paper"]["brir"]["fixed_start"] == 130

    names = run_python(RESEARCHER)
    ours, papers = (float(names[one].lmd_db.mean()) for one in ("errors", "paper_errors"))
    assert ours == pytest.approx(float(table["fast"]["lmd_db"]), abs=0.1)
    assert ours != papers and papers < 2.5
    own, true = (np.abs(names[one][:, 2:100]) for one in ("own_hrtf", "true_hrtf"))
    assert np.linalg.norm(own - true) < 0.3 * np.linalg.norm(true)
    assert (tmp_path / "own_prior.png").exists()


@pytest.mark.slow
@pytest.mark.long
def test_the_tutorial_of_the_papers_parts(listener, simulated, tmp_path, monkeypatch):
    """On stand-ins for the data, with two tasks, and with the schedule cut short."""
    monkeypatch.chdir(tmp_path)
    hrtf_jax.write_sofa("data/hutubs/pp2_HRIRs_measured.sofa", listener, "")
    for name, task in zip("ab", simulated, strict=False):
        write_task(tmp_path / "tasks" / name, task)
    preset = yaml.safe_load((ROOT / "configs/paper-quick.yaml").read_text())
    preset["paper"]["sampler"] |= {"diffusion_steps": 8, "adam_iterations": 1, "churn": 1}
    (tmp_path / "configs").mkdir()
    (tmp_path / "configs/paper-quick.yaml").write_text(yaml.safe_dump(preset))
    names = run_python(PAPER)
    lmd_db = [float(row[1]) for row in names["table"].values()]
    assert len({round(one, 3) for one in lmd_db}) == 5 and max(lmd_db) < 9
    assert max(len(block.splitlines()) for block in blocks(PAPER, "python")[1:]) < 20
    assert (tmp_path / "trace.png").exists() and names["result"].findings == ()


@pytest.mark.slow
@pytest.mark.long
def test_a_network_of_ones_own_trains_and_serves(simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES / "v1/listeners", "my_sofa_files")
    (tmp_path / "configs").mkdir()
    shutil.copy(FIXTURES / "tiny-training.yaml", "configs/train-quick.yaml")
    names = run_python(DOCS / "training.md")
    assert np.abs(names["prior"].parameters["last.kernel"]).max() > 0.01  # It began at zero.
    with unoptimised():
        result = hrtf_jax.estimate(*arrays(simulated[0]), prior=names["prior"])
    assert scores(result.hrir, simulated[0].truth).lmd_band_db < 2.5


@pytest.mark.slow
def test_the_listeners_tutorial(listener, tmp_path, monkeypatch, capsys):
    """In a simulated room, with one short turn."""
    monkeypatch.chdir(tmp_path)
    room = LivingRoom(listener, 8)
    user = User(room, {"your headphones": ["y"], "another seating": ["n"]})
    monkeypatch.setattr("hrtf_jax.cli.record.SoundCards", lambda: Cards(room))
    monkeypatch.setattr("hrtf_jax.cli.record.Dialogue", lambda say: user.talk)
    song = np.random.default_rng(0).normal(0, 0.05, (RATE, 1)) * [1, 0]
    soundfile.write("song.flac", song, RATE)

    record, *making, render = commands(LISTENER)
    assert cli(*record, "--turns", 1, "--seconds", 10) == 0
    advised = re.findall(r"^  hrtf-jax (.*)", capsys.readouterr().out, re.MULTILINE)
    assert [*map(shlex.split, advised)] == making
    assert [cli(*one) for one in (*making, render)] == [0] * 3
    assert (tmp_path / "me.html").exists() and (tmp_path / "me.listen.html").exists()
    around = [(azimuth, 0) for azimuth in range(0, 360, 20)]
    made = hrtf_jax.read_sofa("me.sofa").nearest(hrtf_jax.to_vectors(around))
    assert np.abs(correlation_itd_us(made) - correlation_itd_us(room.truth(around))).mean() < 40
    left, right = soundfile.read("song_for_me.flac")[0].T
    assert left.std() > 1.3 * right.std()


@pytest.mark.slow
def test_the_tutorial_from_impulcifers_folder(listener, tmp_path, monkeypatch, capsys):
    """In a simulated room, whose loudspeakers are not quite where their names say."""
    monkeypatch.chdir(tmp_path)
    rng, sweep, dense = (
        np.random.default_rng(0),
        impulcifers_sweep(RATE).samples[0],
        densely(listener),
    )
    takes = takes_in_small_room(rng, dense, np.ones(1), False, (125, 90, 35, 320))
    phones = 0.3 * np.eye(2)[..., None] * [1, 0.5, 0.2]
    plays = {"BL,SL": takes[:2], "FL,FR": takes[2:], "room-FC-left": takes[:1]}
    recordings = {name: [take.response / 4 for take in some] for name, some in plays.items()}
    (tmp_path / "my_hrir").mkdir()
    for name, responses in (recordings | {"headphones": phones}).items():
        soundfile.write(
            f"my_hrir/{name}.wav", in_turn(sweep, responses, 2 * RATE, rng).T, RATE, "FLOAT"
        )
    soundfile.write("song.flac", rng.normal(0, 0.05, (RATE, 1)) * [1, 0], RATE)

    importing, *making, render = commands(IMPULCIFER)
    assert cli(*importing) == 0
    said = capsys.readouterr().out
    assert [*map(shlex.split, re.findall(r"^  hrtf-jax (.*)", said, re.MULTILINE))] == making
    assert [cli(*one) for one in (*making, render)] == [0] * 3
    back = re.search(r"BL was taken to be at azimuth (\d+)", capsys.readouterr().err)
    assert int(back[1]) == pytest.approx(takes[0].direction.azimuth_deg, abs=10)
    around = hrtf_jax.to_vectors([(azimuth, 0) for azimuth in range(0, 360, 20)])
    made, truth = hrtf_jax.read_sofa("me.sofa").nearest(around), dense.nearest(around)
    assert np.abs(correlation_itd_us(made) - correlation_itd_us(truth)).mean() < 40
    left, right = soundfile.read("song_for_me.flac")[0].T
    assert left.std() > 1.3 * right.std()


@pytest.mark.slow
def test_the_examples_of_the_python_api_run(demo, monkeypatch):
    monkeypatch.chdir(demo.parent)
    names = run_python(DOCS / "api.md")
    assert names["result"].hrir.shape == (2, 256)
    assert names["completed"].shape == (4, 2, 256)
    assert float(names["error"]) < 0.3
    noisy, quiet = names["lmd_db"]
    assert (quiet < noisy).all() and noisy[-1] < noisy[0]


def test_no_other_page_has_python_that_is_never_run():
    assert {page for page in PAGES if blocks(page, "python")} == {
        DOCS / "api.md",
        DOCS / "training.md",
        RESEARCHER,
        PAPER,
    }


def test_every_command_in_the_manual_has_flags_that_exist(monkeypatch):
    parsed = SimpleNamespace(import_module=lambda _: SimpleNamespace(run=lambda _: 0))
    monkeypatch.setattr("hrtf_jax.cli.main.importlib", parsed)
    assert {cli(*one) for page in PAGES for one in commands(page)} == {0}


def test_the_manual_lists_every_code():
    page = (DOCS / "findings.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`([a-z_]+)`", page)) >= set(Code)


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8"))
        for name, anchor in links:
            target = page.parent / name if name else page
            assert target.exists(), f"{page}: {name}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in titles]
                assert anchor in slugs, f"{page}: {name}#{anchor}"
