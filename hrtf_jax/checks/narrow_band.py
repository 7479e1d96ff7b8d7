"""This checks for a trusted band that leaves much of the estimate to the prior."""

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.findings import Code, warning

_FULL_BAND_HZ = (700, 16_000)


def narrow_band(trusted_band_hz: tuple[float, float]) -> Suspicion:
    low, high = trusted_band_hz
    trusted = f"only {low:.0f} to {high:.0f} Hz" if high else "no band"
    finding = warning(
        Code.NARROW_BAND,
        f"{trusted} can be trusted, and the rest comes from the prior. Play louder or for longer, "
        "with full-band, uncompressed audio.",
    )
    missing_hz = Measurement(max(low - _FULL_BAND_HZ[0], _FULL_BAND_HZ[1] - high), 0)
    return Suspicion(missing_hz, 0, finding, explained_by=[Code.IMPLAUSIBLE])
