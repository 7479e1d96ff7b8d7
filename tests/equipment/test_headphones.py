"""The headphones' equaliser, and the set that is heard through it."""

import re

import numpy as np
import pytest
import soundfile
from helpers import RATE, arrays, cli
from living_room import headphone_response
from scipy import signal

from benchmarks.headphones import third_octaves_db
from benchmarks.reference import CLEAN, recorded
from benchmarks.signals import sweep
from hrtf_jax import (
    Audio,
    Calibration,
    Colour,
    InputError,
    compensate,
    equalised,
    estimate,
    personalize_hrtf,
    read_equaliser,
    read_sofa,
    seating_of,
)
from hrtf_jax.io.audio import read_audio
from hrtf_jax.listening.equalisation import check_matching
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import simulate_task, write_task
from hrtf_jax.simulation.turn_tasks import without_a_head

NOISE = np.random.default_rng(0).normal(0, 0.05, (2, 2 * RATE))
HEADPHONES = headphone_response()


def worn(played, response=HEADPHONES):
    """With some of each side at the other ear, noise and latency."""
    heard = signal.fftconvolve(np.atleast_2d(played), response, axes=-1)
    heard = np.pad(heard + 0.003 * heard[::-1], [(0, 0), (3_000, 3_000)])
    return Audio(heard + np.random.default_rng(1).normal(0, 1e-4, heard.shape), RATE)


def seated(played, source=None, response=HEADPHONES):
    source = played if source is None else source
    return seating_of(worn(played, response), Audio(np.atleast_2d(source), RATE))


def gain_db(taps, hz):
    return np.stack([20 * np.log10(np.abs(signal.freqz(one, 1, hz, fs=RATE)[1])) for one in taps])


def taps_for(*responses):
    seatings = [seating_of(Audio(np.tile(one, (2, 1)), RATE), None) for one in responses]
    return compensate(seatings, sample_rate=RATE).equaliser.taps


def notch(hz, quality):
    return signal.lfilter(*signal.iirnotch(hz, quality, RATE), signal.unit_impulse(2_048))


SWEEP = 0.3 * sweep(1, "logarithmic")
IN_TURN = np.kron(np.eye(2), SWEEP)
TAKES = {
    "mono noise at once": lambda: [seated(NOISE[0])],
    "stereo noise at once": lambda: [seated(NOISE)],
    "a voice": lambda: [seated(synthetic_voice(np.random.default_rng(0), 4))],
    "stereo sweeps in turn": lambda: [seated(IN_TURN)],
    "one sweep played twice": lambda: [seated(IN_TURN, SWEEP)],
    "a take for each side": lambda: [seated(side[:, None] * SWEEP, SWEEP) for side in np.eye(2)],
    "a short click": lambda: [seated(signal.unit_impulse(100, 10))],
}


@pytest.mark.parametrize("kind", TAKES)
def test_any_way_of_playing_gives_flat_headphones(kind):
    made = compensate(TAKES[kind](), sample_rate=RATE)
    after = signal.fftconvolve(HEADPHONES, made.equaliser.taps, axes=-1)
    assert third_octaves_db(after).std(-1).max() < 0.2 < 2 < third_octaves_db(HEADPHONES).std()
    assert not made.warnings


def test_the_filter_is_minimum_phase_bounded_and_leaves_notches_and_ends():
    dull = signal.lfilter(*signal.butter(2, [300, 5_000], "band", fs=RATE), np.eye(1, 2_048)[0])
    taps = taps_for(dull)
    assert 11 < gain_db(taps, np.geomspace(10, 22_000, 500)).max() < 12.1
    assert np.abs(gain_db(taps, [5, 19_000, 21_000])).max() < 1
    by_scipy = signal.minimum_phase(np.convolve(taps[0], taps[0][::-1]))
    np.testing.assert_allclose(taps[0, :200], by_scipy[:200], atol=0.01)
    assert gain_db(taps_for(notch(8_000, 25)), [8_000]).max() < 3


def test_reseatings_are_averaged_and_an_odd_one_is_named():
    moved = [notch(hz, 4) for hz in (6_000, 8_000, 10_000)]
    assert (
        gain_db(taps_for(*moved), [8_000]).max()
        < 3
        < 7
        < gain_db(taps_for(moved[1]), [8_000]).max()
    )
    leaky = signal.lfilter(*signal.butter(1, 1_500, "high", fs=RATE), HEADPHONES)
    made = compensate([seated(NOISE), seated(NOISE), seated(NOISE, response=leaky)])
    assert made.warnings[0].startswith("Take 3")


