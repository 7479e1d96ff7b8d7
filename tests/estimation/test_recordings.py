"""One clean task, spoilt in the ways that users spoil it."""

import numpy as np
import pytest
import soundfile
import soxr
from helpers import RATE, coverage, densely, scores, sweep_of
from scipy import signal

from hrtf_jax import Audio, Failure, InputError, Task, estimate, estimate_batch, read_sofa
from hrtf_jax.dsp.conventions import band
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.io.audio import read_audio
from hrtf_jax.io.tasks import TaskFiles
from hrtf_jax.simulation.home import add_noise
from hrtf_jax.simulation.room import Scene, binaural_response
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task


class Clean:
    def __init__(self, recording, source, direction, truth):
        self.recording, self.source, self.direction, self.truth = (
            recording,
            source,
            direction,
            truth,
        )
        self.lre_db = scores(self.estimate().hrir, self.truth).lre_db

    def estimate(self, recording=None, source=None, direction=None):
        recording = self.recording if recording is None else recording
        source = self.source if source is None else source
        return estimate(recording, source, RATE, direction or self.direction)

    def saved_as(self, path, subtype):
        """The estimate from a file, which a codec writes at its top quality."""
        loud = 0.9 * self.recording / np.abs(self.recording).max()
        quality = {"compression_level": 0.0} if subtype in ("VORBIS", "MPEG_LAYER_III") else {}
        soundfile.write(path, loud.T, RATE, subtype, **quality)
        task = Task(read_audio(path), Audio(self.source[None], RATE), self.direction)
        return estimate_batch([task])[0]

    def assert_matched(self, result, tolerance_db=1.0):
        assert not isinstance(result, Failure), result
        assert scores(result.hrir, self.truth).lre_db < self.lre_db + tolerance_db


@pytest.fixture(scope="module")
def clean(listener):
    rng = np.random.default_rng(0)
    voice = synthetic_voice(rng, 4)
    return Clean(*simulate_task(rng, listener, voice, Conditions(), to_vectors((30, 0)))[:4])


def noise(shape, level):
    return level * np.random.default_rng(0).standard_normal(shape)


def resampled(samples, rate):
    return soxr.resample(np.atleast_2d(samples).T, RATE, rate, "VHQ").T


def causes(result):
    return [warning.split(":")[0] for warning in result.warnings]


def test_the_clean_task_is_accurate_and_draws_no_warning(clean):
    assert clean.lre_db < -14
    assert clean.estimate().warnings == ()


@pytest.mark.parametrize(
    ("name", "subtype", "tolerance_db"),
    sweep_of(
        [
            ("take.1.WAV", "PCM_16", 1),
            ("prise de son é.wav", "PCM_32", 1),
            ("r.wav", "DOUBLE", 1),
            ("r.FLAC", "PCM_24", 1),
            ("r.aiff", "PCM_16", 1),
            # These lose information.
            ("r.wav", "PCM_U8", 4),
            ("r.ogg", "VORBIS", 3),
        ],
        0,
        6,
    ),
)
def test_file_formats(clean, tmp_path, name, subtype, tolerance_db):
    result = clean.saved_as(tmp_path / name, subtype)
    clean.assert_matched(result, tolerance_db)
    assert ("Lossy recording" in causes(result)) == (subtype == "VORBIS")


def test_an_mp3_is_named_and_its_intervals_hold(clean, tmp_path):
    result = clean.saved_as(tmp_path / "r.Mp3", "MPEG_LAYER_III")
    assert "Lossy recording" in causes(result) and coverage(result, clean.truth) > 0.85


@pytest.mark.parametrize("rates", [(48_000, 44_100), (44_100, 48_000), (192_000, 96_000)])
def test_sample_rates(clean, rates):
    signals = clean.recording, clean.source
    audio = [Audio(resampled(x, rate), rate) for x, rate in zip(signals, rates, strict=True)]
    clean.assert_matched(estimate_batch([Task(*audio, clean.direction)])[0])


