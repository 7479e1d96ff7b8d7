"""These settings decide an estimate. A `--config` file overrides these."""

import dataclasses
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.errors import require
from hrtf_jax.estimation.methods.aligned import Method, OnAlignedTake
from hrtf_jax.estimation.methods.contract import Estimator
from hrtf_jax.estimation.methods.deconvolution import Deconvolution, DeconvolutionSettings
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.methods.fast.solve import Fast
from hrtf_jax.execution.method_names import METHOD_NAMES, MethodName
from hrtf_jax.paper.settings import PaperSettings
from hrtf_jax.prior.heads.settings import SpherePrior


@dataclass(frozen=True)
class Settings:
    """These decide an estimate. Of the methods' sections, only the chosen one has effect.

    Attributes:
        method: The estimator of still takes: "fast", "paper" or "deconvolution".
        seed: The seed of its random draws.
        sample_rate: The rate of the HRIR that is returned: 16,000 to 192,000 Hz.
        fast: The settings of our method.
        paper: The settings of Thuillier et al.'s method.
        deconvolution: The settings of the classical method.
        track_sway: Whether to follow each ear's delay through the recording, and undo it.
        prior: Which shipped prior to use if none is given: "default" or "paper".
        repair: Whether to undo the faults that can be undone. They are named either way.
        sphere_prior: What `personalize` completes the sphere with. It changes no single estimate.
    """

    method: MethodName = "fast"
    seed: int = 0
    sample_rate: int = SAMPLE_RATE
    fast: FastSettings = field(default_factory=FastSettings)
    paper: PaperSettings = field(default_factory=PaperSettings)
    deconvolution: DeconvolutionSettings = field(default_factory=DeconvolutionSettings)
    track_sway: bool = True
    prior: Literal["default", "paper"] = "default"
    repair: bool = True
    sphere_prior: SpherePrior = "score"

    def __post_init__(self) -> None:
        require(
            self.method in METHOD_NAMES,
            f"'method' is {self.method!r}. Use one of: {', '.join(METHOD_NAMES)}.",
        )
        require(0 <= self.seed < 2**31, f"'seed' is {self.seed}. Give 0 to {2**31 - 1}.")
        require(
            16_000 <= self.sample_rate <= 192_000,
            f"'sample_rate' is {self.sample_rate}. Give 16000 to 192000 Hz.",
        )

    def estimator(self, method: MethodName | Method | None = None) -> Estimator[Any, Any]:
        """Give the estimator of a function, a name, or by default of `self.method`."""
        name = self.with_method(method).method
        if callable(method):
            return OnAlignedTake(method)
        if name != "paper":
            return Fast(self.fast) if name == "fast" else Deconvolution(self.deconvolution)
        from hrtf_jax.paper.method import Paper  # Optax is slow to import, and only traces.

        return OnAlignedTake(Paper(self.paper))

    def with_method(self, method: MethodName | Method | None) -> "Settings":
        """Put a method's name in place of `self.method`. A function changes nothing here."""
        require(
            not isinstance(method, type),
            f"The method is the class {getattr(method, '__name__', '')}. Give an instance of it.",
        )
        return self if method is None or callable(method) else replace(self, method=method)

    def in_effect(self) -> dict[str, Any]:
        """Give them as a config file would hold them, without the other methods' sections."""
        names = (one.name for one in dataclasses.fields(self) if one.name not in METHOD_NAMES)
        general = {name: getattr(self, name) for name in names if name != "sphere_prior"}
        return general | {self.method: dataclasses.asdict(getattr(self, self.method))}
