"""`import`: each layout gives the tasks that were put into it, and nothing is guessed or lost."""

import json
import re
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import sofar
import soundfile
from helpers import RATE, cli, codes, densely, in_turn

from hrtf_jax import ImportOptions, InputError, estimate_batch, import_measurements, to_vectors
from hrtf_jax.importing import channels, sofa_rooms
from hrtf_jax.importing.impulcifer import impulcifers_sweep
from hrtf_jax.io.tasks import TaskFiles, find_tasks
from hrtf_jax.listening.players import write_hesuvi
from hrtf_jax.simulation.synthetic import synthetic_voice

SURROUND = {"FL": 30, "FR": 330, "FC": 0, "BL": 150, "BR": 210, "SL": 90, "SR": 270}


@pytest.fixture(scope="module")
def head(listener):
    """Gives the response from an azimuth, and perhaps an elevation."""
    dense = densely(listener)
    return lambda *degrees: dense.nearest(to_vectors((*degrees, 0)[:2])).astype(np.float32) / 4


def save(path, samples, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.transpose(samples), rate, "FLOAT")
    return path


def imported(path, out, **options):
    import_measurements(path, out, ImportOptions(**options))
    return {files.name: files.read() for files in find_tasks(out)}


def assert_of(head, tasks, count):
    assert len(tasks) == count
    for task in tasks.values():
        assert task.source is None
        np.testing.assert_allclose(task.recording.samples, head(*task.direction), atol=1e-6)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(head, tmp_path):
    for azimuth, up in ((0, 0), (60, 0), (120, 30), (270, -15)):
        save(tmp_path / f"mine/azi_{azimuth},0_ele_{up},0.wav", head(azimuth, up))
    return tmp_path / "mine"


def test_a_folder_of_responses_and_what_is_left_out_of_it(head, folder, tmp_path, capsys):
    save(folder / "az10.wav", head(10)[0])
    save(folder / "az20.wav", np.random.default_rng(0).normal(0, 0.1, (2, RATE)))
    save(folder / "odd\x1b[2J.wav", head(200))
    (folder / "az40.wav").write_bytes(b"RIFF")
    before = contents(folder)
    assert cli("import", folder, "--out", tmp_path / "tasks") == 0
    assert_of(head, {one.name: one.read() for one in find_tasks(tmp_path / "tasks")}, 4)
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines()}
    assert lines["azi_120,0_ele_30,0.wav"].split()[1:4] == ["az120_el+30", "120", "30"]
    for name, reason in (("az10", "mono"), ("az20", "no impulse"), ("az40", "truncated")):
        assert "(left out)" in lines[f"{name}.wav"] and reason in lines[f"{name}.wav"]
    assert "--directions" in lines["odd?[2J.wav"] and contents(folder) == before


def test_a_table_gives_or_corrects_directions(head, folder, tmp_path):
    save(folder / "more/derrie\u0300re.wav", head(200))
    save(folder / "az90.wav", head(75, 10))
    rows = "file;azimuth;elevation\nmore\\Derrière.wav;200;0\naz90;75;10\nazi_0,0_ele_0,0.wav;X;\n"
    (table := tmp_path / "d.csv").write_text(rows, "utf-8")
    assert_of(head, imported(folder, tmp_path / "tasks", directions=table), 5)
    table.write_text(rows + "absent.wav;0;0", "utf-8")
    with pytest.raises(InputError, match=r"line 5 names 'absent\.wav'"):
        imported(folder, tmp_path / "others", directions=table)


def test_an_import_goes_on_where_it_stopped_and_never_changes_a_task(head, folder):
    out = folder / "tasks"
    imported(folder, out, only=("azi_0*", "azi_60*"))
    before = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    assert_of(head, imported(folder, out), 4)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in before.items())
    save(folder / "azi_60,0_ele_0,0.wav", head(62) / 2)
    save(folder / "azi_10,0_ele_0,0.wav", head(10))
    before = contents(out)
    with pytest.raises(InputError, match=r"az060_el\+00: is there already"):
        imported(folder, out)
    assert contents(out) == before