@pytest.mark.parametrize(
    "rates", sweep_of([[16_000, 44_100], [44_100, 16_000], [16_000, 16_000]], 0, 1)
)
def test_a_low_rate_is_right_in_its_band_and_says_so(clean, rates):
    signals = clean.recording, clean.source
    audio = [Audio(resampled(x, rate), rate) for x, rate in zip(signals, rates, strict=True)]
    (result,) = estimate_batch([Task(*audio, clean.direction)])
    ratio = np.abs(result.hrtf / clean.estimate().hrtf)
    assert np.abs(20 * np.log10(ratio[:, band(172, 6_500)])).mean() < 0.7
    assert 6_000 < result.trusted_band_hz[1] < 8_000
    assert f"{result.trusted_band_hz[1]:.0f} Hz" in result.warnings[0]
    known, unknown = (result.uncertainty_db[:, band(*hz)] for hz in ((500, 6_000), (9e3, 18e3)))
    assert unknown.mean() > 3 * known.mean()


def hum(length, mains_hz):
    time = np.arange(length) / RATE
    return sum(np.sin(2 * np.pi * n * mains_hz * time + n) / n for n in range(1, 8))


HARMLESS = {
    "starts early": lambda y: np.hstack([noise((2, 7 * RATE), 1e-5), y]),
    "very quiet": lambda y: 1e-6 * y,
    "very loud": lambda y: 3e4 * y,
    "inverted": lambda y: -y,
    "offset": lambda y: y + np.array([[0.2], [-0.1]]),
    "50 Hz hum": lambda y: y + y.std() * hum(y.shape[-1], 50.03),
    "60 Hz hum": lambda y: y + 0.2 * y.std() * hum(y.shape[-1], 60),
    "samples first": lambda y: y.T,
}


@pytest.mark.parametrize("change", HARMLESS)
def test_harmless_changes(clean, change):
    result = clean.estimate(HARMLESS[change](clean.recording))
    clean.assert_matched(result)
    assert result.warnings == ()


