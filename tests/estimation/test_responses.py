"""A task that is a response, and a direction that is only nominal."""

import json

import numpy as np
import pytest
import soundfile
from helpers import RATE, cli, codes, coverage, densely, rows, scores, sweep_of
from scipy import fft, signal

from benchmarks.signals import sweep
from hrtf_jax import (
    Audio,
    Direction,
    HrirSet,
    NominalDirection,
    Task,
    Turn,
    estimate,
    estimate_batch,
    personalize_hrtf,
    to_vectors,
    write_sofa,
)
from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.directions import to_degrees, wrapped
from hrtf_jax.estimation.preparation.given_response import first_sound, noise_of, sounds_once
from hrtf_jax.execution.records import read_outcome
from hrtf_jax.simulation.room import binaural_response
from hrtf_jax.simulation.tasks import ROOMS, draw_scene


def in_a_room(listener, azimuth, seed=0):
    """A response with 1,000 taps of lead, its truth, and the tap at which it begins."""
    rng, towards = np.random.default_rng(seed), to_vectors((azimuth, 0))
    scene, row = draw_scene(rng, ROOMS["living-room"], listener.directions, towards)
    brir = np.pad(binaural_response(scene, listener), ((0, 0), (1_000, 0)))[:, :30_000]
    brir /= np.abs(brir).max()
    truth = HrirSet(listener.hrirs[[row]], listener.directions[[row]], RATE)
    return brir, truth, int(np.argmax(np.abs(brir).max(0) > 0.1))


def direction_of(truth):
    return Direction(*to_degrees(truth.directions[0]).tolist())


def noisy(brir, deviation):
    return brir + np.random.default_rng(1).normal(0, deviation, brir.shape)


@pytest.fixture(scope="module")
def room(listener):
    return in_a_room(listener, 60)


def estimates(room, *responses, rate=RATE):
    return estimate_batch((one, None, rate, direction_of(room[1])) for one in responses)


def test_a_response_is_as_good_as_its_sweep_with_the_right_gain_and_delays(room):
    brir, truth, onset = room
    true_gain = signal.correlate(brir[0, : onset + 60], truth.hrirs[0, 0, :80]).max()
    true_gain /= np.sum(truth.hrirs[0, 0, :80] ** 2)
    source = sweep(1, "logarithmic")
    heard = signal.fftconvolve(source[None], brir, axes=-1)
    swept, given, faster = estimate_batch(
        (*task, direction_of(truth))
        for task in (
            (heard, source, RATE),
            (brir, None, RATE),
            (signal.resample_poly(brir, 160, 147, axis=-1) * 147 / 160, None, 48_000),
        )
    )
    for result in (given, faster):
        assert codes(result) == []
        assert scores(result.hrir, truth).lmd_band_db < scores(swept.hrir, truth).lmd_band_db + 0.1
        assert abs(20 * np.log10(result.gain / true_gain)) < 1.645 * result.level_uncertainty_db
        np.testing.assert_allclose(result.delays_s, swept.delays_s, atol=0.3 / RATE)
    np.testing.assert_allclose(given.decay.times_s[1:9], swept.decay.times_s[1:9], rtol=0.25)


@pytest.mark.parametrize("lead", [1_000, 0])
@pytest.mark.parametrize("seed", range(3))
def test_the_noise_is_read_from_ahead_or_else_from_the_tail(lead, seed):
    rng, time = np.random.default_rng(seed), np.arange(-lead, 30_000)
    decay = np.where(time < 0, 0, rng.normal(size=(2, len(time))) * np.exp(-np.abs(time) / 900))
    levels, pole = 10 ** rng.uniform(-4, -2.5, (2, 1)), rng.uniform(0, 0.7)
    samples = decay + levels * signal.lfilter([1], [1, -pole], rng.normal(size=decay.shape))
    noise = noise_of(Audio(samples, RATE), first_sound(samples, RATE))
    true = levels**2 / np.abs(1 - pole * np.exp(-1j * np.linspace(0, np.pi, 129))) ** 2
    assert noise.is_ahead == bool(lead)
    assert np.abs(np.mean(10 * np.log10(noise.density / true).reshape(2, 3, -1), -1)).max() < 1.5


def test_noise_widens_the_intervals_though_the_lead_was_cut_off_or_silenced(room):
    brir, truth, onset = room
    whole = noisy(brir, 0.02)
    silenced = np.hstack([whole, noisy(np.zeros((2, RATE)), 0.02)])  # Its tail shows the noise.
    silenced[:, : onset - 12] *= 1e-3
    clean, *results = estimates(room, brir, whole, whole[:, onset - 12 :], silenced)
    first, *others = (np.median(one.uncertainty_db) for one in results)
    assert first > 1.5 * np.median(clean.uncertainty_db)
    assert others == pytest.approx([first] * 2, rel=0.15)
    assert min(coverage(one, truth) for one in results) > 0.8


def made_minimum_phase(brir):
    return fft.irfft(minimum_phase(np.abs(fft.rfft(brir, 2**17)), 60))[:, :20_000]


def each_from_its_onset(brir):
    return np.stack(
        [ear[np.argmax(np.abs(ear) > 0.2 * np.abs(ear).max()) - 12 :][:9_000] for ear in brir]
    )


