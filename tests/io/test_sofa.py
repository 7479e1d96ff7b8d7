"""SOFA files: ours in other readers, and other writers' in ours."""

import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import sofar
from helpers import sweep_of
from scipy import signal

from hrtf_jax import HrirSet, InputError, read_sofa, write_sofa
from hrtf_jax.dsp.alignment import align, correlation_itd_us
from hrtf_jax.dsp.conventions import band, decibels
from hrtf_jax.dsp.directions import even_sphere, to_vectors
from hrtf_jax.io.listeners import load_listener, split_files


@pytest.mark.skipif(not shutil.which("mysofa2json"), reason="needs libmysofa-utils")
@pytest.mark.parametrize("count", [1, 5])
def test_libmysofa_accepts_what_is_written(tmp_path, listener, count):
    write_sofa(
        tmp_path / "a.sofa",
        HrirSet(listener.hrirs[:count], listener.directions[:count], 44_100),
        "",
    )
    subprocess.run(["mysofa2json", "-c", tmp_path / "a.sofa"], check=True, capture_output=True)


@pytest.mark.skipif(not shutil.which("mysofa2json"), reason="needs libmysofa-utils")
@pytest.mark.parametrize(
    ("title", "comment", "count"),
    sweep_of(
        [
            ("Tête 頭", "310 µs at 30°", 1),
            ("x" * 1_700, "µ" * 5_000, 1),
            ("A fine grid", "", 17_000),
        ],
        0,
        1,
    ),
    ids=["not ASCII", "long", "large"],
)
def test_libmysofa_accepts_any_text_and_size(tmp_path, title, comment, count):
    responses = HrirSet(np.ones((count, 2, 256)), even_sphere(count), 44_100)
    write_sofa(tmp_path / "a.sofa", responses, title, comment)
    subprocess.run(
        ["mysofa2json", "-c", tmp_path / "a.sofa"], check=True, stdout=subprocess.DEVNULL
    )
    stored = sofar.read_sofa(str(tmp_path / "a.sofa"), verify=True)
    assert stored.GLOBAL_Comment[:20] == comment[:20].replace("µ", "u").replace("°", " deg")
    np.testing.assert_array_equal(stored.Data_IR, responses.hrirs)


def test_netcdf_is_never_given_a_path_that_windows_would_fail_on(tmp_path, listener, monkeypatch):
    def guarded(path, *arguments, **options):
        assert str(path).isascii()
        return dataset(path, *arguments, **options)

    dataset, path = netCDF4.Dataset, tmp_path / "Jürgen" / "tête.sofa"
    monkeypatch.setattr(netCDF4, "Dataset", guarded)
    monkeypatch.setattr(sofar.io, "Dataset", guarded)
    write_sofa(path, listener, "")
    np.testing.assert_array_equal(read_sofa(path).hrirs, listener.hrirs)


def edited(folder, positions, **variables):
    """A file of numbered responses, of a version that sofar does not list."""
    hrirs = np.arange(1.0, len(positions) + 1)[:, None, None] * np.tri(2, 4)
    write_sofa(folder / "a.sofa", HrirSet(hrirs, even_sphere(len(positions)), 44_100), "")
    with netCDF4.Dataset(folder / "a.sofa", "a") as file:
        file.SOFAConventionsVersion = "7.3"
        for name, values in {"SourcePosition": positions, **variables}.items():
            file[name][:] = values
    return folder / "a.sofa"


def test_of_several_distances_the_farthest_is_taken(tmp_path):
    path = edited(tmp_path, [(0, 0, 0.3), (0, 0, 1.5), (90, 0, 1.48), (90, 0, 1)])
    with pytest.warns(UserWarning, match="2 farthest of 4"):
        assert read_sofa(path).hrirs[:, 0, 0].tolist() == [2, 3]
    uneven = edited(tmp_path, [(0, 0, 1.2), (45, 0, 1.5), (90, 0, 2)])
    assert len(read_sofa(uneven, pytest.fail).hrirs) == 3


def test_sources_at_no_distance_are_directions(tmp_path):
    degrees = [(0, 0), (90, 0), (200, 40)]
    path = edited(tmp_path, [(*one, 0) for one in degrees], ListenerPosition=[(2, 1, 0)])
    np.testing.assert_allclose(read_sofa(path).directions, to_vectors(degrees), atol=1e-9)
    with pytest.raises(InputError, match="source with no direction"):
        read_sofa(edited(tmp_path, [(0, 0, 0)] * 3))


@pytest.mark.parametrize("gain", [1, -0.7, 0])
def test_a_set_of_one_ear_is_named_and_is_no_listener(tmp_path, listener, gain):
    copied = listener._replace(hrirs=(listener.hrirs[:, :1] * [[1], [gain]]).round(4))
    write_sofa(tmp_path / "a.sofa", copied, "")
    with pytest.warns(match=r"a\.sofa: holds only one ear"):
        read_sofa(tmp_path / "a.sofa")
    with pytest.raises(InputError, match=r"a\.sofa: .*Export"):
        load_listener(tmp_path / "a.sofa", print)


def test_reported_sofa_files(data):
    files, warnings = data / "reported" / "files", []
    assert len(np.unique(read_sofa(files / "distance_zero.sofa").directions, axis=0)) == 12
    for path in (*(data / "sofa").glob("*.sofa"), files / "left_ear_twice.sofa"):
        read_sofa(path, warnings.append)
    assert ["left_ear_twice" in one for one in warnings if "one ear" in one] == [True]
    with pytest.raises(InputError, match="--responses"):
        read_sofa(files / "headphones.sofa")


