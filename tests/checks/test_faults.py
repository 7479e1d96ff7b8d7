"""The faults of a recording chain, on a synthetic listener at the front, the side and the back."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import RATE, arrays, codes, coverage, sweep_of
from scipy import signal

from benchmarks.chain_faults import FAULTS, encoded
from benchmarks.faults import verdict
from benchmarks.signals import sweep
from hrtf_jax import Audio, HrirSet, Task, estimate_batch, personalize_hrtf
from hrtf_jax.checks.evidence.jumps import splices_for
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.directions import even_sphere, to_vectors
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.preparation.clock import synchronised
from hrtf_jax.evaluation.metrics import level_difference_db, level_matched_distance_db
from hrtf_jax.findings import DISQUALIFYING, Code, has
from hrtf_jax.io.tasks import TaskFiles
from hrtf_jax.simulation.home import add_noise, small_loudspeaker
from hrtf_jax.simulation.room import binaural_response
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task

ROOM = Conditions("living-room", snr_db=35)
UNDONE = [name for name in FAULTS if any(word in name for word in ("inverted", "leaks"))]
UNDONE += ["Samples lost once", "Paused"]
TESTED_APART = ["Mid and side", "A noise gate", "Gains 3 to 12 dB apart"]


@pytest.fixture(scope="module")
def takes(listener):
    rngs = {azimuth: np.random.default_rng(azimuth) for azimuth in (0, 90, 240)}
    return [
        simulate_task(rng, listener, synthetic_voice(rng, 3), ROOM, to_vectors((azimuth, 0)))
        for azimuth, rng in rngs.items()
    ]


@pytest.fixture(scope="module")
def clean(takes):
    return estimate_batch(map(arrays, takes))


def estimated(takes, change):
    return estimate_batch((change(task), *arrays(task)[1:]) for task in takes)


def spoilt(takes, name):
    rng = np.random.default_rng(0)
    return estimated(takes, lambda task: FAULTS[name].spoil(rng, task.recording, task.source))


def test_without_a_fault_nothing_is_found(clean):
    assert [codes(one) for one in clean] == [[]] * 3


def at_each_place(names):
    """Each fault is quick at one of the three takes, in turn, and slow at the other two."""
    cases = [(name, place) for name in names for place in range(3)]
    return sweep_of(cases, *(3 * number + number % 3 for number in range(len(names))))


def spoilt_at(takes, name, place):
    rng = np.random.default_rng(0)
    recordings = [FAULTS[name].spoil(rng, one.recording, one.source) for one in takes[: place + 1]]
    return estimated([takes[place]], lambda _: recordings[-1])[0]


@pytest.mark.parametrize(("name", "place"), at_each_place(UNDONE))
def test_a_fault_that_can_be_undone_is_undone_and_named(takes, clean, name, place):
    after = spoilt_at(takes, name, place)
    assert codes(after) == list(FAULTS[name].causes)
    assert verdict(FAULTS[name], after, clean[place], takes[place]) == "Right"


@pytest.mark.parametrize(
    ("name", "place"), at_each_place([one for one in FAULTS if one not in UNDONE + TESTED_APART])
)
def test_any_other_fault_is_named_and_not_believed(takes, name, place):
    outcome = spoilt_at(takes, name, place)
    assert has(outcome.findings, *FAULTS[name].causes)
    if hasattr(outcome, "hrir"):
        assert coverage(outcome, takes[place].truth) > 0.6


def test_mid_and_side_are_not_taken_for_ears(takes):
    """From the front the side channel begins late, and is refused for that."""
    for outcome in spoilt(takes, "Mid and side"):
        assert has(outcome.findings, Code.CHANNELS_APART, *DISQUALIFYING)


def test_an_inverted_microphone_leaves_no_trace(takes, solver_inputs):
    """Bit for bit, at the method's input. Rounding alone moves the last take's HRIR by 0.02."""
    for polarity in (1, -1):
        estimated(takes, lambda task, right=polarity: task.recording * [[1], [right]])
    assert len(solver_inputs) == 6 and solver_inputs[:3] == solver_inputs[3:]


def test_the_polarity_that_a_repair_leaves_goes_into_the_gain(takes, clean):
    results = estimated(takes[:2], lambda task: task.recording * [[-1], [1]])
    for before, after in zip(clean[:2], results, strict=True):
        np.testing.assert_allclose(after.hrir, before.hrir, atol=0.01)
        assert after.gain == pytest.approx(-before.gain, rel=0.01)


def test_an_inverted_microphone_shows_without_bass(takes):
    def tinny(task):
        heard = signal.sosfilt(signal.butter(8, 900, "high", fs=RATE, output="sos"), task.recording)
        return add_noise(np.random.default_rng(0), heard, 25) * [[1], [-1]]

    assert all("inverted_microphone" in codes(one) for one in estimated(takes, tinny))


def test_gains_are_undone_unless_the_listeners_own_ears_could_differ_so(takes, clean):
    """The draws are 8.7, 3.4 and 3.1 dB, and this listener's ears hide a fifth of the last."""
    fault, results = FAULTS["Gains 3 to 12 dB apart"], spoilt(takes, "Gains 3 to 12 dB apart")
    assert [codes(one) for one in results] == [["unequal_microphones"]] * 2 + [[]]
    for task, before, after in zip(takes[:2], clean, results, strict=False):
        assert verdict(fault, after, before, task) == "Right"


