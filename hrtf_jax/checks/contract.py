"""This says what a check is, and the one rule by which every check is heard.

A check is a function from some evidence to a `Suspicion`, or to None where the evidence cannot
tell. It decides nothing and changes nothing: `examine` does both.

Where a take has independent parts, such as stretches of time, a measurement's error comes from
leaving out each in turn. A distance from the prior has no such parts, so its error is its scatter
between faultless takes.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from hrtf_jax.findings import Code, Finding, Refusal, Verdict, has

Evidence = TypeVar("Evidence")

_CLEAR_ERRORS = 3  # Standard errors by which a measurement must pass its limit.
_CLEAR_NATS = 2.0  # By which a repair must raise the log-likelihood.
_FEWEST_PARTS = 4  # With fewer, their scatter says nothing of the error.


class Measurement(NamedTuple):
    value: float
    error: float  # Standard. It is 0 for a plain fact of the samples.

    @property
    def size(self) -> "Measurement":
        return Measurement(abs(self.value), self.error)

    def at_least(self) -> float:
        """Give a bound that the true value is clearly above."""
        return self.value - _CLEAR_ERRORS * self.error


class Repair(NamedTuple):
    """A repair is the hypothesis that the evidence is likelier with a fault undone."""

    apply: Callable[[], Any]  # Gives the repaired evidence.
    log_likelihood: Callable[[Any], float]
    done: str  # A sentence that tells the user so.
    balance_db: float = 0.0  # The difference of gains that it takes out.


class Suspicion(NamedTuple):
    """A suspicion is a measurement, and what follows if it lies clearly beyond its limit."""

    measured: Measurement
    limit: float  # What real ears, rooms and equipment reach.
    finding: Finding | Refusal
    repair: Repair | None = None
    doubt_db: Float[np.ndarray, "bins"] | float = 0.0  # These two count unless it is undone.
    bandwidth_hz: float = np.inf
    explained_by: Collection[Code] = ()  # Faults that show like this too. They speak instead.

    @property
    def is_clear(self) -> bool:
        return self.measured.at_least() > self.limit


Check = Callable[[Evidence], Suspicion | None]


def examine(
    checks: Sequence[Check[Evidence]], evidence: Evidence, verdict: Verdict, repair: bool = True
) -> tuple[Evidence, Verdict]:
    """Hear each check in turn, on the evidence as the repairs so far have left it.

    Without `repair` the same faults are found, but the verdict is for the evidence as it was given,
    and the caller goes on with that.
    """
    for check in checks:
        suspicion = check(evidence)
        if not (suspicion and suspicion.is_clear) or has(verdict.findings, *suspicion.explained_by):
            continue
        finding, remedy = suspicion.finding, suspicion.repair
        if isinstance(finding, Refusal):
            raise finding
        undone = False
        if not has(verdict.findings, Code(finding.code)):
            if remedy is not None:
                repaired = remedy.apply()
                if remedy.log_likelihood(repaired) > remedy.log_likelihood(evidence) + _CLEAR_NATS:
                    evidence, undone = repaired, repair
                outcome = remedy.done if undone else "It was not undone."
                finding = finding._replace(message=f"{finding.message} {outcome}")
            verdict = verdict._replace(findings=(*verdict.findings, finding))
        if remedy is not None and undone:
            verdict = verdict._replace(balance_db=verdict.balance_db + remedy.balance_db)
        else:
            verdict = verdict._replace(
                doubt_db=np.hypot(verdict.doubt_db, suspicion.doubt_db),
                bandwidth_hz=min(verdict.bandwidth_hz, suspicion.bandwidth_hz),
            )
    return evidence, verdict


def jackknife(
    statistic: Callable[..., np.ndarray], *terms: Float[np.ndarray, "parts *n"]
) -> Measurement | None:
    """Give a `statistic` of sums over independent parts, and its error from leaving each out.

    Parts whose terms are all zero do not count. With too few others there is no measurement.
    """
    used = np.any([one.any(tuple(range(1, one.ndim))) for one in terms], 0)
    if (count := used.sum()) < _FEWEST_PARTS:
        return None
    with np.errstate(all="ignore"):
        value = statistic(*(one.sum(0, keepdims=True) for one in terms))[0]
        without = statistic(*(one.sum(0) - one[used] for one in terms))
        # The last factor is the variance of Student's t, since few parts may agree by chance.
        error = np.sqrt((count - 1) * np.var(without) * (count - 1) / (count - 3))
    return Measurement(float(value), float(error)) if np.isfinite(value + error) else None
