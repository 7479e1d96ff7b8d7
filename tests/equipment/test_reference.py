"""Calibration from a take without the head."""

import json

import numpy as np
import pytest
import soundfile
from helpers import RATE, cli, scores
from scipy import signal

from benchmarks.reference import CLEAN, draw_chain, recorded
from benchmarks.signals import sweep
from hrtf_jax import Audio, InputError, calibrate, read_sofa
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import simulate_task, write_task
from hrtf_jax.simulation.turn_tasks import without_a_head

NOISE = np.random.default_rng(0).normal(0, 0.1, 2 * RATE).astype(np.float32)
HZ = np.linspace(500, 16_000, 200)


@pytest.fixture(scope="module")
def take(listener):
    return simulate_task(np.random.default_rng(4), listener, NOISE, CLEAN)


def spectra(taps):
    return np.stack([signal.freqz(row, worN=HZ, fs=RATE)[1] for row in taps])


def two_way_loudspeaker():
    """Inverted, with a ported box's bass and a crossover's phase: not what the code fits."""
    box = signal.sosfilt(signal.butter(4, 90, "high", fs=RATE, output="sos"), np.eye(1, 4096)[0])
    ways = (signal.butter(2, 2_500, kind, fs=RATE, output="sos") for kind in ("low", "high"))
    return -sum(signal.sosfilt(np.vstack([way, way]), box) for way in ways)


@pytest.mark.parametrize("kind", ["noise", "voice", "sweep"])
def test_the_chain_is_found_from_any_source_without_the_room(take, kind):
    rng = np.random.default_rng(1)
    source = {"noise": NOISE, "voice": synthetic_voice(rng, 4), "sweep": sweep(2, "logarithmic")}
    source, chain = source[kind], draw_chain(rng)._replace(loudspeaker=two_way_loudspeaker())
    heard = recorded(rng, without_a_head(take.scene, source), chain.response)
    found = calibrate(heard, Audio(source[None], RATE))
    ratio = spectra(found.loudspeaker.samples) * spectra(found.microphones.samples)
    ratio /= spectra(chain.response)
    phase = np.unwrap(np.angle(ratio[0] * np.exp(2j * np.pi * HZ / RATE * 64)))
    assert np.std(20 * np.log10(np.abs(ratio))) < 0.4 and not found.findings
    assert np.std(phase - np.polyval(np.polyfit(HZ, phase, 1), HZ)) < 0.1


def test_a_take_with_the_head_in_it_or_a_dead_microphone_is_refused(take):
    rng, source = np.random.default_rng(1), Audio(NOISE[None], RATE)
    with pytest.raises(InputError, match="microphones out"):
        calibrate(Audio(take.recording, RATE), source)
    with pytest.raises(InputError, match="microphones"):
        calibrate(recorded(rng, without_a_head(take.scene, NOISE), np.array([[1], [0]])), source)


def test_a_source_that_lacks_the_treble_is_named(take):
    dull = signal.sosfilt(signal.butter(16, 5_000, fs=RATE, output="sos"), NOISE)
    heard = recorded(np.random.default_rng(1), without_a_head(take.scene, dull), np.ones((2, 1)))
    assert [one.code for one in calibrate(heard, Audio(dull[None], RATE)).findings] == [
        "narrow_band"
    ]


def test_a_reference_beside_the_tasks_or_by_flag_takes_the_colour_out(take, tmp_path, capsys):
    rng = np.random.default_rng(2)
    chain, tasks = draw_chain(rng).response, tmp_path / "me"
    write_task(
        tasks / "a", take._replace(recording=recorded(rng, take.recording, chain).samples / 4)
    )
    bare = recorded(rng, without_a_head(take.scene, NOISE), chain).samples
    soundfile.write(tmp_path / "bare.wav", 0.5 * bare.T / np.abs(bare).max(), RATE)

    def lsd_db(*flags):
        assert cli("infer", "--tasks", tasks, "--out", tmp_path / "out", *flags) == 0
        return scores(read_sofa(tmp_path / "out/a/hrtf.sofa").hrirs[0], take.truth).lsd_db

    plain, flag = lsd_db(), ("--reference", tmp_path / "bare.wav")
    assert lsd_db(*flag, "--reference-source", tasks / "a/source.wav") < 1.2 < 3 < plain
    record = json.loads((tmp_path / "out/a/result.json").read_text())
    assert (record["calibrated"], record["warnings"]) == (["loudspeaker", "microphones"], [])
    assert cli("infer", "--tasks", tasks, *flag) == 2
    assert "--reference-source" in capsys.readouterr().err

    (tasks / "Reference").mkdir()
    (tmp_path / "bare.wav").rename(tasks / "Reference/recording.wav")
    (tasks / "Reference/source.wav").write_bytes((tasks / "a/source.wav").read_bytes())
    assert lsd_db() < 1.2 and "Kept 1 result from" in capsys.readouterr().out
    (tasks / "Reference/task.json").write_bytes((tasks / "a/task.json").read_bytes())
    cli("infer", "--tasks", tasks, "--out", tmp_path / "out")
    assert (tmp_path / "out/Reference/result.json").exists()