@pytest.mark.parametrize(
    ("gains_db", "weaker"), sweep_of([((0, -4), "right"), ((-12, 0), "left")], 0)
)
def test_unequal_gains_leave_the_level_difference(takes, clean, gains_db, weaker):
    results = estimated(takes, lambda task: task.recording * 10 ** (np.c_[list(gains_db)] / 20))
    for before, after in zip(clean, results, strict=True):
        assert f"the {weaker} channel" in after.warnings[0]
        assert level_difference_db(after.hrtf) == pytest.approx(
            level_difference_db(before.hrtf), abs=1.5
        )


@pytest.mark.parametrize("size", [-4_000, -470.4, -5, 37, 30_000])
def test_a_jump_is_measured_to_a_fraction_of_a_sample(takes, size):
    """The fraction is that of 512 samples lost at 48 kHz."""
    task, at, fine = takes[1], 61_000, 5
    dense = resample(task.recording, 1, fine)
    gap, resumed = (
        np.zeros((2, max(round(size * fine), 0))),
        at * fine + max(round(-size * fine), 0),
    )
    heard = resample(np.hstack([dense[:, : at * fine], gap, dense[:, resumed:]]), fine, 1)
    (jump,) = splices_for(synchronised(heard, task.source), turning=False)
    assert jump.size == pytest.approx(size, abs=0.2)
    assert jump.sample + jump.lag == pytest.approx(at, abs=500)


@pytest.mark.slow
def test_a_player_that_pauses_while_the_room_rings_on(takes, clean, listener):
    def paused(task):
        played = np.insert(task.source, 70_000, np.zeros(20_000))
        response = binaural_response(task.scene, listener)
        return signal.fftconvolve(played[None], response)[:, : len(played)]

    for task, before, after in zip(takes, clean, estimated(takes, paused), strict=True):
        assert "453.5 ms extra at 1.6 s" in after.warnings[0]
        assert verdict(FAULTS["Paused"], after, before, task) == "Right"


def test_a_muted_stretch_is_named(takes):
    muted = np.abs(np.arange(3 * RATE) - 60_000) > 6_000
    for outcome in estimated(takes, lambda task: task.recording * muted):
        assert "time_jump" in codes(outcome)


def test_a_gate_is_named(takes):
    def gated(task):
        level = np.convolve(np.sum(task.recording**2, 0), np.ones(800) / 800, "same")
        return task.recording * (level > 0.3 * level.mean())

    assert all("noise_suppression" in codes(one) for one in estimated(takes, gated))


@pytest.mark.slow
def test_faults_together(takes, clean):
    def chain(task):
        heard = 0.3 * task.source + task.recording * [[0.5], [-1]]
        return np.delete(heard, slice(50_000, 50_256), -1)

    for task, before, after in zip(takes, clean, estimated(takes, chain), strict=True):
        expected = {"time_jump", "playback_leak", "inverted_microphone", "unequal_microphones"}
        assert set(codes(after)) == expected
        assert verdict(FAULTS["Paused"], after, before, task) == "Right"


def test_refusals_give_the_figure(takes):
    (late,) = estimated(
        takes[:1], lambda t: np.stack([np.roll(t.recording[0], 441), t.recording[1]])
    )
    assert "the left channel is 10." in late.message or "the left channel is 9.9" in late.message
    (slow,) = estimated(takes[:1], lambda task: resample(task.recording, RATE, 48_000))
    assert "at 48000 Hz and not 44100" in slow.message


