"""The checks in their order, round the core's stages."""

import numpy as np

from hrtf_jax.checks import diagnosis, validation
from hrtf_jax.checks import turn as of_turn
from hrtf_jax.checks.broken_sweep import check_unbroken
from hrtf_jax.checks.ears import compare_ears
from hrtf_jax.checks.jumps import Jump, find_jumps
from hrtf_jax.checks.rate import check_rates
from hrtf_jax.checks.relation import relation_of
from hrtf_jax.checks.splicing import mended
from hrtf_jax.checks.wiring import check_ears, matched, survey_of, without_leak
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, Turn
from hrtf_jax.estimation.preparation.calibration import calibrated
from hrtf_jax.estimation.preparation.clock import synchronised
from hrtf_jax.estimation.preparation.conforming import conformed
from hrtf_jax.estimation.preparation.prepare import prepare
from hrtf_jax.findings import JUMP_REMEDY, Code, Finding, Verdict, refuse_unless, warning
from hrtf_jax.io.tasks import Task
from hrtf_jax.turns.clock import course_of, synchronised_turn

_ROUNDS = 2  # Jumps that lie close together may show only once the others are gone.
_LISTED_JUMPS = 4
_SHARPER = 1.01  # What mending must gain. Jumps that were found in error gained less.


def checked(task):
    given = conformed(task)
    findings = validation.check_recording(task.recording) + validation.check_source(task.source)
    del task
    signals, jumped = _on_one_clock(given)
    view = survey_of(signals)
    cleaned, leaked = without_leak(signals, view)
    cleaned = calibrated(cleaned, given.equipment)
    if not cleaned.repeats:
        check_unbroken(cleaned.recording, cleaned.source)
    ears = compare_ears(view if cleaned is signals else survey_of(cleaned))
    check_ears(ears)
    cleaned, balance, wired = matched(cleaned, ears, isinstance(given.direction, Turn))
    verdict = Verdict((*findings, *jumped, *leaked, *wired))
    return prepare(given, cleaned), given.direction, verdict, balance


def checked_equipment(recording, source):
    given = conformed(
        Task(recording._replace(samples=recording.samples[[0, -1]]), source, Direction(0))
    )
    findings = validation.damage(recording) + validation.check_source(source)
    signals, jumped = _on_one_clock(given)
    return prepare(given, signals), Verdict((*findings, *jumped))


def after_fit(task, sway, fit, verdict, balance):
    findings, doubt_db, _, balance_db = diagnosis.diagnose(task, sway, fit, verdict, balance)
    gains = 10 ** (np.array([[1], [-1]], np.float32) * (balance.undone_db - balance_db) / 40)
    samples = None if fit.samples is None else fit.samples * gains
    fit = fit._replace(hrtf=fit.hrtf * gains, samples=samples)
    return fit, Verdict(findings, doubt_db, balance_db=balance_db)


def after_turn(turn, verdict, balance):
    found, balance_db = turn.by_azimuth, balance.undone_db + turn.balance_db
    departures = (
        (turn.level_db - turn.expected_db)[turn.kept],
        1 / (1 + turn.uncertainty_db[turn.kept] ** 2),
    )
    wandering, wander_db = of_turn.gain_warnings(*departures)
    findings = (
        *verdict.findings,
        *of_turn.course_warnings(
            turn.stated,
            turn.azimuth_deg,
            turn.time_s,
            turn.reliability,
            turn.sounding,
            found.reached,
        ),
        *of_turn.ear_warnings(turn.reliability, *departures),
        *wandering,
        *diagnosis.balance_warnings(balance_db if abs(balance_db) > diagnosis.UNEQUAL_DB else 0),
        *diagnosis.band_warnings(turn.snr, verdict.doubt_db),
        *([diagnosis.early_reflection(found.early_echo)] if found.early_echo else []),
    )
    return Verdict(findings, np.hypot(verdict.doubt_db, wander_db), balance_db=balance.undone_db)


def _on_one_clock(given):
    recording, source, turning = given.recording, given.source, isinstance(given.direction, Turn)
    synchronise = synchronised_turn if turning else synchronised
    signals, undone = synchronise(recording, source), []
    if signals.repeats:
        validation.check_breadth(source)
    for _ in range(1 if turning else _ROUNDS):
        if signals.unbroken or not signals.repeats:
            break
        if turning:
            samples, lags, _ = course = course_of(recording, source)
            jumps = [
                Jump(
                    int(samples[at : at + 2].mean()),
                    float(lags[at + 1] - lags[at]),
                    float(lags[at]),
                )
                for at in course.steps()
            ]
        else:
            jumps = find_jumps(signals.recording, source, signals.arrival.strongest)
        if not jumps:
            break
        # A jump may have passed for drift, so that is sought again, in the recording as it was.
        jumps = [
            one._replace(lag=one.lag + signals.drift * (one.sample + one.lag)) for one in jumps
        ]
        spliced = mended(recording, source, jumps)
        joined = synchronise(*spliced)
        if joined.arrival.sharpness < _SHARPER * signals.arrival.sharpness:
            break
        signals, (recording, source), undone = joined, spliced, undone + jumps
    if not signals.followed or (undone and not turning):
        relation = relation_of(
            signals.recording, signals.source, signals.arrival.first, signals.repeats
        )
        if not relation.is_sharp or undone:
            check_rates(given.recording, given.source, *given.rates)
        refuse_unless(
            relation.holds,
            Code.UNRELATED_SOURCE,
            "source",
            "explains too little of the recording, or has no sharp arrival in it, so it is unrelated "
            "or drowned in noise. Give the very file that was played, and play it above the noise.",
        )
    return signals, [_about(sorted(undone))] if undone else []


def _about(jumps: list[Jump]) -> Finding:
    listed = ", ".join(
        f"{abs(jump.size) / SAMPLE_RATE * 1000:.1f} ms {'extra' if jump.size > 0 else 'missing'} "
        f"at {(jump.sample + jump.lag) / SAMPLE_RATE:.1f} s"
        for jump in jumps[:_LISTED_JUMPS]
    )
    more = f" and {len(jumps) - _LISTED_JUMPS} more" * (len(jumps) > _LISTED_JUMPS)
    return warning(
        Code.TIME_JUMP,
        f"the recording has {listed}{more}, which was mended. {JUMP_REMEDY}",
    )
