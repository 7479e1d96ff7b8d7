"""The prior and the population model of release 0.1.0, from the checkout's history."""

import subprocess
from pathlib import Path

COMMIT = "2fe7d34"
_PRIOR_FILES = ("prior.json", "network.npz", "gaussian.npz")


def released_prior(out: Path) -> Path:
    """A folder for `--prior`, made under `out`."""
    for name in _PRIOR_FILES:
        _extract(f"hrtf_jax/prior/shipped/{name}", out / "released")
    return out / "released"


def released_population(out: Path) -> Path:
    return _extract("hrtf_jax/personalize/population.npz", out / "released")


def _extract(name: str, folder: Path) -> Path:
    path = folder / Path(name).name
    if not path.exists():
        command = ["git", "-C", str(Path(__file__).parent), "show", f"{COMMIT}:{name}"]
        shown = subprocess.run(command, capture_output=True, check=False)
        if shown.returncode:
            raise SystemExit(
                f"Commit {COMMIT} is not in this checkout. Run `git fetch --unshallow`."
            )
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(shown.stdout)
    return path
