"""This checks for a recording in which the source sounds from one direction, and then another."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import heard_itd
from hrtf_jax.core import Task
from hrtf_jax.dsp.directions import Turn
from hrtf_jax.estimation.preparation.plays import heard_during, may_repeat, plays_of, sounds_of
from hrtf_jax.estimation.preparation.validation import MIN_SECONDS
from hrtf_jax.findings import Code, warning

# Chosen by what they mean, and not tuned. In samples: a seated head turns by less than the first.
_SWAY_ITD, _ITD_ERROR = 3.0, 1.0
_COMPARED_PLAYS = 4


def loudspeakers_in_turn(task: Task) -> Suspicion | None:
    """Measure how far the ITD changes between the plays, if there are several."""
    if task.source is None or isinstance(task.direction, Turn):
        return None
    if not may_repeat(task.recording, sounds := sounds_of(task.source)):
        return None
    if len(plays := plays_of(task.recording, sounds)) < 2:
        return None
    itds = []
    for number in np.unique(np.linspace(0, len(plays) - 1, _COMPARED_PLAYS).round().astype(int)):
        heard = heard_during(task.recording, plays, number)
        if heard.samples.shape[-1] >= MIN_SECONDS * heard.sample_rate and heard.samples.any():
            itds.append(heard_itd(heard, plays[number].sound))
    if len(clear := [one for one in itds if one is not None]) < 2:
        return None
    finding = warning(
        Code.TWO_LOUDSPEAKERS,
        f"the source is heard {len(plays)} times and from different directions, as when "
        "loudspeakers play one after the other. Make a task of each play with hrtf-jax import: "
        "give it --source, --recording and --directions, or Impulcifer's whole folder.",
    )
    return Suspicion(Measurement(np.ptp(clear), _ITD_ERROR), _SWAY_ITD, finding)
