"""The one check of a set's responses against its directions, at every place where a set is used."""

import netCDF4
import numpy as np
import pytest
import soundfile
from helpers import RATE, cli

from hrtf_jax import (
    InputError,
    complete_hrtf,
    draw_room_response,
    read_sofa,
    render,
    render_loudspeakers,
    write_listening_page,
    write_players,
    write_sofa,
)
from hrtf_jax.dsp.directions import MIRROR, ring
from hrtf_jax.io.sides import fault_of

NOISE = np.random.default_rng(0).normal(0, 0.02, (2_000, 2))


def mirrored(responses):
    return responses._replace(directions=responses.directions * MIRROR)


def scrambled(responses, seed=0):
    return responses._replace(hrirs=np.random.default_rng(seed).permutation(responses.hrirs))


def sparse(responses):
    rows = (ring(np.arange(0, 360, 30), 0) @ responses.directions.T).argmax(-1)
    return responses._replace(hrirs=responses.hrirs[rows], directions=responses.directions[rows])


def as_a_pair(responses, folder):
    soundfile.write(folder / "in.wav", NOISE, RATE)
    render_loudspeakers(responses, folder / "in.wav", folder / "out.wav")
    return soundfile.read(folder / "out.wav")[0]


def as_players(responses, folder):
    write_players(folder, responses)
    return soundfile.read(folder / "filters_44100.wav")[0]


def as_a_page(responses, folder):
    write_listening_page(folder / "page.html", {"one": responses})
    return (folder / "page.html").read_text(encoding="utf-8")


USES = {
    "render": lambda responses, _: render(responses, NOISE[:, 0], RATE, 60),
    "loudspeakers": as_a_pair,
    "players": as_players,
    "page": as_a_page,
    "room": lambda responses, _: draw_room_response(responses, 0, "living-room").brir,
    "completion": lambda responses, _: (
        complete_hrtf(sparse(responses), ring([70], 20), prior="gaussian").hrirs
    ),
}


@pytest.mark.parametrize("use", USES)
def test_the_library_mends_a_mirrored_set_and_refuses_a_scrambled_one(listener, tmp_path, use):
    with pytest.warns(UserWarning, match="azimuths were negated"):
        mended = USES[use](mirrored(listener), tmp_path)
    wanted = USES[use](listener, tmp_path)
    assert mended == wanted if use == "page" else np.allclose(mended, wanted, atol=1e-3)
    with pytest.raises(InputError, match="do not fit their directions"):
        USES[use](scrambled(listener), tmp_path)


@pytest.mark.parametrize(
    "command",
    [
        "render --sofa sets/bad.sofa --input in.wav --out out.wav",
        "listen --sofa sets/bad.sofa",
        "fit-population --data sets --split all",
        "simulate --hrtfs sets/bad.sofa --speech in.wav --out tasks",
    ],
)
def test_no_command_takes_a_scrambled_set(listener, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    write_sofa("sets/bad.sofa", scrambled(listener), "")
    soundfile.write("in.wav", NOISE, RATE)
    assert cli(*command.split()) == 2
    assert "bad.sofa: its responses do not fit" in capsys.readouterr().err


@pytest.mark.parametrize("swapped", [True, False])
def test_a_right_ear_comes_first_only_if_the_file_and_its_sound_agree(listener, tmp_path, swapped):
    stored = listener._replace(hrirs=listener.hrirs[:, :: -1 if swapped else 1])
    write_sofa(tmp_path / "a.sofa", stored, "")
    with netCDF4.Dataset(tmp_path / "a.sofa", "a") as sofa:
        sofa["ReceiverPosition"][:] = sofa["ReceiverPosition"][::-1]
    read = read_sofa(tmp_path / "a.sofa", pytest.fail)
    np.testing.assert_array_equal(read.hrirs, listener.hrirs)
    np.testing.assert_allclose(read.directions, listener.directions, atol=1e-6)


def test_reading_names_a_fault_and_leaves_the_set_as_it_is(data):
    said, files = [], data / "reported" / "files"
    read_sofa(files / "scrambled.sofa", said.append)
    surrey = read_sofa(data / "rooms" / "surrey" / "UniS_Anechoic_BRIR_16k.sofa", said.append)
    assert "do not fit" in said[0] and "mirrored" in said[1] and fault_of(*surrey[:2])
    assert fault_of(*read_sofa(files / "right_ear_first.sofa", pytest.fail)[:2]) is None


@pytest.mark.parametrize("seed", range(5))
def test_any_order_of_rows_is_found_and_no_part_of_a_true_set_is_accused(listener, seed):
    assert fault_of(*scrambled(listener, seed)[:2]).kind == "scrambled"
    rows = np.random.default_rng(seed).choice(len(listener.hrirs), 3**seed)
    assert fault_of(1e-6 * listener.hrirs[rows] * [[1], [1.5]], listener.directions[rows]) is None


@pytest.mark.parametrize("name", ["sonicom/P0003_FreeFieldComp_44kHz", "ari/ari_nh102"])
def test_a_measured_listeners_truth_has_the_estimates_level_and_length(data, name):
    room = draw_room_response(read_sofa(data / f"{name}.sofa"), 0, "living-room")
    assert room.hrir.shape == (2, 256)
    assert 0.6 < np.abs(np.fft.rfft(room.hrir)[:, 2:5]).mean() < 1.6