def test_a_codec_narrows_the_trusted_band_to_where_the_estimate_holds(takes, clean):
    rng = np.random.default_rng(0)
    results = estimated(takes[:2], lambda t: encoded(rng, t.recording, t.source, "aac", (64,)))
    for before, after in zip(clean[:2], results, strict=True):
        assert "lossy_recording" in codes(after)
        assert after.trusted_band_hz[1] < 13_000 < before.trusted_band_hz[1]
        trusted = slice(1, int(after.trusted_band_hz[1] / RATE * 256))
        assert np.abs(20 * np.log10(np.abs(after.hrtf / before.hrtf)))[:, trusted].mean() < 1.5


def test_a_low_sample_rate_is_no_processing(takes):
    low = [
        Task(
            Audio(resample(t.recording, RATE, 8_000), 8_000),
            Audio(t.source[None], RATE),
            t.direction,
        )
        for t in takes
    ]
    assert [codes(one) for one in estimate_batch(low)] == [["narrow_band"]] * 3


def test_one_sweep_with_a_jump_or_a_changing_gain(listener):
    rng = np.random.default_rng(0)
    task = simulate_task(rng, listener, sweep(3, "logarithmic").astype(np.float32), ROOM)
    changes = (
        task.recording,
        np.delete(task.recording, slice(110_000, 110_512), -1),
        FAULTS["Automatic gain"].spoil(rng, task.recording, task.source),
    )
    whole, broken, pumped = estimate_batch((one, *arrays(task)[1:]) for one in changes)
    assert (codes(whole), broken.code, codes(pumped)[0]) == ([], "time_jump", "automatic_gain")


@pytest.mark.parametrize("method", ["fast", "deconvolution"])
def test_microphones_without_a_head_are_implausible(method):
    rng, grid = np.random.default_rng(0), even_sphere(200)
    delays = 30 + 12 * np.stack([-grid[:, 1], grid[:, 1]], 1)
    bare = HrirSet(np.sinc(np.arange(256) - delays[..., None]), grid, RATE)
    voice = synthetic_voice(rng, 2)
    played = np.convolve(voice, small_loudspeaker(rng))
    task = simulate_task(rng, bare, played, ROOM, to_vectors((0, 0)))
    (result,) = estimate_batch([(task.recording, voice, RATE, task.direction)], method=method)
    assert "implausible" in codes(result)
    assert result.trusted_band_hz == (0, 0)


def test_a_poor_fit_widens_the_intervals(takes, clean):
    def intruded(task):
        """Someone joins in from elsewhere in the room."""
        other = next(one for one in takes if one is not task).recording
        later = np.roll(other, 4_000, -1) * (np.arange(3 * RATE) > RATE)
        return task.recording + later * task.recording.std() / other.std()

    for task, after in zip(takes, estimated(takes, intruded), strict=True):
        assert "poor_fit" in codes(after)
        assert after.uncertainty_db.min() > 1.5
        assert coverage(after, task.truth) > 0.85


def test_a_set_keeps_what_was_undone_and_leaves_out_what_is_implausible(takes, clean):
    inverted = spoilt_at(takes, "One microphone inverted", 1)
    muffled = spoilt_at(takes, "One microphone muffled", 2)
    personal = personalize_hrtf({"a": clean[0], "b": inverted, "c": muffled})
    assert list(personal.used) == ["a", "b"]
    assert "Implausible ears" in personal.warnings[0]


@pytest.mark.slow
def test_a_set_leans_less_on_a_processed_take(takes, clean):
    doubted = spoilt_at(takes, "Noise suppression", 0)
    believed = replace(
        doubted, uncertainty_db=clean[0].uncertainty_db, trusted_band_hz=clean[0].trusted_band_hz
    )
    sets = (personalize_hrtf([clean[0], one]).responses for one in (doubted, believed))
    truth = align(takes[0].truth.hrirs[0]).hrtf
    ahead = (align(one.nearest(to_vectors((0, 0)))).hrtf for one in sets)
    errors = [level_matched_distance_db(hrtf, truth, 18_000) for hrtf in ahead]
    assert errors[0] < errors[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("512_frames_lost", "time_jump"),
        ("automatic_gain", "automatic_gain"),
        ("mono_with_dither", "not_two_ears"),
        ("noise_suppression", "noise_suppression"),
        ("playback_leaks_in", "playback_leak"),
        ("right_5ms_late", "channels_apart"),
        ("right_6dB_down", "unequal_microphones"),
        ("right_inverted", "inverted_microphone"),
        ("right_only_crosstalk", "not_two_ears"),
        ("was_aac", "lossy_recording"),
    ],
)
def test_faults_that_others_made(data, name, code):
    (outcome,) = estimate_batch([TaskFiles(name, data / "faults" / name).read()])
    assert codes(outcome)[0] == code
