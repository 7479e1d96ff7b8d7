"""The fast method keeps a summary of a task's signals, and the early response follows."""

from typing import NamedTuple

from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.response.division import Response
from hrtf_jax.estimation.response.early import Early
from hrtf_jax.estimation.response.given import solution_of
from hrtf_jax.estimation.response.reweighting import better_of
from hrtf_jax.estimation.response.room_solver import Solution, solve_room
from hrtf_jax.estimation.response.subbands import Correlations


class Summary(NamedTuple):
    """A summary is all that the fast method needs of two signals, at one size for any length.

    Attributes:
        correlations: The source's correlations with itself and with each ear, in 25 subbands of
            1024 lags.
        weighted: A second solution for the early taps, for a head that swayed. For a still head its
            error is infinite, so it has no effect.
    """

    correlations: Correlations
    weighted: Early


def early_response(summary: Summary | Response, settings: FastSettings) -> Early:
    """Solve for the start of the room's response, with its reverberation integrated out.

    Args:
        summary: From `summarise_task`.
        settings: Static. Gives the solver's rounds and iterations.

    Returns:
        (2, 1536) taps at 44.1 kHz, and the spectrum of their error.
    """
    return solved(summary, settings).early


@full_float32()
def solved(summary: Summary | Response, settings: FastSettings) -> Solution:
    if not isinstance(summary, Summary):
        return solution_of(summary)
    solution = solve_room(summary.correlations, settings.solver_rounds, settings.solver_iterations)
    return solution._replace(early=better_of(solution.early, summary.weighted))
