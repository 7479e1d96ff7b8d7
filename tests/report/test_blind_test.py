"""The listening page's blind test, taken by scripted listeners in a real browser."""

import csv
import json
import re

import numpy as np
import pytest
from browser import BROWSERS, PHONE, Visit, downloaded, launched
from helpers import FIXTURES, densely
from scipy import stats

from benchmarks.blind_test import ANALYSE, simulated_trials
from hrtf_jax import to_vectors, write_listening_page

NAME = '=1+1,"<i>Zoë</i>"'
# The order of the trials is the browser's, and must repeat.
SEEDED = "let state = 7; Math.random = () => (state = (state * 16807) % 2147483647) / 2147483647;"


@pytest.fixture(scope="module", params=BROWSERS)
def browser(request):
    with launched(request.param) as browser:
        yield browser


@pytest.fixture(scope="module")
def path(listener, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "listen.html"
    write_listening_page(path, {NAME: densely(listener)})
    return path


@pytest.fixture
def visit(browser, path):
    visit = Visit(browser, path, before=SEEDED)
    visit.enter().click("#start-test")
    yield visit
    assert not visit.errors and not visit.requests
    visit.page.context.close()


def truly(_, direction):
    return direction


def scores(page):
    """(measures, sets, 3): each mean, and its interval."""
    texts = page.locator(".value").all_inner_texts()
    return np.array([re.findall(r"\d+", text) for text in texts], int).reshape(3, 2, 3)


def saved(page):
    return list(csv.DictReader(downloaded(page, "#save").decode("utf-8-sig").splitlines()))


def test_who_answers_truly_scores_perfectly_in_a_test_that_is_blind(visit):
    assert not re.search("Zoë|Mean listener", visit.page.inner_text("body"))
    trials = visit.answer(truly)
    assert not scores(visit.page)[..., 0].any()
    assert "no more than chance" in visit.page.inner_text("#verdict")
    order, levels = (np.array([one[key] for one in trials]) for key in ("set", "levelDb"))
    assert len(order) == 64 and order.sum() == 32 and 20 < np.count_nonzero(np.diff(order)) < 44
    assert 6 < np.ptp(levels) <= 8
    own, mean = (
        to_vectors([one["direction"] for one in trials if one["set"] == n]) for n in (0, 1)
    )
    assert (own @ mean.T).max(-1).min() > np.cos(np.radians(8))
    assert np.sum(own[:, 0] > 0) == 16 and np.ptp(own[:, 2]) > 1


@pytest.mark.slow
def test_who_guesses_is_told_that_nothing_can_be_concluded(visit):
    rng = np.random.default_rng(0)
    visit.answer(lambda *_: (rng.uniform(0, 360), rng.uniform(-30, 60)))
    assert visit.page.inner_text("#verdict").startswith("Nothing can be concluded")


@pytest.mark.slow
def test_a_set_that_confuses_front_and_back_is_found_worse_at_that_alone(visit):
    visit.answer(lambda number, place: (180 - place[0], place[1]) if number else place)
    assert scores(visit.page)[..., 0].tolist() == [[0, 100], [0, 0], [0, 0]]
    verdict = visit.page.inner_text("#verdict")
    assert f"front from back better with “{NAME}” than with “Mean listener”" in verdict
    assert not visit.page.locator("i").count()


@pytest.mark.slow
def test_a_reload_loses_no_trial_and_a_new_test_no_old_one(visit):
    page, first = visit.page, visit.answer(truly, 10)
    waiting = page.evaluate("heard.placing")
    page.reload()
    page.wait_for_selector("#resume:has-text('10 of 64')")
    assert len(saved(page)) == 10
    visit.enter().click("#resume")
    assert page.evaluate("heard.placing") == waiting
    trials = first + visit.answer(truly)
    page.reload()
    page.wait_for_selector("#results")
    visit.enter().click("#start-test")
    trials += visit.answer(truly, 2)
    page.click("#pause")
    rows = saved(page)
    assert [row["set"] for row in rows] == [
        ("'" + NAME, "Mean listener")[one["set"]] for one in trials
    ]
    for prefix, tolerance in (("", 1e-3), ("answer_", 0.02)):
        written = [
            [float(row[f"{prefix}{name}_deg"]) for name in ("azimuth", "elevation")] for row in rows
        ]
        heard = [one["direction"] for one in trials]
        np.testing.assert_allclose(to_vectors(written), to_vectors(heard), atol=tolerance)


def test_a_tab_that_has_fallen_behind_shortens_no_test(visit, browser, path):
    visit.answer(truly, 2)
    other = Visit(browser, path, beside=visit)
    other.enter().click("#others button:has-text('Listener 1')")
    other.page.click("#resume")
    other.answer(truly, 4)
    visit.page.bring_to_front()
    visit.answer(lambda *_: (0, 90), 1)
    assert "another tab" in visit.page.inner_text("#problem")
    assert visit.page.inner_text("#count") == "Sound 7 of 64"
    visit.page.click("#pause")
    assert [float(row["polar_error_deg"]) < 3 for row in saved(visit.page)] == [True] * 6


def test_a_new_test_is_asked_for_and_leaves_the_last_in_the_list(visit):
    page = visit.page
    visit.answer(truly, 2)
    page.click("#pause")
    for visit.agrees in (False, True):
        page.click("#start-test")
        assert page.is_visible("#trial") == visit.agrees
    page.click("#pause")
    page.click("#tests label:has-text('2 answered')")
    page.click("#resume")
    assert len(visit.questions) == 2 and page.inner_text("#count") == "Sound 3 of 64"


def test_two_people_keep_their_tests_apart_and_one_can_be_forgotten(visit, browser, path):
    visit.answer(truly, 2)
    second = Visit(browser, path, beside=visit)
    page = second.enter()
    assert not any(map(page.is_visible, ("#resume", "#save", "#tests", "#results")))
    page.fill("#participant", " ")
    assert page.is_disabled("#start-test") and "Give a name" in page.inner_text("#test-message")
    page.fill("#participant", NAME)
    page.click("#start-test")
    second.answer(truly, 3)
    page.click("#pause")
    assert [row["participant"] for row in saved(page)] == ["'" + NAME] * 3
    page.click("#hand-over")
    assert page.is_hidden("#save") and page.locator("#others button").count() == 2
    assert not page.locator("i").count()
    page.click("#others button:has-text('Listener 1')")
    page.click("#forget-all")
    visit.page.bring_to_front()
    visit.answer(truly, 1)  # The tab that was still in that test does not bring it back.
    kept = page.evaluate("Object.values(localStorage).map((one) => JSON.parse(one).participant)")
    assert kept == [NAME]


@pytest.mark.slow
def test_a_reload_keeps_the_volume_and_the_room_and_says_how_to_go_on(browser, path):
    visit = Visit(browser, path)
    page = visit.enter()
    page.fill("#volume", "-30")
    page.click("#room")
    page.click("#start-test")
    page.reload()
    page.wait_for_selector("#resume:disabled")
    assert "press Start" in page.inner_text("#test-message")
    visit.enter()
    assert page.input_value("#volume") == "-30" and page.is_checked("#room")
    assert page.evaluate("heard.player.output.gain.value") == pytest.approx(10**-1.5, rel=1e-3)


def test_a_double_click_on_next_counts_once_and_keeps_the_keyboard(visit):
    page = visit.page
    page.keyboard.press("ArrowLeft")
    page.dblclick("#confirm")
    for key in ("ArrowLeft", "Enter"):
        page.keyboard.press(key)
    assert page.inner_text("#count") == "Sound 3 of 64"


def test_on_a_phone_the_test_opens_with_its_question_and_the_whole_map(browser, path):
    page = Visit(browser, path, PHONE).enter()
    page.click("#start-test")
    question, whole_map = (page.locator(f"#trial {one}").bounding_box() for one in ("h2", "svg"))
    assert question["y"] >= 0 and whole_map["y"] + whole_map["height"] <= 700


def test_the_difference_that_a_test_is_said_to_find_is_found(visit):
    """By scipy's exact tests, of listeners who are so far apart about one confusion in four."""
    said = re.search(r"of (\d+) percentage points", visit.page.text_content("#power"))
    half, rng = int(said[1]) / 200, np.random.default_rng(0)
    better, worse = (rng.random((300, 32)) < 0.25 + sign * half for sign in (-1, 1))
    counts = zip((worse & ~better).sum(1), (worse != better).sum(1), strict=True)
    found = [stats.binomtest(*pair).pvalue < 0.05 / 3 for pair in counts]
    assert 0.6 < np.mean(found) < 0.9


def test_a_test_that_release_0_3_0_stored_can_be_resumed_and_saved(browser, path):
    stored = (FIXTURES / "v3" / "blind_test.json").read_text()
    run, visit = json.loads(stored), Visit(browser, path)
    page_id = re.search(r'"id": ?"(\w+)"', path.read_text(encoding="utf-8"))[1]
    entry = [f"hrtf_jax.listen.{page_id}.{run['started']}", stored]
    visit.page.evaluate("([key, value]) => localStorage.setItem(key, value)", entry)
    visit.page.reload()
    visit.page.click("#others button:has-text('Unnamed')")
    visit.page.wait_for_selector("#resume:has-text('40 of 64')")
    answers = [float(row["answer_azimuth_deg"]) for row in saved(visit.page)]
    assert answers == pytest.approx([one["answer"][0] for one in run["trials"][:40]], abs=0.01)


def test_a_browser_that_stores_nothing_says_so_and_still_saves(browser, path):
    refusing = "Object.defineProperty(window, 'localStorage', { get() { throw new Error(); } })"
    visit = Visit(browser, path, before=refusing)
    visit.enter().click("#start-test")
    visit.answer(truly, 3)
    assert "Save them before" in visit.page.inner_text("#problem")
    visit.page.click("#pause")
    assert len(saved(visit.page)) == 3 and not visit.errors


def test_the_statistics_are_scipy_s(visit):
    trials = simulated_trials(np.random.default_rng(0), 24, [(0.1, 12), (0.4, 25)])
    analysis = visit.page.evaluate(ANALYSE, trials)
    polar = []
    for number, own in enumerate(analysis["scores"]):
        x, y, z = to_vectors(
            [(t["direction"], t["answer"]) for t in trials if t["set"] == number]
        ).T
        confused = stats.binomtest(int(np.sum(x[0] * x[1] < 0)), 24)
        wanted = confused.statistic, *confused.proportion_ci(method="wilson")
        np.testing.assert_allclose(own["confusion"], 100 * np.array(wanted), atol=0.01)
        for name, angles in (("lateral", np.arcsin(y)), ("polar", np.arcsin(z / np.hypot(x, z)))):
            errors = np.degrees(np.abs(angles[0] - angles[1]))
            wanted = errors.mean(), *stats.ttest_1samp(errors, 0).confidence_interval()
            np.testing.assert_allclose(own[name], wanted, atol=0.05)
        polar.append(errors)
    gaps = (polar[0] - polar[1])[:14]
    exact = stats.permutation_test((gaps,), np.mean, permutation_type="samples", n_resamples=np.inf)
    chance = 'async (gaps) => (await import("listen/statistics")).chanceOfGaps(gaps)'
    assert visit.page.evaluate(chance, gaps.tolist()) == pytest.approx(exact.pvalue, abs=0.005)
