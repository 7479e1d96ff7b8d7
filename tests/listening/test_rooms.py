"""The virtual rooms, by other people's meters and simulator."""

import numpy as np
import pyroomacoustics
import pytest
import soundfile
from helpers import RATE, cli
from scipy import signal

from benchmarks.virtual_rooms import (
    DIRECTIONS,
    bass_db,
    direct_to_reverberant_db,
    loudness_lufs,
    pink_noise,
    reverberation_s,
)
from hrtf_jax import (
    HrirSet,
    InputError,
    Room,
    render,
    to_vectors,
    write_players,
    write_sofa,
)
from hrtf_jax.dsp.alignment import correlation_itd_us
from hrtf_jax.dsp.directions import even_sphere
from hrtf_jax.listening.presets import PRESETS
from hrtf_jax.listening.rooms import heard_from

PINK = 0.01 * pink_noise(np.random.default_rng(0), 2)


@pytest.mark.parametrize("name", PRESETS)
def test_a_room_rings_as_long_as_it_says_and_holds_its_sources(listener, name):
    size, seat, distance, seconds = PRESETS[name]
    response = heard_from(listener, DIRECTIONS[:1], Room(name))[0]
    assert reverberation_s(response, 1_000) == pytest.approx(seconds, rel=0.1)
    assert reverberation_s(response, 8_000) < 0.85 * seconds
    assert min(*seat, *np.subtract(size, seat)) > distance


@pytest.mark.parametrize("room", [*map(Room, PRESETS), Room("living-room", 6)], ids=str)
def test_a_room_keeps_the_loudness_and_the_bass(listener, room):
    for dry, wet in zip(
        *(heard_from(listener, DIRECTIONS, one) for one in (None, room)), strict=True
    ):
        assert loudness_lufs(PINK, wet) == pytest.approx(loudness_lufs(PINK, dry), abs=1)
        np.testing.assert_allclose(bass_db(wet), bass_db(dry), atol=1)


def test_the_level_sets_how_much_of_the_room_is_heard(listener):
    less, more = (heard_from(listener, DIRECTIONS[:1], Room("hall", db))[0] for db in (-3, 6))
    assert direct_to_reverberant_db(less) - direct_to_reverberant_db(more) == pytest.approx(
        9, abs=1
    )


def test_the_tail_has_the_coherence_of_a_diffuse_field():
    """Between two points in a free field, that is sin(kd) / kd."""
    directions, spacing, hz = even_sphere(500), 0.2, np.fft.rfftfreq(256, 1 / RATE)
    delays = 64 / RATE - np.outer(directions[:, 1], [1, -1]) * spacing / 2 / 343
    pair = HrirSet(np.fft.irfft(np.exp(-2j * np.pi * delays[..., None] * hz)), directions, RATE)
    tail = heard_from(pair, DIRECTIONS[3:4], Room("hall"))[0, :, 10_000:55_000]
    left, right = tail / np.exp(-6.9 * np.arange(tail.shape[-1]) / RATE / 1.4)
    hz, cross = signal.csd(left, right, RATE, nperseg=512)
    powers = signal.welch(np.stack([left, right]), RATE, nperseg=512)[1]
    error = cross / np.sqrt(powers.prod(0)) - np.sinc(2 * hz * spacing / 343)
    assert np.abs(error[(hz > 250) & (hz < 3_000)]).max() < 0.25


def test_early_reflections_come_when_and_whence_pyroomacoustics_says():
    """The set's ears are two microphones, which hear by how far left and up a sound is."""
    directions = even_sphere(4_000)
    probe = HrirSet(2 + directions[:, 1:, None], directions, RATE)
    size, seat, distance, _ = PRESETS["hall"]
    direction = to_vectors((50, 20))
    room = pyroomacoustics.ShoeBox(size, max_order=1)
    room.add_source(seat + distance * direction).add_microphone(seat).image_source_model()
    response = heard_from(probe, direction[None], Room("hall"))[0]
    for offset in room.sources[0].images.T - seat:
        path = np.linalg.norm(offset)
        tap = round((path - distance) / 343 * RATE)
        left, up = response[:, tap] - (response[:, tap - 1] if tap else 0)
        assert left > 0.05
        assert left / up == pytest.approx((2 + offset[1] / path) / (2 + offset[2] / path), rel=0.06)


def test_a_source_that_hardly_moves_sounds_as_one_that_stands(listener):
    still = render(listener, PINK, RATE, 40, room=Room())
    moving = render(listener, PINK, RATE, 40, orbit_seconds=1e9, room=Room())
    assert np.linalg.norm(moving - still) < 1e-3 * np.linalg.norm(still)


def test_an_orbit_in_a_room_does_not_click(listener):
    orbit = render(
        listener, np.sin(2 * np.pi * 1_000 * np.arange(4 * RATE) / RATE), RATE, room=Room()
    )
    clicks = signal.sosfilt(signal.butter(8, 5_000, "high", fs=RATE, output="sos"), orbit)
    assert np.abs(clicks[:, RATE : 3 * RATE]).max() < 1e-3


def test_the_players_get_the_room_of_render_at_the_gain_that_they_had(listener, tmp_path):
    heard = []
    for room in (None, Room("studio", 3)):
        write_players(tmp_path, listener, room=room)
        front_left = soundfile.read(tmp_path / "filters_44100.wav")[0].T[:2]
        wanted = render(listener, [0.1], RATE, 30, room=room)
        heard.append(np.sum(front_left * wanted) / np.sum(wanted**2))
        assert np.linalg.norm(front_left - heard[-1] * wanted) < 1e-3 * np.linalg.norm(front_left)
    assert heard[1] == pytest.approx(heard[0], rel=1e-3)


def test_the_flags_choose_the_room(listener, tmp_path, capsys):
    write_sofa(sofa := tmp_path / "set.sofa", listener, "")
    soundfile.write(sound := tmp_path / "in.wav", PINK, RATE, "FLOAT")
    command = "render", "--sofa", sofa, "--input", sound, "--out", tmp_path / "out.wav"
    assert cli(*command, "--azimuth", 40, "--room", "studio", "--room-db", -5) == 0
    wanted = render(listener, PINK, RATE, 40, room=Room("studio", -5))
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0].T, wanted, atol=1e-5)
    assert cli(*command, "--room-db", 3) == 2 and "Add --room" in capsys.readouterr().err
    for level in ("40", "nan"):
        assert cli(*command, "--room", "hall", "--room-db", level) == 2
        assert "Give -24 to 12" in capsys.readouterr().err
    with pytest.raises(InputError, match="Choose studio, living-room, hall"):
        Room("cave")


@pytest.fixture
def hiss(tmp_path):
    soundfile.write(
        tmp_path / "hiss.wav", np.random.default_rng(0).uniform(-0.3, 0.3, 24_000), 48_000
    )
    return tmp_path / "hiss.wav"


def test_an_orbit_takes_the_time_that_it_is_given(listener):
    hiss = np.random.default_rng(0).normal(size=88_200)
    orbits = render(listener, hiss, 44_100, orbit_seconds=1)
    quarters = [
        orbits[:, middle - 1_000 : middle + 1_000] for middle in range(11_025, 88_200, 22_050)
    ]
    assert np.rint(correlation_itd_us(np.stack(quarters)) / 700).tolist() == [1, -1, 1, -1]