def test_a_recording_that_starts_and_stops_within_the_playback(clean):
    result = clean.estimate(clean.recording[:, 2 * RATE : -RATE // 4])
    assert scores(result.hrir, clean.truth).lre_db < -15.5  # Over half of the recording is gone.
    assert result.delays_s[0] == pytest.approx(clean.estimate().delays_s[0] - 2, abs=2e-5)


@pytest.mark.slow
def test_a_recording_that_runs_on(clean, simulated, listener):
    """On average: the tail is new data, which moves a single task by a decibel either way."""
    errors = []
    for task in simulated:
        whole = signal.fftconvolve(clean.source[None], binaural_response(task.scene, listener))
        cut, longer = whole[:, : len(clean.source)], np.hstack([whole, noise((2, 5 * RATE), 1e-6)])
        results = [clean.estimate(y, direction=task.direction) for y in (cut, longer)]
        errors.append([scores(result.hrir, task.truth).lre_db for result in results])
    cut_db, longer_db = np.mean(errors, 0)
    assert longer_db < cut_db + 1


@pytest.mark.parametrize("other", [1.0, 0.0, -1.0])
def test_a_mono_source_in_a_stereo_file(clean, other):
    result = clean.estimate(source=np.stack([clean.source, other * clean.source]))
    clean.assert_matched(result)
    assert result.warnings == ()


def test_warns_of_a_source_whose_channels_differ(clean):
    side = noise(len(clean.source), 0.5 * clean.source.std())
    result = clean.estimate(source=np.stack([clean.source + side, clean.source - side]))
    assert causes(result) == ["Stereo source"]


@pytest.mark.parametrize("ppm", [-100, 7, 100])
def test_clock_drift(clean, ppm):
    result = clean.estimate(resampled(clean.recording, RATE * (1 + ppm * 1e-6)))
    clean.assert_matched(result, 3)
    assert result.drift_ppm == pytest.approx(ppm, abs=1)


def test_equipment_is_divided_out(clean):
    def peak(hz, gain):
        b, a = signal.iirpeak(hz, 1.5, RATE)
        return signal.lfilter(a + gain * b, a, signal.unit_impulse(512, 40))

    loudspeaker, microphones = peak(2_000, 2)[None], np.stack([peak(5_000, 1.5), peak(9_000, -0.7)])
    colour = signal.fftconvolve(loudspeaker, microphones, axes=-1)
    coloured = signal.fftconvolve(clean.recording, colour, axes=-1)[:, : len(clean.source)]
    task = Task(Audio(coloured, RATE), Audio(clean.source[None], RATE), clean.direction)
    equipment = {"loudspeaker": Audio(loudspeaker, RATE), "microphones": Audio(microphones, RATE)}
    plain, calibrated = estimate_batch([task, task._replace(**equipment)])
    clean.assert_matched(calibrated)
    assert scores(plain.hrir, clean.truth).lre_db > clean.lre_db + 5
    assert (plain.calibrated, calibrated.calibrated) == ((), ("loudspeaker", "microphones"))


def test_warns_of_swapped_channels(clean):
    assert "Swapped channels or mirrored direction" in causes(clean.estimate(clean.recording[::-1]))


@pytest.mark.parametrize(("true", "stated"), sweep_of([(30, 0), (30, 90), (0, 90), (330, 270)], 0))
def test_warns_of_a_wrong_direction(clean, listener, true, stated):
    rng = np.random.default_rng(0)
    task = simulate_task(rng, listener, clean.source, Conditions(), to_vectors((true, 0)))
    assert "Wrong direction" in causes(clean.estimate(task.recording, direction=(stated, 0)))


@pytest.mark.parametrize("size", [0.8, 1.15], ids=["a child", "a large head"])
def test_a_head_of_another_size_is_not_a_wrong_direction(clean, listener, size):
    other = listener._replace(hrirs=resample_response(listener.hrirs, RATE, size * RATE))
    rng = np.random.default_rng(0)
    task = simulate_task(rng, other, clean.source, Conditions(), to_vectors((90, 0)))
    assert "Wrong direction" not in causes(clean.estimate(task.recording, direction=(90, 0)))


def test_warns_of_noise(clean):
    result = clean.estimate(add_noise(np.random.default_rng(0), clean.recording, 5))
    assert causes(result) == ["Noisy recording or narrow-band source"]


def test_warns_of_a_recording_cut_off_by_a_codec(clean):
    result = clean.estimate(
        signal.fftconvolve(clean.recording, signal.firwin(801, 12_000, fs=RATE)[None])
    )
    assert 10_000 < result.trusted_band_hz[1] < 12_500


def test_warns_when_the_head_moved(clean, listener):
    listener = densely(listener)
    scene = Scene(np.array([5, 4, 2.6]), 0.3, np.array([1.5, 2, 1.3]), 0, np.array([3.5, 2, 1.3]))
    before, after = (
        signal.fftconvolve(clean.source[None], binaural_response(one, listener))[
            :, : len(clean.source)
        ]
        for one in (scene, scene._replace(yaw_rad=0.3))
    )
    turned = np.linspace(-3, 4, len(clean.source)).clip(0, 1)
    assert clean.estimate(before, direction=(0, 0)).warnings == ()
    assert "Poor fit" in causes(
        clean.estimate(before + turned * (after - before), direction=(0, 0))
    )


@pytest.mark.slow
def test_real_speech_through_another_simulator(data, tmp_path):
    folder = data / "tasks" / "pp28_01"
    recording, source, direction, *_ = TaskFiles("real", folder).read()
    real = Clean(recording.samples, source.samples[0], direction, read_sofa(folder / "truth.sofa"))
    assert real.lre_db < -14 and real.estimate().warnings == ()
    real.assert_matched(real.saved_as(tmp_path / "r.mp3", "MPEG_LAYER_III"), 5)
    for clip in ("speech/vctk_05.flac", "speech/vctk_09.flac", "music/trumpet.ogg"):
        with pytest.raises(InputError, match="unrelated"):
            real.estimate(source=read_audio(data / clip).samples)


@pytest.mark.slow
def test_a_long_recording_with_drift_is_better_than_a_short_one(listener):
    rng = np.random.default_rng(4)
    task = simulate_task(rng, listener, synthetic_voice(rng, 70), Conditions(snr_db=5))
    short = estimate(task.recording[:, : 2 * RATE], task.source, RATE, task.direction)
    long = estimate(resampled(task.recording, RATE * 1.00006), task.source, RATE, task.direction)
    assert long.drift_ppm == pytest.approx(60, abs=0.1)
    assert scores(long.hrir, task.truth).lre_db < scores(short.hrir, task.truth).lre_db - 4
