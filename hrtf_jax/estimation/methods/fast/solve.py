"""The fast method takes one task from its signals to the room's response, and to the HRTF."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.likelihood.direct_sound import DirectSound, Template
from hrtf_jax.estimation.likelihood.fitting import fit_psi
from hrtf_jax.estimation.likelihood.model import Model, Psi
from hrtf_jax.estimation.likelihood.observation import Context, Observation
from hrtf_jax.estimation.likelihood.roll_off import RollOff
from hrtf_jax.estimation.methods.contract import Estimator, Fit, Reverberation, Stage
from hrtf_jax.estimation.methods.fast.inference import infer_hrtf, modelled, settled
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.methods.fast.summary import Summary, solved
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Padded, Prepared
from hrtf_jax.estimation.response.division import Response
from hrtf_jax.estimation.response.reweighting import NO_EARLY, reweighted
from hrtf_jax.estimation.response.room_solver import Solution
from hrtf_jax.estimation.response.subbands import (
    CENTRES_HZ,
    DECIMATION,
    Correlations,
    correlate,
    correlate_padded,
)
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.gaussian import Gaussian
from hrtf_jax.programs import storable

# Chosen, then checked on the validation listeners and on the tests' synthetic one.
_TRACKING_DB = 0.3  # The deviation that a track's errors and the head's slight turning add.
MISFIT_BANDS = (CENTRES_HZ > 1_500) & (CENTRES_HZ < 8_000)  # Where movement shows.
_NOISE_OVER_QUIET = 2  # Steady noise over its own quietest moments, with a margin.


class _Heard(NamedTuple):
    """This is what the room solver says of the recording, as fields of a `Fit`."""

    reverberation: Reverberation
    residual: Float[Array, ""]
    misfit: Float[Array, ""]
    noise: Float[Array, "bands"]


class _Modelled(NamedTuple):
    laboratory: Int[Array, ""]
    model: Model
    heard: _Heard
    swayed: Bool[Array, ""]


storable(_Heard, _Modelled, Model, Psi, DirectSound, Observation, Gaussian, Template, RollOff)


class Fast(Estimator[FastSettings, Summary | Response]):
    lasting = (1,)  # Fitting psi is a small program, and takes half of the time.

    def summarise(self, task: Prepared) -> Summary | Response:
        if is_response(task.source):
            return task.recording  # type: ignore[return-value]
        return Summary(correlate(task), reweighted(task) if task.steadied else NO_EARLY)

    def summarise_padded(self, task: Padded) -> Summary:
        return Summary(correlate_padded(task), NO_EARLY)

    def solve(self, prior: Prior, key: Array, context: Context, summary: Summary | Response) -> Fit:
        state: Any = summary
        for stage in self.stages():
            state = stage(prior, key, context, state)
        return state

    def stages(self) -> tuple[Stage, ...]:
        return self._model, self._psi, self._hrtf

    def _model(
        self, prior: Prior, key: Array, context: Context, summary: Summary | Response
    ) -> _Modelled:
        solution = solved(summary, self.settings)
        if isinstance(summary, Summary):
            data, swayed = summary.correlations, jnp.isfinite(summary.weighted.error[0, 0])
            power, quiet_power = data.energy.mean(0) / data.samples, data.quiet_power
        else:  # A response leaves nothing unexplained but its noise.
            power, quiet_power = solution.energy.mean(-1) + solution.noise, solution.noise
            swayed = jnp.array(False)
        heard = _Heard(
            Reverberation(
                solution.energy[:, ARRIVAL_TAP // DECIMATION - 1 :],
                jnp.asarray(CENTRES_HZ),
                jnp.float32(DECIMATION / SAMPLE_RATE),
            ),
            solution.noise.sum() / power.sum(),
            _misfit(solution, quiet_power, power, context.bandwidth_hz),
            solution.noise / power,
        )
        return _Modelled(*modelled(prior, context, solution.early, self.settings), heard, swayed)

    def _psi(
        self, prior: Prior, key: Array, context: Context, state: _Modelled
    ) -> tuple[_Modelled, Psi]:
        return state, fit_psi(
            state.model, self.settings.fit_iterations, self.settings.learning_rate
        )

    def _hrtf(
        self, prior: Prior, key: Array, context: Context, state: tuple[_Modelled, Psi]
    ) -> Fit:
        (laboratory, model, heard, swayed), psi = state
        fitted = settled(prior, laboratory, model, psi)
        fit = infer_hrtf(prior, key, context, fitted, self.settings)
        uncertainty_db = jnp.hypot(fit.uncertainty_db, _TRACKING_DB * swayed)  # type: ignore[arg-type]
        return fit._replace(uncertainty_db=uncertainty_db, **heard._asdict())

    def blank_summary(self, of_response: bool = False) -> Summary | Response:
        if of_response:
            return np.zeros((2, RESPONSE_TAPS), np.float32)  # type: ignore[return-value]
        return Summary(Correlations.blank(), NO_EARLY)

    def working_bytes(self, summary_bytes: int) -> int:
        return 80_000_000


def _misfit(
    solution: Solution,
    quiet_power: Float[Array, "bands"],
    power: Float[Array, "bands"],
    bandwidth_hz: Float[Array, ""],
) -> Float[Array, ""]:
    """Give the residual beyond the noise of quiet moments."""
    share = (solution.noise - _NOISE_OVER_QUIET * quiet_power) / power
    counted = jnp.logical_and(MISFIT_BANDS, bandwidth_hz > CENTRES_HZ)
    return jnp.sum(jnp.maximum(share, 0) * counted) / jnp.maximum(counted.sum(), 1)
