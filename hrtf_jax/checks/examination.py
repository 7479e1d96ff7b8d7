"""This lists every check by the evidence that it needs, and runs the stages between them.

A new check is a line in one of these lists. They are heard in order.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hrtf_jax.checks import (
    altered_response,
    automatic_gain,
    broken_sweep,
    channels_apart,
    clipping,
    dropout,
    early_reflection,
    head_moved,
    implausible,
    inverted_microphone,
    lossy_recording,
    loudspeakers_in_turn,
    musical_noise,
    narrow_band,
    narrow_source,
    noise_suppression,
    not_two_ears,
    other_sounds,
    playback_leak,
    poor_fit,
    stereo_source,
    time_jump,
    tracked_course,
    turn_course,
    two_loudspeakers,
    unequal_microphones,
    unrelated_source,
    wrong_direction,
    wrong_elevation,
    wrong_sample_rate,
)
from hrtf_jax.checks.contract import Check, examine
from hrtf_jax.checks.evidence.comparison import ComparedTake, compare
from hrtf_jax.checks.evidence.take import FittedTake, Take, TakeOfEars
from hrtf_jax.core import Audio, Task
from hrtf_jax.dsp.directions import Direction, Turn
from hrtf_jax.estimation.preparation.calibration import calibrated
from hrtf_jax.estimation.preparation.clock import synchronised
from hrtf_jax.estimation.preparation.conforming import conformed, validated
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.estimation.preparation.prepare import Prepared, prepare
from hrtf_jax.estimation.result import trusted_band_hz
from hrtf_jax.findings import Verdict
from hrtf_jax.prior.models import Models
from hrtf_jax.turns.estimate import MeasuredTurn

OF_SAMPLES: list[Check[Task]] = [
    clipping.clipping,
    lossy_recording.lossy_file,
    stereo_source.stereo_source,
]
OF_RESPONSE: list[Check[Task]] = [  # In place of those of samples and of timing.
    altered_response.minimum_phase_room,
    altered_response.cut_at_onset,
    altered_response.cut_short,
    altered_response.noise_unseen,
    altered_response.clipped_peak,
    lossy_recording.lossy_file,
]
OF_CHANNELS: list[Check[Task]] = [
    not_two_ears.silent_channel,
    loudspeakers_in_turn.loudspeakers_in_turn,
]
OF_TIMING: list[Check[Take]] = [
    narrow_source.narrow_source,
    time_jump.time_jump,
    wrong_sample_rate.wrong_sample_rate,
    unrelated_source.unrelated_source,
]
OF_WIRES: list[Check[TakeOfEars]] = [playback_leak.playback_leak]  # Before any calibration.
OF_EARS: list[Check[TakeOfEars]] = [
    broken_sweep.broken_sweep,
    not_two_ears.dead_channel,
    not_two_ears.playback_channel,
    channels_apart.channels_apart,
    not_two_ears.copied_late_sound,
    not_two_ears.copied_early_sound,
    inverted_microphone.inverted_microphone,
    implausible.discoloured,
    unequal_microphones.unequal_microphones,
    altered_response.ears_aligned,
    two_loudspeakers.two_loudspeakers,
    other_sounds.other_sounds,
]
OF_SPECTRUM: list[Check[Prepared]] = [lossy_recording.cut_off]
OF_TURNS_SPECTRUM: list[Check[Prepared]] = [*OF_SPECTRUM, musical_noise.musical_noise]
OF_PROCESSING: list[Check[ComparedTake]] = [
    lossy_recording.cost_of_codec,
    noise_suppression.quiet_sound_lowered,
    dropout.dropout,
    noise_suppression.gate,
    automatic_gain.wandering_gain,
    automatic_gain.pumping_noise,
]
OF_FIT: list[Check[FittedTake]] = [
    wrong_direction.wrong_direction,
    implausible.headless,
    implausible.lopsided,
    implausible.unlike_listeners,
    head_moved.head_moved,
    poor_fit.poor_fit,
    early_reflection.early_reflection,
    early_reflection.near_surface,
]
_ALONG_ANY_TRACK: list[Check[MeasuredTurn]] = [
    turn_course.turned_the_other_way,
    implausible.discoloured_turn,
    implausible.unlike_any_turn,
    automatic_gain.wandering_gain_in_turn,
    unequal_microphones.unequal_in_turn,
    early_reflection.early_reflection_in_turn,
    early_reflection.comb_in_turn,
]
OF_TURN: list[Check[MeasuredTurn]] = [
    turn_course.turn_lost,
    turn_course.no_turn,
    turn_course.turn_too_fast,
    turn_course.incomplete_turn,
    *_ALONG_ANY_TRACK,
    wrong_elevation.wrong_elevation,
]
OF_TRACKED: list[Check[MeasuredTurn]] = [
    turn_course.turn_lost,
    tracked_course.tracker_froze,
    tracked_course.tracker_slipped,
    tracked_course.tracker_astray,
    tracked_course.mirrored_start,
    tracked_course.wrong_start,
    tracked_course.too_fast,
    tracked_course.little_covered,
    *_ALONG_ANY_TRACK,
]


def checked_task(
    task: Task, models: Models, repair: bool, overwrite: bool = False
) -> tuple[Prepared, Direction | Turn, Verdict]:
    """Check and prepare a task. Raise `InputError` for one that cannot give a right answer.

    With `overwrite`, the task's samples are spoilt, and a long one takes half the memory.
    """
    of_samples, of_timing = (OF_SAMPLES, OF_TIMING) if task.source else (OF_RESPONSE, [])
    task, verdict = examine([*OF_CHANNELS, *of_samples], validated(task), Verdict())
    given = conformed(task, overwrite)
    del task  # Its samples may be long.
    untouched = synchronised(given.recording, given.source, isinstance(given.direction, Turn))
    take = TakeOfEars(given, untouched, models=models)
    take, verdict = examine([*of_timing, *OF_WIRES], take, verdict, repair)
    if given.equipment:
        take = replace(take, signals=calibrated(take.signals, given.equipment, take.turning))
    take, verdict = examine(OF_EARS, take, verdict, repair)
    signals = take.signals if repair else calibrated(untouched, given.equipment, take.turning)
    prepared = prepare(given, signals, overwrite=True, offset_deg=take.offset_deg)
    found = examine(OF_TURNS_SPECTRUM if take.turning else OF_SPECTRUM, prepared, verdict)[1]
    # A response ends where the sweep did that it was measured with, which is no fault.
    return (
        _within(prepared, found),
        given.direction,
        verdict if is_response(given.source) else found,
    )


def checked_equipment(recording: Audio, source: Audio) -> tuple[Prepared, Verdict]:
    """Do the same for a take of equipment, whose one or two channels need not be like ears."""
    pair = recording._replace(samples=recording.samples[[0, -1]])
    given = conformed(task := validated(Task(pair, source, Direction(0))))
    verdict = examine(OF_SAMPLES, task, Verdict())[1]
    take = Take(given, synchronised(given.recording, given.source))
    take, verdict = examine(OF_TIMING, take, verdict)
    return prepare(given, take.signals), verdict


def check_processing(task: Prepared, verdict: Verdict) -> tuple[Prepared, Verdict]:
    """Check a still take without its sway, and keep only the band that processing has left."""
    if is_response(task.source):  # Processing shows over time, which a response has lost.
        return task, verdict
    verdict = examine(OF_PROCESSING, ComparedTake(task, compare(task), verdict), verdict)[1]
    return _within(task, verdict), verdict


def check_fit(take: FittedTake, verdict: Verdict) -> Verdict:
    return _with_band(take.fit.snr, examine(OF_FIT, take, verdict)[1])


def check_turn(turn: MeasuredTurn, verdict: Verdict, repair: bool) -> tuple[MeasuredTurn, Verdict]:
    repaired, verdict = examine(OF_TRACKED if turn.log_fit else OF_TURN, turn, verdict, repair)
    return repaired if repair else turn, _with_band(turn.snr, verdict)


def _with_band(snr: ArrayLike, verdict: Verdict) -> Verdict:
    band_hz = trusted_band_hz(np.asarray(snr), verdict.doubt_db)
    return examine([narrow_band.narrow_band], band_hz, verdict)[1]


def _within(task: Prepared, verdict: Verdict) -> Prepared:
    return task._replace(bandwidth_hz=min(task.bandwidth_hz, verdict.bandwidth_hz))