@pytest.mark.parametrize(
    ("named", "ears", "flags", "options"),
    [
        (lambda one: -one, 1, "give --clockwise\\.", {"clockwise": True}),
        (lambda one: one, -1, "add --swap-ears", {"swap_ears": True}),
        (lambda one: one - 60, 1, "give --rotate 60\\..*--clockwise --rotate 120", {"rotate": 60}),
    ],
)
def test_a_wrong_sense_is_refused_with_the_flag_that_mends_it(
    head, tmp_path, named, ears, flags, options
):
    for azimuth in range(0, 360, 45):
        save(tmp_path / f"in/az{named(azimuth)}.wav", head(azimuth)[::ears])
    with pytest.raises(InputError, match=flags):
        imported(tmp_path / "in", tmp_path / "tasks")
    assert not (tmp_path / "tasks").exists()
    assert_of(head, imported(tmp_path / "in", tmp_path / "tasks", **options), 8)


def test_one_wrong_name_is_only_noted(head, folder, tmp_path, capsys):
    save(folder / "az300.wav", head(50))
    assert cli("import", folder, "--out", tmp_path / "tasks") == 0
    said = capsys.readouterr()
    assert said.out.count("contradicts its direction") == 1 and "In 1 task the ITD" in said.err


def test_the_command_that_is_suggested_replaces_no_file(folder, tmp_path, capsys):
    (tmp_path / "room.sofa").touch()
    assert cli("import", folder, "--out", tmp_path / "room") == 0
    assert capsys.readouterr().out.rstrip().endswith("room_2.sofa")


def test_hesuvis_files(listener, head, tmp_path):
    write_hesuvi(
        tmp_path / "atmos.wav", densely(listener)._replace(hrirs=densely(listener).hrirs / 4)
    )
    tasks = imported(tmp_path / "atmos.wav", tmp_path / "all")
    assert_of(head, tasks, 7)
    assert {name: one.direction[0] for name, one in tasks.items()} == SURROUND
    assert [tasks[name].direction.tolerance_deg for name in ("FL", "BR")] == [20, 40]
    half = save(tmp_path / "half.wav", soundfile.read(tmp_path / "atmos.wav")[0].T[:7])
    tasks = imported(half, tmp_path / "half")
    np.testing.assert_allclose(tasks["SR"].recording.samples, head(90)[::-1], atol=1e-6)
    assert [codes(one) for one in estimate_batch([tasks["FC"], tasks["FR"]])] == [[], []]


def test_impulcifers_responses_and_a_layout_that_the_sound_contradicts(head, tmp_path):
    pairs = [head(azimuth) for azimuth in SURROUND.values()]
    with_bass = np.vstack([*pairs[:3], 0 * pairs[0], *pairs[3:]])
    assert_of(head, imported(save(tmp_path / "hrir.wav", with_bass), tmp_path / "a"), 7)
    early = save(tmp_path / "mine.wav", np.vstack(pairs))
    with pytest.raises(InputError, match="Give --layout impulcifer"):
        imported(early, tmp_path / "b")
    assert_of(head, imported(early, tmp_path / "b", layout="impulcifer"), 7)


def test_the_soundscape_renderers_files(head, tmp_path, monkeypatch):
    monkeypatch.setattr(channels, "SLAB_SAMPLES", 25_000)
    turning = np.vstack([head(-turn % 360) for turn in range(360)])
    assert_of(head, imported(save(tmp_path / "brirs_a.wav", turning), tmp_path / "a", at_most=8), 8)
    assert sorted(one.name[2:5] for one in find_tasks(tmp_path / "a"))[::2] == [
        "000",
        "090",
        "180",
        "270",
    ]
    for name, message in (("hrirs_b", "Give --layout ssr-brirs"), ("c", "does not say")):
        with pytest.raises(InputError, match=message):
            imported(save(tmp_path / f"{name}.wav", turning), tmp_path / name, at_most=8)


TURNS, LOUDSPEAKERS = np.array([-40, 0, 25, 90]), np.array([(30, 0), (250, 20), (0, 0)])