def test_bands_that_were_not_played_are_left_alone_and_named():
    dull = signal.sosfiltfilt(signal.butter(12, 3_000, fs=RATE, output="sos"), NOISE)
    dull *= np.hanning(dull.shape[-1])  # An abrupt end would sound every frequency.
    made = compensate([seated(dull)], sample_rate=RATE)
    assert np.abs(gain_db(made.equaliser.taps, [6_000, 9_000, 12_000])).max() < 0.5
    assert "too little sound" in made.warnings[0]


def test_takes_that_would_give_a_wrong_filter_are_refused(simulated):
    with pytest.raises(InputError, match="left microphone hears the right"):
        seated(IN_TURN[::-1], IN_TURN)
    with pytest.raises(InputError, match="No take has the right side"):
        compensate([seated(np.array([[1], [0]]) * SWEEP, SWEEP)])
    with pytest.raises(InputError, match="unrelated"):
        seated(NOISE[0], NOISE[1])
    with pytest.raises(InputError, match="as a room does"):
        seating_of(Audio(simulated[0].recording, RATE), Audio(simulated[0].source[None], RATE))


def test_an_impulse_response_gets_the_checks_of_a_recording():
    rng = np.random.default_rng(0)
    room = signal.unit_impulse(9_000) + rng.normal(0, 0.02, (2, 9_000)) * np.geomspace(
        1, 0.01, 9_000
    )
    with pytest.raises(InputError, match="as a room does"):
        seating_of(Audio(room, RATE), None)
    one_side = seating_of(Audio(HEADPHONES * [[1], [0.01]], RATE), None)
    assert one_side.sounded.tolist() == [True, False]
    narrow = Audio(
        signal.resample_poly(np.pad(HEADPHONES, [(0, 0), (200, 0)]), 160, 441, axis=-1), 16_000
    )
    made = compensate([seating_of(narrow, None)], sample_rate=RATE)
    assert np.abs(gain_db(made.equaliser.taps, [10_000, 12_000])).max() < 0.5 and made.warnings


def test_sides_that_are_far_apart_are_named_and_evened_on_request():
    uneven = HEADPHONES[:1] * 10 ** (np.array([[0], [4.5]]) / 20)
    seatings, warnings = [seated(NOISE, response=uneven)], []
    left, corrected = (compensate(seatings, sample_rate=RATE, correct_balance=on) for on in (0, 1))
    assert re.match(r"The right side is 4\.\d dB louder.*--correct-balance", left.warnings[0])
    after = third_octaves_db(signal.fftconvolve(uneven, corrected.equaliser.taps, axes=-1))
    assert np.abs(after[0] - after[1]).max() < 0.3 and not corrected.warnings
    for made, set_db in ((left, -4), (corrected, 0.5), (left, 0.5)):
        assert not warnings
        check_matching(Colour("kept", set_db), made.equaliser, warnings.append)
    assert "changed input gain" in warnings[0]


@pytest.mark.slow
def test_reported_files_of_headphones(data, tmp_path, capsys):
    def made(path):
        status = cli("headphones", "--responses", path, "--out", tmp_path)
        return status, "".join(capsys.readouterr())

    files = data / "reported" / "files"
    status, said = made(files / "headphones.sofa")
    assert status == 0 and "from 2 takes" in said and "warning" not in said
    assert "dB louder" in made(files / "headphones_4.5dB_apart.wav")[1]
    assert "as a room does" in made(files / "room_given_as_headphones.wav")[1]
    assert "Give one of headphones" in made(files / "distance_zero.sofa")[1]
    for path in (data / "headphones").glob("pp*_response.wav"):
        assert (
            not compensate([seating := seating_of(read_audio(path), None)]).warnings
            + seating.findings
        )