FAULTS = {
    "swapped_channels": lambda brir, _: brir[::-1],
    "not_two_ears": lambda brir, _: noisy(brir * [[1], [0]], 1e-3),
    "inverted_microphone": lambda brir, _: brir * [[1], [-1]],
    "clipping": lambda brir, _: np.clip(3 * brir, -1, 1),
    "not_a_response": lambda brir, _: signal.fftconvolve(sweep(2, "linear")[None], brir, axes=-1),
    "cut_response: begins in its direct sound": lambda brir, onset: brir[:, onset + 1 :],
    "cut_response: while the ear still rings": lambda brir, onset: brir[:, : onset + 70],
    "cut_response: no quiet part": lambda brir, onset: brir[:, onset - 8 : onset + 900],
    "altered_response: moves the room": lambda brir, _: made_minimum_phase(brir),
    "altered_response: both ears begin at once": lambda brir, _: each_from_its_onset(brir),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_a_response_is_named(room, fault):
    (code, _, words), (brir, _, onset) = fault.partition(": "), room
    (result,) = estimates(room, FAULTS[fault](brir, onset))
    assert any(one.code == code and words in one.message for one in result.findings), (
        result.findings
    )


def test_a_halls_late_echo_is_no_second_sound_but_a_repeat_is(room):
    brir = np.pad(room[0], ((0, 0), (0, RATE)))
    echoed, repeated = (brir + 0.5 * np.roll(brir, round(s * RATE), -1) for s in (0.3, 0.7))
    assert sounds_once(Audio(echoed, RATE)) and not sounds_once(Audio(repeated, RATE))


def test_a_response_with_no_room_a_short_lead_or_a_narrow_band_is_right(room):
    brir, truth, onset = room
    low = signal.resample_poly(brir, 160, 441, axis=-1)
    results = estimates(room, truth.hrirs[0], brir[:, onset - 44 : onset + 500])
    assert [codes(one) for one in results] == [[], []]
    assert max(scores(one.hrir, truth).lmd_band_db for one in results) < 1
    (narrow,) = estimates(room, low, rate=16_000)
    assert codes(narrow) == ["narrow_band"] and 6_000 < narrow.trusted_band_hz[1] < 7_500


def test_a_calibration_is_divided_out_of_a_response(room):
    brir, truth, _ = room
    colour = np.pad(signal.lfilter([1], [1, -0.3, 0.5], signal.unit_impulse(200)), (300, 0))
    coloured = Audio(signal.lfilter(colour[300:], 1, brir), RATE)
    task = Task(coloured, None, direction_of(truth))
    plain, calibrated = estimate_batch([task, task._replace(loudspeaker=Audio(colour[None], RATE))])
    assert (
        scores(calibrated.hrir, truth).lmd_band_db < 1 < scores(plain.hrir, truth).lmd_band_db - 1
    )
    np.testing.assert_allclose(calibrated.delays_s, plain.delays_s, atol=1 / RATE)


def test_a_response_cannot_be_a_turn(room):
    (result,) = estimate_batch([(room[0], None, RATE, Turn())])
    assert "cannot be a turn" in result.message


@pytest.mark.parametrize("method", sweep_of(["fast", "deconvolution"], 0))
def test_a_folder_with_a_response_is_inferred_and_scored(room, tmp_path, method):
    brir, truth, _ = room
    azimuth, elevation = direction = direction_of(truth)
    write_sofa(tmp_path / "tasks/a/truth.sofa", truth, "")
    soundfile.write(path := tmp_path / "tasks/a/response.wav", brir.T, RATE, "FLOAT")
    stated = {"azimuth_deg": azimuth, "elevation_deg": elevation, "azimuth_tolerance_deg": 5}
    (tmp_path / "tasks/a/task.json").write_text(json.dumps(stated))
    options = "--method", method, "--out", tmp_path / "out"
    assert cli("infer", "--tasks", tmp_path / "tasks", *options) == 0
    assert float(rows(tmp_path / "out/results.csv")["a"]["lmd_band_db"]) < 2
    assert read_outcome(tmp_path / "out/a").direction.tolerance_deg == 5
    options = *options[:3], tmp_path / "alone", "--azimuth", azimuth, "--elevation", elevation
    assert cli("infer", "--response", path, *options) == 0
    alone = estimate(brir, None, RATE, direction, method=method)
    assert read_outcome(tmp_path / "alone/a").itd_us == pytest.approx(alone.itd_us, abs=2)


@pytest.mark.slow
def test_a_nominal_azimuth_gives_way_further_than_a_measured_one(listener):
    dense, stated = densely(listener), (0, 30, 330, 90, 270, 150, 210)
    rooms = [in_a_room(dense, one, n) for n, one in enumerate((0, 48, 345, 90, 270, 115, 240))]
    true = np.array([direction_of(truth) for _, truth, _ in rooms])

    def used(kind):
        given = zip(rooms, stated, true[:, 1], strict=True)
        found = estimate_batch((room[0], None, RATE, kind(one, up)) for room, one, up in given)
        return personalize_hrtf(found, prior="gaussian").stills

    nominal = used(lambda one, up: NominalDirection(one, up, 40 if 90 < one < 270 else 20))
    assert np.abs(wrapped([one.direction[0] for one in nominal.values()] - true[:, 0])).max() < 8
    measured = used(Direction)
    assert "task 5" not in measured or measured["task 5"].direction[0] >= 135