def test_a_listener_who_is_tilted_or_turned(tmp_path):
    sources = [(90, 0, 1), (0, 90, 1), (0, 0, 1)]
    lying = read_sofa(edited(tmp_path, sources, ListenerUp=[(0, 1, 0)]))
    np.testing.assert_allclose(lying.directions, [(0, 0, 1), (0, -1, 0), (1, 0, 0)], atol=1e-9)
    turned = read_sofa(edited(tmp_path, sources, ListenerView=[(0, 1, 0)]))
    np.testing.assert_allclose(turned.directions, [(1, 0, 0), (0, 0, 1), (0, -1, 0)], atol=1e-9)


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ([(0, 0, 1), (np.pi / 2, 0, 1), (np.pi, 0.5, 1)], "radians"),
        ([(0, 90, 1), (90, 90, 1), (0, 135, 1)], "elevation beyond"),
        ([(1, 0, 0), (0, 1, 0), (0, 0, -1)], "distance negative"),
    ],
)
def test_positions_that_cannot_be_degrees_are_refused(tmp_path, positions, message):
    with pytest.raises(InputError, match=rf"a\.sofa: .*{message}"):
        read_sofa(edited(tmp_path, positions))


@pytest.mark.parametrize("rate", [16_000, 48_000, 96_000])
def test_a_resampled_response_keeps_its_spectrum_though_it_starts_at_once(rate):
    taps = HrirSet(np.eye(16)[None, [0, 15]], np.eye(3)[:1], 44_100).resampled(rate).hrirs[0]
    for ear in taps:
        response = signal.freqz(ear, worN=np.linspace(0, 6_500, 50), fs=rate)[1]
        np.testing.assert_allclose(np.abs(response), 1, atol=0.01)


def test_sofa_round_trips_under_any_name(tmp_path, listener):
    write_sofa(tmp_path / "tête.1.SOFA", listener, "")
    stored = read_sofa(tmp_path / "tête.1.SOFA")
    np.testing.assert_array_equal(stored.hrirs, listener.hrirs)
    np.testing.assert_allclose(stored.directions, listener.directions, atol=1e-7)


def test_delays_and_cartesian_positions_are_applied(tmp_path):
    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    sofa.Data_IR, sofa.Data_Delay = np.tile(np.eye(16)[2], (2, 2, 1)), [[0, 7], [3, 0]]
    sofa.SourcePosition = [[0, 2, 0], [0, -2, 0]]
    sofa.SourcePosition_Type, sofa.SourcePosition_Units = "cartesian", "metre"
    sofar.write_sofa(str(tmp_path / "a.sofa"), sofa)
    stored = read_sofa(tmp_path / "a.sofa")
    assert stored.hrirs.argmax(-1).tolist() == [[2, 9], [5, 2]]
    np.testing.assert_allclose(stored.directions, [[0, 1, 0], [0, -1, 0]])


def test_other_writers_files_load_at_the_priors_level_or_say_why_not(data):
    for path in sorted((data / "sofa").glob("*.sofa")):
        if "FourPoint" in path.name:  # Transfer functions up to 6 kHz.
            stored = read_sofa(path)
            left, right = np.abs(stored.nearest(to_vectors((90, 0)))).argmax(-1)
            assert 0.5e-3 < (right - left) / stored.sample_rate < 1e-3
            with pytest.raises(InputError, match="nothing above 6000 Hz"):
                load_listener(path, print)
            continue
        listener = load_listener(path, pytest.fail)
        assert len(np.unique(listener.directions.round(4) + 0.0, axis=0)) == len(listener.hrirs)
        aligned = align(listener.hrirs[::3])
        assert abs(np.median(decibels(aligned.hrtf[..., band(300, 900)]))) < 3.5, path
        assert 450 < correlation_itd_us(listener.nearest(to_vectors((70, 0)))) < 850, path


def test_a_mirrored_azimuth_is_noticed(data):
    warnings = []
    listener = load_listener(
        data / "rooms" / "surrey" / "UniS_Anechoic_BRIR_48k.sofa", warnings.append
    )
    assert "mirrored" in warnings[0]
    left, right = np.linalg.norm(listener.nearest(to_vectors((60, 0))), axis=-1)
    assert left > 2 * right


def test_a_damaged_sofa_file_is_named(tmp_path):
    (tmp_path / "a.sofa").write_text("nonsense")
    with pytest.raises(InputError, match=r"a\.sofa: is not a readable SOFA file"):
        read_sofa(tmp_path / "a.sofa")


def test_missing_samples_are_refused(tmp_path, listener):
    write_sofa(tmp_path / "a.sofa", listener, "")
    with netCDF4.Dataset(tmp_path / "a.sofa", "a") as file:
        file["Data.IR"][0, 0, 0] = np.ma.masked
    with pytest.raises(InputError, match="missing"):
        read_sofa(tmp_path / "a.sofa")


def test_the_hutubs_split(tmp_path):
    for number in range(1, 97):
        (tmp_path / f"pp{number}_HRIRs_measured.sofa").touch()
    train, validation, test = (
        {int(path.name.split("_")[0][2:]) for path in split_files(tmp_path, split)}
        for split in ("train", "validation", "test")
    )
    assert (len(train), validation, test) == (85, {4, 28}, {1, 27, 30, 53, 65, 67})
    assert not train & {18, 88, 96, *validation, *test}