@pytest.mark.slow
def test_measured_headphones_come_out_flat(data, tmp_path):
    for path in sorted((data / "headphones").glob("pp*_response.wav")):
        response = soundfile.read(path)[0].T
        taps = compensate([seated(NOISE, response=response)], sample_rate=RATE).equaliser.taps
        assert third_octaves_db(signal.fftconvolve(response, taps, axes=-1)).std(-1).max() < 1
    live = data / "headphones" / "live"
    flags = "--recording", live / "recording.flac", "--source", live / "source.flac"
    assert cli("headphones", *flags, "--out", tmp_path) == 0
    taps, rate = soundfile.read(tmp_path / "equaliser.wav")
    at_1k, at_resonance = gain_db(taps.T, np.array([1_000, 5_200]) * RATE / rate).T
    assert np.abs(at_1k).max() < 1 and at_resonance.max() < -3
    assert (tmp_path / "headphones.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def chains(tmp_path_factory, listener):
    """One listener's takes through flat microphones, and through coloured ones 1.4 dB apart."""
    folder, rng = tmp_path_factory.mktemp("chains"), np.random.default_rng(5)
    takes = [simulate_task(rng, listener, NOISE[0], CLEAN) for _ in range(3)]
    impulse = signal.unit_impulse(128)
    peak = signal.lfilter(*signal.iirpeak(6_000, 1.5, RATE), impulse)
    coloured = (impulse + peak * [[1.0], [0.7]]) * [[1.17], [1]]
    for name, microphones in (("flat", np.stack([impulse] * 2)), ("coloured", coloured)):
        for number, take in enumerate(takes):
            heard = recorded(np.random.default_rng(0), take.recording, microphones).samples
            write_task(folder / name / str(number), take._replace(recording=heard / 3))
        heard = worn(NOISE, signal.fftconvolve(HEADPHONES, microphones, axes=-1)).samples
        write_take(folder / name / "headphones_1", heard, NOISE)
    bare = recorded(rng, without_a_head(takes[0].scene, NOISE[0]), coloured).samples
    write_take(folder / "bare", bare, NOISE[:1])
    soundfile.write(folder / "microphones.wav", coloured.T / 4, RATE, "FLOAT")
    return folder, [take.truth.directions[0] for take in takes]


def write_take(folder, recording, source):
    folder.mkdir()
    soundfile.write(folder / "recording.wav", 0.5 * recording.T / np.abs(recording).max(), RATE)
    soundfile.write(folder / "source.wav", source.T, RATE)


def heard_db(chains, out, name, *flags):
    """At the ears, from the recorded directions, through the set with its equaliser."""
    tasks, equaliser = ("--tasks", chains[0] / name), ("--equaliser", out / "equaliser.wav")
    assert cli("headphones", *tasks, *flags, "--out", out) == 0
    assert cli("personalize", *tasks, *flags, *equaliser, "--out", out / "me.sofa") == 0
    hrirs = read_sofa(out / "me.sofa").nearest(np.array(chains[1]))
    return third_octaves_db(signal.fftconvolve(hrirs, HEADPHONES[None], axes=-1)).mean(0)[:, 5:]


@pytest.mark.long
@pytest.mark.slow
def test_the_microphones_colour_cancels_once_with_any_calibration(chains, tmp_path, without_pages):
    flat = heard_db(chains, tmp_path / "flat", "flat")
    response = "--microphones", chains[0] / "microphones.wav"
    calibrations = {
        "none": (),
        "response": response,
        "reference": ("--reference", chains[0] / "bare", *response),
    }
    for name, flags in calibrations.items():
        change = heard_db(chains, tmp_path / name, "coloured", *flags) - flat
        assert change.std() < 0.4 and abs(np.diff(change.mean(-1))) < 0.3, name


def test_a_reference_keeps_the_loudspeaker_out_of_the_equaliser():
    peaks = [signal.iirpeak(hz, 1, RATE) for hz in (2_000, 8_000)]
    loudspeaker, microphones = (
        np.eye(1, 256) + signal.lfilter(*one, np.eye(1, 256)) for one in peaks
    )
    shared = Audio(signal.fftconvolve(loudspeaker, microphones), RATE)
    reference, flat = (
        Calibration(shared, Audio(np.ones((2, 1)), RATE)),
        Audio(np.ones((1, 1)), RATE),
    )
    seating = seating_of(Audio(np.vstack([microphones] * 2), RATE), None)  # Flat headphones.
    for given, heard in ((None, None), (Audio(microphones, RATE), flat[0]), (flat, None)):
        made = compensate([seating], microphones=given, reference=reference, sample_rate=RATE)
        expected = -third_octaves_db(microphones) if heard is None else third_octaves_db(heard)
        assert (third_octaves_db(made.equaliser.taps) - expected)[:, 9:].std() < 0.1
        assert not made.warnings


@pytest.mark.slow
def test_an_equaliser_that_would_cancel_twice_or_never_is_refused(
    chains, tmp_path, capsys, without_pages
):
    tasks, calibration = ("--tasks", chains[0] / "coloured"), ("--reference", chains[0] / "bare")
    sofa, plain, calibrated = tmp_path / "me.sofa", tmp_path / "plain", tmp_path / "calibrated"
    assert cli("headphones", *tasks, "--out", plain) == 0
    assert cli("headphones", *tasks, *calibration, "--out", calibrated) == 0
    assert read_equaliser(plain).colour.microphones == "kept"

    def render(*flags):
        sound = "--input", chains[0] / "bare/source.wav", "--azimuth", 0
        status = cli("render", "--sofa", sofa, *sound, "--out", tmp_path / "out.wav", *flags)
        return status or third_octaves_db(soundfile.read(tmp_path / "out.wav")[0].T)

    def personalize(*flags):
        return cli("personalize", *tasks, "--out", sofa, *flags)

    assert personalize("--equaliser", plain, "--diffuse-field") == 2
    assert personalize("--equaliser", calibrated) == 2 and not sofa.exists()
    assert personalize() == 0 and render("--equaliser", calibrated) == 2
    assert "the same calibration" in capsys.readouterr().err
    without, applied = render(), render("--equaliser", plain)
    assert personalize("--equaliser", plain) == 0 and render("--equaliser", plain) == 2
    assert np.std(render() - applied) < 0.1 < 2 < np.std(without - applied)


@pytest.mark.slow
def test_a_diffuse_field_set_refuses_an_equaliser_in_the_library_too(simulated):
    equaliser, results = compensate([seated(NOISE)]).equaliser, [estimate(*arrays(simulated[0]))]
    plain, diffuse = (personalize_hrtf(results, diffuse_field=on) for on in (False, True))
    assert equalised(plain.responses, equaliser, plain.colour).hrirs.shape[-1] > 4_000
    with pytest.raises(InputError, match="diffuse-field"):
        equalised(diffuse.responses, equaliser, diffuse._replace(warnings=()).colour)


def test_an_equaliser_that_peaks_late_is_named_before_any_work(tasks, tmp_path, capsys):
    soundfile.write(tmp_path / "linear.wav", signal.unit_impulse(4_096, 2_048) / 2, RATE)
    flags = "--equaliser", tmp_path / "linear.wav", "--out", tmp_path / "me.sofa"
    assert cli("personalize", "--tasks", tasks, *flags) == 2
    assert "linear.wav: peaks too late" in capsys.readouterr().err
    assert not (tmp_path / "me.estimates").exists()


def test_a_references_colour_stays_out_of_the_equaliser_with_the_flag_or_without(chains, tmp_path):
    def gains_db(name, *flags):
        given = "--tasks", chains[0] / "coloured", "--out", tmp_path / name
        assert cli("headphones", *given, *flags) == 0
        return third_octaves_db(read_equaliser(tmp_path / name).taps).mean(0)

    plain, reference = gains_db("plain"), ("--reference", chains[0] / "bare")
    assert np.std(gains_db("flat", *reference, "--flat-microphones") - plain) < 0.2
    assert np.std(gains_db("default", *reference) - plain) < 0.2


def test_a_curve_gives_its_inverse_and_a_warning_of_what_it_cannot_know(tmp_path, capsys):
    hz = np.geomspace(20, 20_000, 200)
    level_db = 90 + 6 * np.exp(-2 * np.log2(hz / 5_000) ** 2)
    np.savetxt(curve := tmp_path / "curve.csv", np.c_[hz, level_db], delimiter=",", header="Hz,raw")
    assert cli("headphones", "--responses", curve, "--out", tmp_path) == 0
    assert "knows nothing of your ears" in capsys.readouterr().err
    equaliser, heard = read_equaliser(tmp_path), (hz > 100) & (hz < 12_000)
    for taps in equaliser.taps:
        gain_db = 20 * np.log10(np.abs(signal.freqz(taps, worN=hz, fs=equaliser.sample_rate)[1]))
        assert np.ptp((gain_db + level_db)[heard]) < 0.5
    assert equaliser.colour is None
    assert cli("headphones", "--responses", curve, "--microphones", curve, "--out", tmp_path) == 2
