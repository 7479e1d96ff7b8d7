"""The listening page, in a real browser: its sound and its controls."""

import json
import re

import numpy as np
import pytest
import soundfile
from browser import BROWSERS, DESK, PHONE, Visit, launched, only_in_chromium
from helpers import RATE, cli, densely, sweep_of
from scipy import signal

from benchmarks.virtual_rooms import loudness_lufs, pink_noise
from hrtf_jax import (
    Colour,
    Equaliser,
    HrirSet,
    Room,
    render,
    to_vectors,
    write_equaliser,
    write_listening_page,
    write_sofa,
)
from hrtf_jax.dsp.directions import even_sphere, regular_grid, ring

MARKUP = '</script><img src=x onerror="alert(1)"><!-- & Zoë'
EQUALISER = Equaliser(np.array([[2, 1.2, 0.4], [1.5, 0, -0.9]]), RATE)

# The page's own player, on a context that renders instead of playing.
OFFLINE = """async ([sound, seconds, placings]) => {
  const { loadData } = await import("listen/data");
  const { Player, bufferOf } = await import("listen/player");
  window.loaded ??= await loadData();
  const context = new OfflineAudioContext(2, seconds * loaded.rate, loaded.rate);
  const player = new Player(context, loaded);
  player.place(placings[0]);
  placings.slice(1).forEach((placing, number) =>
    context.suspend(0.3 + 0.03 * number).then(() => {
      player.place(placing);
      context.resume();
    }),
  );
  player.play(bufferOf([new Float32Array(JSON.parse(sound))], loaded.rate));
  const heard = await context.startRendering();
  return [0, 1].map((ear) => JSON.stringify([...heard.getChannelData(ear)]));
}"""
START, SETTLED = round(0.02 * RATE), np.zeros(RATE // 10)  # The player's lead, and its fade in.


@pytest.fixture(scope="module", params=BROWSERS)
def browser(request):
    with launched(request.param) as browser:
        yield browser


@pytest.fixture(scope="module")
def sets(listener):
    """The second is at another rate, far quieter, and duller."""
    duller = listener._replace(hrirs=signal.lfilter([0.01], [1, -0.6], listener.hrirs))
    return {"mine": densely(listener), MARKUP: duller.resampled(48_000)}


@pytest.fixture(scope="module")
def path(sets, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "a page #1.html"
    write_listening_page(path, sets, EQUALISER, room=Room("living-room", -3))
    return path


@pytest.fixture
def visit(browser, path):
    visit = Visit(browser, path)
    yield visit
    assert not visit.errors and not visit.requests
    visit.page.context.close()


def placing(number=0, direction=(0, 0), room_db=None, equalised=False):
    return {"set": number, "direction": [*direction], "roomDb": room_db, "equalised": equalised}


def played(page, sound, seconds, *placings):
    if len(placings) > 1:
        only_in_chromium(page.context.browser, "Firefox cannot suspend a context that renders")
    ears = page.evaluate(OFFLINE, [json.dumps([*SETTLED, *sound]), seconds, [*placings]])
    return np.array([json.loads(ear) for ear in ears])[:, START + len(SETTLED) :]


def data_of(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', path.read_text("utf-8"))[1])


@pytest.mark.parametrize(
    ("number", "direction", "room_db", "equalised"),
    sweep_of(
        [
            (0, (37, 11), None, False),
            (0, (251, -28), 0, False),
            (0, (122, 74), 9, True),
            (1, (304, 3), -7, True),
        ],
        0,
        3,
    ),
)
def test_the_graph_plays_what_render_gives(
    visit, sets, path, number, direction, room_db, equalised
):
    sound = 0.01 * pink_noise(np.random.default_rng(0), 1)[: RATE // 2]
    heard = played(visit.page, sound, 1.3, placing(number, direction, room_db, equalised))
    room, equaliser = (
        None if room_db is None else Room("living-room", room_db),
        equalised and EQUALISER,
    )
    responses = [*sets.values()][number]
    wanted = render(responses, sound, RATE, *direction, equaliser=equaliser or None, room=room)
    wanted *= data_of(path)["sets"][number]["equalisedGain" if equalised else "gain"]
    heard[:, : wanted.shape[-1]] -= wanted
    assert (
        20 * np.log10(np.linalg.norm(heard, axis=-1) / np.linalg.norm(wanted, axis=-1)) < -40
    ).all()


def test_every_set_is_as_loud_with_the_equaliser_and_the_room_or_without(visit):
    pink, levels = pink_noise(np.random.default_rng(0), 1), []
    for choice in [
        (0, None, False),
        (1, None, False),
        (2, None, False),
        (1, None, True),
        (2, 0, True),
    ]:
        responses = [
            played(visit.page, [1], 0.3, placing(choice[0], direction, *choice[1:]))
            for direction in [(45, 35), (135, -35), (225, 35), (315, -35), (0, 0), (100, 0)]
        ]
        levels.append(np.mean([loudness_lufs(pink, one) for one in responses]))
    assert np.ptp(levels) < 1


def test_dragging_and_switching_do_not_click(visit):
    tone = 0.1 * np.sin(2 * np.pi * 700 * np.arange(2 * RATE) / RATE)
    moves = [placing(n // 10 % 3, (23 * n, n), [None, 0][n // 7 % 2], n > 20) for n in range(45)]
    heard = played(visit.page, tone, 2, *moves)
    clicks = signal.sosfilt(signal.butter(8, 5_000, "high", fs=RATE, output="sos"), heard)
    assert np.abs(clicks[:, RATE // 10 :]).max() < 0.003 * np.abs(heard).max()


def test_overlapping_fades_lose_and_add_nothing(visit):
    noise, place = np.random.default_rng(0).normal(0, 0.05, RATE), placing(0, (70, 20), 0, True)
    once, often = (played(visit.page, noise, 1.2, *[place] * count) for count in (1, 25))
    assert np.abs(often - once).max() < 1e-3 * once.std()


def test_it_starts_quietly_and_only_with_headphones_the_right_way_round(visit):
    page = visit.page
    visit.begin()
    peak = "heard.player.output.gain.value * Math.max(...[0, 1].flatMap((side) => "
    assert (
        0 < page.evaluate(peak + "[...heard.buffer.getChannelData(side).slice(0, 20000)]))") < 0.06
    )
    for _ in range(3):
        visit.name_the_side(swapped=True)
        assert "wrong way round" in page.inner_text("#check-message")
    page.click("#heard-both")
    assert "mono audio" in page.inner_text("#check-message")
    first = page.evaluate("heard.sides")
    visit.name_the_side()
    assert page.is_hidden("#explore") and page.evaluate("heard.sides") == first[::-1]
    visit.name_the_side()
    page.wait_for_function("heard.placing")
    assert page.is_visible("#explore")


def test_the_sound_runs_once_it_is_started(visit, browser):
    only_in_chromium(browser, "Firefox's clock stands still without a sound card")
    visit.enter().wait_for_function("heard.player.context.currentTime > 0.1")


def until_placed(page, **wanted):
    page.wait_for_function(
        """(wanted) => Object.entries(wanted).every(([name, value]) => Array.isArray(value)
          ? value.every((angle, axis) => Math.abs(angle - heard.placing[name][axis]) < 1)
          : value === heard.placing[name])""",
        arg=wanted,
        timeout=5_000,
    )


def test_the_mouse_and_the_keys_move_the_source_and_the_switches_reach_it(visit):
    page = visit.enter()
    until_placed(page, set=0, roomDb=-3, equalised=True)
    page.mouse.move(*visit.pixel_of("#explore-map", 0, 0))
    page.mouse.down()
    page.mouse.move(*visit.pixel_of("#explore-map", 100, 40), steps=4)
    page.mouse.up()
    page.mouse.move(0, 0)
    until_placed(page, direction=[100, 40])
    for key in ("ArrowRight", "Shift+ArrowDown", "3"):
        page.keyboard.press(key)
    until_placed(page, direction=[95, 25], set=2)
    assert page.inner_text("#explore-map p") == "95° to the left, 25° up"
    page.fill("#room-level", "5")
    until_placed(page, roomDb=5)
    page.click("#room")
    page.click("#equaliser")
    until_placed(page, roomDb=None, equalised=False)


def test_a_finger_drags_the_source_on_a_phone_where_nothing_overflows(browser, path):
    only_in_chromium(browser, "a finger is imitated by Chromium's own protocol")
    visit = Visit(browser, path, PHONE)
    page, touch = visit.enter(), visit.page.context.new_cdp_session(visit.page)
    for kind, direction in (("Start", (0, 0)), ("Move", (300, 0)), ("Move", (200, -20))):
        x, y = visit.pixel_of("#explore-map", *direction)
        touch.send(
            "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": [{"x": x, "y": y}]}
        )
    until_placed(page, direction=[200, -20])
    assert page.evaluate("[scrollY, document.documentElement.scrollWidth]") == [0, 360]
    assert not visit.errors
    page.context.close()


def test_a_name_with_markup_stays_text(visit):
    names = visit.enter().locator("#sets bdi").all_inner_texts()
    assert names == ["mine", MARKUP, "Mean listener"] and not visit.page.locator("img").count()


def test_a_file_of_the_listener_s_is_played_or_refused_by_name(visit, tmp_path):
    page = visit.enter()
    soundfile.write(
        tmp_path / "<b>song.wav", np.random.default_rng(0).uniform(-1, 1, (96_000, 2)), 48_000
    )
    soundfile.write(tmp_path / "silent.wav", np.zeros(9_000), 48_000)
    (tmp_path / "notes.wav").write_text("no sound")
    for name, message in (
        ("notes.wav", "cannot play notes.wav"),
        ("silent.wav", "silent.wav is silent"),
    ):
        page.set_input_files("#file", tmp_path / name)
        page.wait_for_selector(f"#file-problem:has-text('{message}')")
        assert "WAV" not in page.inner_text("#file-problem")
        assert not page.input_value("#file")  # So that the same file can be picked again.
        page.click("#play")
        assert page.is_hidden("#file-problem")
    page.set_input_files("#file", tmp_path / "<b>song.wav")
    page.wait_for_function("Math.abs(heard.buffer.duration - 2) < 0.01")
    assert page.inner_text("#own-name") == "<b>song.wav"
    assert np.std(page.evaluate("[...heard.buffer.getChannelData(0)]")) < 0.07


def test_a_large_set_still_gives_a_small_page(listener, tmp_path):
    grid = regular_grid(1.5)
    write_listening_page(tmp_path / "a.html", {"fine": HrirSet(listener.nearest(grid), grid, RATE)})
    assert (tmp_path / "a.html").stat().st_size < 4e6
    kept = np.array(data_of(tmp_path / "a.html")["sets"][0]["directions"])
    assert (even_sphere(300) @ kept.T).max(-1).min() > np.cos(np.radians(5))


@pytest.mark.parametrize(
    ("azimuths", "possible"), [(range(0, 360, 15), True), ((-30, 0, 30), False)]
)
def test_the_test_keeps_to_directions_that_every_set_has(listener, tmp_path, azimuths, possible):
    few, warnings = ring([*azimuths], 0), []
    sets = {"all": densely(listener), "few": HrirSet(listener.nearest(few), few, RATE)}
    write_listening_page(tmp_path / "a.html", sets, warn=warnings.append)
    front, back = data_of(tmp_path / "a.html")["targets"]
    assert (to_vectors(front + back) @ few.T).max(-1).min() > 0.9999
    assert bool(back) == possible == (not warnings)


def test_an_equaliser_is_applied_once_and_only_where_it_fits(listener, tmp_path, capsys):
    for state in ("kept", "equalised", "calibrated"):
        write_sofa(tmp_path / state / "me.sofa", listener, "", note=Colour(state).as_note())
    write_equaliser(tmp_path / "eq.wav", EQUALISER._replace(colour=Colour("kept")))
    kept, built_in, calibrated = sorted(tmp_path.glob("*/me.sofa"), reverse=True)
    flags = "--out", tmp_path / "a.html", "--equaliser", tmp_path / "eq.wav"
    assert cli("listen", "--sofa", built_in, *flags[:2]) == 0
    assert "favours it" in capsys.readouterr().err and not data_of(flags[1])["room"]["on"]
    assert cli("listen", "--sofa", kept, built_in, *flags) == 0
    found = [(one["name"], bool(one["equaliser"])) for one in data_of(flags[1])["sets"]]
    assert found == [(str(kept), True), (str(built_in), False), ("Mean listener", True)]
    assert cli("listen", "--sofa", kept, calibrated, *flags) == 2
    assert f"{calibrated}: The microphones' colour" in capsys.readouterr().err


@pytest.mark.slow
def test_other_writers_files_can_be_heard(browser, data, tmp_path):
    files = sorted((data / "sofa").glob("*.sofa"))
    assert cli("listen", "--sofa", *files, "--out", tmp_path / "a.html", "--room", "studio") == 0
    visit = Visit(browser, tmp_path / "a.html", DESK)
    for number in range(len(files)):
        left, right = played(visit.page, [1], 0.2, placing(number, (90, 0), 0))
        assert 0.5 < np.linalg.norm(left) < 5 and left.std() > 1.2 * right.std(), files[number]
    assert not visit.errors
