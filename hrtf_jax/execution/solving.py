"""This hands the methods, and the heavy functions of a turn, to the dispatcher."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.methods.aligned import Method, OnAlignedTake
from hrtf_jax.estimation.methods.contract import Estimator, Fit, Stage
from hrtf_jax.execution.devices import Kernel, is_out_of_memory
from hrtf_jax.execution.dispatch import Dispatcher
from hrtf_jax.execution.settings import Settings
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.models import Models
from hrtf_jax.programs import as_pytree, storable

Result = TypeVar("Result")

storable(Context)


class CallersError(Exception):
    """Its cause was raised as a caller's own method was traced, so it is no fault of a task."""


class Solver:
    """A solver runs one run's method on its devices. `own` is a caller's, in place of ours."""

    def __init__(
        self, dispatcher: Dispatcher, models: Models, settings: Settings, own: Method | None = None
    ) -> None:
        self.dispatcher, self.models, self.estimator = dispatcher, models, settings.estimator(own)
        self._own, self._shared = own, (models.prior, np.int32(settings.seed), as_pytree(own))
        self._kernel = kernel_of(self.estimator)
        if own is not None:  # It is traced anew in each run, since what it reads may have changed.
            step = functools.partial(_step, None)
            self._kernel = replace(self._kernel, name=step, steps=(step,))
        elif (network := models.prior.architecture) is not None:
            self._kernel = replace(self._kernel, name=(self._kernel.name, network))

    def warm_up(self, for_response: bool) -> None:
        if (summary := self.estimator.blank_summary(for_response)) is not None:
            context = Context(np.zeros(3, np.float32), *np.zeros(2, np.float32))  # type: ignore[arg-type]
            self.dispatcher.warm_up(self._kernel, (context, summary), self._shared)

    def fit(self, context: Context, summary: Any) -> Fit:
        try:
            ((_, fit),) = self.dispatcher.run(self._kernel, [(context, summary)], self._shared)
        except Exception as error:
            if self._own is None or is_out_of_memory(error):
                raise
            raise CallersError from error
        return fit

    def each(self, function: Callable[..., Result], calls: Sequence[tuple]) -> list[Result]:
        """Serve as the `OnDevices` of a turn."""
        name = f"{function.__module__}.{function.__qualname__}"
        kernel = Kernel(name, (lambda _, arguments: function(*arguments),), _turn_bytes)
        return self.dispatcher.run(kernel, calls)


def kernel_of(method: Estimator[Any, Any]) -> Kernel:
    steps = tuple(functools.partial(_step, stage) for stage in method.stages())
    return Kernel(repr(method), steps, method.working_bytes, method.lasting)


def _step(stage: Stage | None, shared: tuple[Prior, Array, Method], state: tuple) -> tuple:
    """Every task gets the same key, so its result depends on neither its name nor its batch."""
    (prior, seed, own), (context, given) = shared, state
    stage = stage or OnAlignedTake(own).solve
    return context, stage(prior, jax.random.key(seed), context, given)


def _turn_bytes(input_bytes: int) -> int:
    """Give somewhat more than XLA reports for those functions."""
    return 60_000_000 + 10 * input_bytes
