"""Simulated turns, with people's habits."""

import numpy as np
import pytest
from helpers import RATE, cli
from scipy import fft

from hrtf_jax import (
    HrirSet,
    InputError,
    write_sofa,
)
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.simulation.habits import POSE_RATE, Habits, draw_poses, draw_yaw
from hrtf_jax.simulation.home import add_creaks, off_axis_responses
from hrtf_jax.simulation.interpolation import interpolator_of
from hrtf_jax.simulation.room import Scene, images_of, off_axis_rad


@pytest.mark.parametrize("seed", range(5))
def test_pushes_have_rests_between_them_and_add_up_to_the_turn(seed):
    even, pushed = (np.degrees(draw_yaw(np.random.default_rng(seed), 30, -360, n)) for n in (0, 1))
    assert even[-1] == pytest.approx(pushed[-1]) == -360
    moving = [np.diff(one) * POSE_RATE < -1 for one in (even, pushed)]
    assert moving[1].mean() < 0.55 < moving[0].mean()
    assert np.count_nonzero(np.diff(moving[1])) == 16


def test_a_lowered_head_sees_the_source_higher_ahead_and_lower_behind():
    yaw = np.repeat([0, np.pi], 200)
    poses = draw_poses(np.random.default_rng(0), yaw, 0, Habits(slouch_deg=10))
    elevation_deg = poses.track(np.array([1.5, 0, 0])).elevation_deg
    np.testing.assert_allclose(elevation_deg.reshape(2, -1).mean(-1), (10, -10), atol=1)


def test_a_loudspeaker_beams_as_a_piston_does():
    on_axis, aside = decibels(fft.rfft(off_axis_responses(np.radians([0, 30]), 1), RATE))
    half_power_hz = 1.616 * 343 / (2 * np.pi * 0.0125 * np.sin(np.radians(30)))
    assert np.abs(on_axis).max() < 0.01
    assert aside[round(half_power_hz)] == pytest.approx(-3, abs=0.2)
    scene = Scene(np.array([9, 9, 9]), 0.3, np.array([3, 4, 1]), 0.7, np.array([5, 4, 1]))
    direct, floor = np.argsort(-images_of(scene).amplitudes)[:2]
    np.testing.assert_allclose(np.degrees(off_axis_rad(scene)[[direct, floor]]), (0, 45), atol=1e-3)


def test_a_creak_is_in_both_ears_and_a_rub_in_one():
    rng = np.random.default_rng(1)
    quiet = rng.normal(size=(2, 20 * RATE))
    ears = np.sum(add_creaks(rng, quiet, 2) != quiet, 0)
    assert all(0.04 * RATE < np.sum(ears == count) < 0.4 * RATE for count in (1, 2))


def test_simulate_plays_noise_to_a_turn_and_adds_a_reference(listener, tmp_path, capsys):
    write_sofa(tmp_path / "me.sofa", listener, "")
    given = "simulate", "--hrtfs", tmp_path / "me.sofa", "--out", tmp_path / "out"
    assert cli(*given, "--turns", 0, "--seconds", 2, "--habits", 0) == 0
    assert {one.name for one in (tmp_path / "out/0000_me").iterdir()} == {"turn1", "reference"}
    for flags, remedy in (((), "--speech"), (("--turns", 0, "--habits", "nan"), "from 0 to 2")):
        assert cli(*given, *flags) == 2 and remedy in capsys.readouterr().err


def test_interpolation_is_exact_at_what_was_measured_and_needs_a_whole_set(listener):
    between = interpolator_of(listener).at(listener.directions)
    np.testing.assert_allclose(np.abs(between.hrtf), np.abs(align(listener.hrirs).hrtf), atol=0.05)
    flat = np.abs(listener.directions[:, 2]) < 0.1
    with pytest.raises(InputError, match="does not surround"):
        interpolator_of(HrirSet(listener.hrirs[flat], listener.directions[flat], RATE))
