"""This checks for a recording that is not of this source."""

from hrtf_jax.checks.contract import Suspicion
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.findings import Code, Refusal

# Tuned on the validation listeners with sweeps, noise, clicks, music and speech, down to 0 dB SNR.
# The right source left at most 0.41 unpredicted, and others without its rhythm at least 0.79.
_UNPREDICTED = 0.6
# A response that does not rise must predict more. Of 1,000 right sources, all rose. Of 335 wrong
# ones, those that did not left at least 0.34.
_LEAST_RISE_DB, _FLAT_UNPREDICTED = 2, 0.3
# A sweep or a click sounds each band once, which leaves nothing to predict it from. Some long
# response then fits any other sweep too, but only the true one starts at once: by 25 dB or more.
_SHARP_RISE_DB, _SHARP_FITTED, _SHARP_UNPREDICTED = 12, 0.6, 0.97


def unrelated_source(take: Take) -> Suspicion | None:
    if take.relation is None:
        return None
    unpredicted, fitted, rise_db = take.relation
    if rise_db > _SHARP_RISE_DB and fitted > _SHARP_FITTED:
        return None
    # Splicing can make any repeating sound predict another.
    flat_limit = 0 if take.spliced else _FLAT_UNPREDICTED
    limit = _SHARP_UNPREDICTED if rise_db > _SHARP_RISE_DB else _UNPREDICTED
    refusal = Refusal(
        Code.UNRELATED_SOURCE,
        "source",
        "explains too little of the recording, or has no sharp arrival in it, so it is unrelated "
        "or drowned in noise. Give the very file that was played, and play it above the noise.",
    )
    limit = limit if rise_db > _LEAST_RISE_DB else flat_limit
    return Suspicion(unpredicted, limit, refusal, explained_by=[Code.TWO_LOUDSPEAKERS])