def room_set(head, path, convention):
    """Three loudspeakers and a head that turns, as sofar writes them."""
    sofa = sofar.Sofa(convention, verify=False)
    places, seat = 2 * to_vectors(LOUDSPEAKERS), np.array([[3, 1, 1.2]])
    heard = np.array([[head(one - turn, up) for one, up in LOUDSPEAKERS] for turn in TURNS])
    views = np.stack([TURNS, 0 * TURNS, np.ones(4)], -1)
    sofa.Data_SamplingRate, sofa.ListenerView_Type = RATE, "spherical"
    sofa.ListenerView_Units, sofa.SourcePosition_Type = "degree, degree, metre", "cartesian"
    sofa.SourcePosition_Units, sofa.ReceiverPosition = "metre", [[0, 0.09, 0], [0, -0.09, 0]]
    sofa.ReceiverPosition_Type, sofa.ReceiverPosition_Units = "cartesian", "metre"
    if convention == "MultiSpeakerBRIR":
        sofa.Data_IR, sofa.Data_Delay = heard.swapaxes(1, 2), np.zeros((1, 2, 3))
        sofa.ListenerView, sofa.ListenerPosition = views, seat
        sofa.SourcePosition, sofa.EmitterPosition = [[1, 0, 0]], places + seat - [1, 0, 0]
    elif convention == "SingleRoomMIMOSRIR":
        sofa.Data_IR, sofa.Data_Delay = heard.transpose(0, 2, 3, 1), np.zeros((4, 2, 3))
        sofa.ListenerView, sofa.ListenerPosition = views, np.tile(seat, (4, 1))
        sofa.SourcePosition, sofa.SourceView = np.tile(seat, (4, 1)), [[-1, 0, 0]]
        sofa.EmitterPosition_Type, sofa.EmitterPosition_Units = "cartesian", "metre"
        sofa.EmitterPosition = places * [-1, -1, 1]
    else:
        sofa.Data_IR, sofa.Data_Delay = heard.reshape(12, 2, -1), np.zeros((1, 2))
        sofa.ListenerView, sofa.ListenerPosition = views.repeat(3, 0), np.tile(seat, (12, 1))
        sofa.SourcePosition = np.tile(places + seat, (4, 1))
    unused = r"(Receiver|Emitter)(Descriptions|View|Up)|MeasurementDate"
    for name in [one for one in vars(sofa) if re.match(unused, one)]:
        sofa.delete(name)
    sofa.verify(mode="read")  # Its public writer refuses a convention that is no longer new.
    sofar.io._write_sofa(str(path), sofa, verify=False)
    return path


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "convention",
    ["MultiSpeakerBRIR", "SingleRoomMIMOSRIR", "SingleRoomSRIR", "SimpleFreeFieldHRIR"],
)
def test_a_sofa_room_set_in_any_convention(head, tmp_path, convention, monkeypatch):
    monkeypatch.setattr(sofa_rooms, "SLAB_SAMPLES", 4_000)
    path = room_set(head, tmp_path / "room.sofa", convention)
    assert_of(head, imported(path, tmp_path / "all"), 12)
    some = imported(
        path.rename(tmp_path / "Zoë.sofa"),
        tmp_path / "some",
        loudspeakers=(2,),
        head_turns=(320, 90),
    )
    assert [one.direction for one in some.values()] == [(160, 20), (290, 20)]
    with pytest.raises(InputError, match="4 turns of the head, from -40 to 90"):
        imported(tmp_path / "Zoë.sofa", tmp_path / "none", head_turns=(10,))


def test_one_long_recording_is_split_into_its_plays(head, tmp_path, capsys):
    rng, azimuths = np.random.default_rng(0), (40, 0, 260, 130)
    voice = synthetic_voice(rng, 1)
    levels = zip(azimuths, (1, 0.3, 1, 0.5), strict=True)
    recording = in_turn(voice, [head(one) * level for one, level in levels], 30_000, rng)
    save(tmp_path / "voice.wav", voice), save(tmp_path / "all.wav", recording)
    (table := tmp_path / "plays.csv").write_text("azimuth,elevation\n40,0\nX\n260,0\n")
    call = "import", "--source", tmp_path / "voice.wav", "--recording", tmp_path / "all.wav"
    call += "--directions", table, "--out", tmp_path / "tasks"
    assert cli(*call) == 2 and "is heard 4 times, at 0.7, 2.4" in capsys.readouterr().err
    table.write_text(table.read_text() + "130,0")
    assert cli(*call) == 0
    results = estimate_batch(one.read() for one in find_tasks(tmp_path / "tasks"))
    assert [one.direction[0] for one in results] == [40, 130, 260]
    assert not {code for one in results for code in codes(one)} - {"narrow_band"}
    (whole,) = estimate_batch([(recording, voice, RATE, (40, 0))])
    assert codes(whole)[0] == "two_loudspeakers"
    assert "one after the other" in whole.warnings[0] and "hrtf-jax import" in whole.warnings[0]


