"""`hrtf-jax demo`: what it writes and what it says."""

import re
from pathlib import Path

import pytest
import soundfile
from browser import Visit, launched
from helpers import rows

import hrtf_jax


def test_the_demo_says_what_it_did_and_names_files_that_exist(demo):
    said = (demo.parent / "said.txt").read_text(encoding="utf-8")
    assert said.count("Estimated 1 task.\n") == 2 and not re.search(r"earlier run|\(s\)", said)
    opened = re.findall(r"^Open (.*?) to ", said, re.MULTILINE)
    assert len(opened) == 3 and all(Path(one).is_file() for one in opened)


def test_the_demo_ends_with_a_whole_set_and_a_sound(demo):
    assert float(rows(demo / "results" / "results.csv")["synthetic"]["lre_db"]) < -12
    assert (demo / "estimate.png").read_bytes().startswith(b"\x89PNG")
    turn = rows(demo / "listener.estimates" / "results.csv")["level"]
    assert float(turn["azimuth_error_deg"]) < 5 and not turn["findings"]
    assert len(hrtf_jax.read_sofa(demo / "listener.sofa").hrirs) > 2_000
    left, right = soundfile.read(demo / "orbit.wav")[0].T[:, 44_100:132_300]
    assert left.std() > 1.3 * right.std()


@pytest.mark.slow
def test_the_demo_s_report_leads_to_its_listening_page(demo):
    with launched("chromium") as browser:
        overview = Visit(browser, demo / "results" / "report.html")
        assert "reaches the left ear" in overview.page.inner_text(".plots")
        visit = Visit(browser, demo / "listener.html")
        visit.page.click("text=Hear this set")
        assert visit.enter().locator("#sets bdi").all_inner_texts() == ["listener", "Mean listener"]
        assert not visit.errors + overview.errors