def test_one_loudspeaker_that_plays_twice_is_no_fault(head):
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.1, RATE)
    (result,) = estimate_batch(
        [(in_turn(noise, [head(40)] * 2, 30_000, rng), noise, RATE, (40, 0))]
    )
    assert codes(result) == []


def test_the_sweep_is_the_one_that_impulcifer_saved(data):
    saved, rate = soundfile.read(data / "live/person_a/source.flac")
    np.testing.assert_allclose(0.99 * impulcifers_sweep(rate).samples[0], saved, atol=1e-3)


@pytest.mark.parametrize("length", [1, 2])
def test_impulcifers_folder_with_its_sweep_or_without(head, tmp_path, length):
    rng, sweep = np.random.default_rng(0), impulcifers_sweep(RATE, length).samples[0]
    home, silent = tmp_path / "my_hrir", 0 * head(0)

    def recorded(*responses):
        return in_turn(sweep, responses, 2 * RATE, rng)

    save(home / "FL,FR.wav", recorded(head(25), head(320)))
    save(home / "X,BL,SL.wav", recorded(head(0), silent, head(90)))
    save(home / "room-FL,FR-left.wav", recorded(head(0), head(0))[0])
    save(home / "headphones.wav", recorded(np.eye(2)[:, :1], np.eye(2)[:, 1:]))
    (home / "test.pkl").write_bytes(b"cos\nabort\n(tR.")
    if length == 2:
        save(home / "test.wav", sweep)
    kind, takes, _ = import_measurements(home, tmp_path / "me")
    assert ("3.35 s was made anew" in kind) == (length == 1)
    made = {one.task: one for one in takes if one.task}
    assert list(made) == ["FL", "FR", "SL", "headphones_1"]
    assert made["FL"].itd_us > 150 and made["FR"].itd_us < -250 and made["SL"].itd_us > 550
    assert {one.note for one in takes if not one.task} >= {
        "is marked to be skipped",
        "its sweep is not heard",
    }
    assert json.loads((tmp_path / "me/SL/task.json").read_text())["azimuth_tolerance_deg"] == 20
    left, right = TaskFiles("", tmp_path / "me/headphones_1").signals()[1].samples
    assert not (left * right).any() and np.linalg.norm(left) == pytest.approx(
        np.linalg.norm(sweep), 1e-3
    )


@pytest.mark.slow
@pytest.mark.long
def test_measured_rooms_and_live_takes_give_sets_in_two_commands(
    data, tmp_path, without_pages, capsys
):
    surrey = data / "rooms/surrey/UniS_Room_A_BRIR_16k.sofa"
    assert cli("import", surrey, "--out", tmp_path / "no") == 2
    assert "give --clockwise" in capsys.readouterr().err
    calls = [[path] for path in [*data.glob("rooms/[rs][oa]*"), data / "live/person_b"]]
    for number, call in enumerate([*calls, [surrey, "--clockwise", "--at-most", 7]]):
        tasks, out = tmp_path / str(number), tmp_path / f"{number}.sofa"
        assert cli("import", *call, "--out", tasks) == 0
        assert cli("personalize", "--tasks", tasks, "--out", out, "--sphere-prior", "gaussian") == 0
        assert f", from {len(find_tasks(tasks))} take" in capsys.readouterr().out
    assert number == 5


PEAK = """import sys
from hrtf_jax.cli.main import main
assert main(sys.argv[1:]) == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_thousands_of_responses_stream_in_under_a_gigabyte(head, tmp_path):
    count, taps = 3_000, 48_000
    with netCDF4.Dataset(path := tmp_path / "large.sofa", "w") as sofa:
        for name, size in {"M": count, "R": 2, "N": taps, "C": 3, "I": 1}.items():
            sofa.createDimension(name, size)
        sofa.createVariable("Data.SamplingRate", "f8", "I")[:] = RATE
        sofa.createVariable("SourcePosition", "f8", ("M", "C"))[:] = to_vectors(
            [(n, 0) for n in range(count)]
        )
        data = sofa.createVariable("Data.IR", "f8", ("M", "R", "N"))
        for number in range(count):
            data[number] = np.pad(head(number), ((0, 0), (0, taps - 256)))
    assert path.stat().st_size > 2e9
    command = sys.executable, "-c", PEAK, "import", path, "--out", tmp_path / "tasks"
    assert int(subprocess.check_output(command, text=True).split()[-1]) < 1e6
    assert len(find_tasks(tmp_path / "tasks")) == count
