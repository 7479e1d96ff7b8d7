"""The commands that `record` prints can be typed as they stand."""

import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from hrtf_jax.cli.shells import as_typed

NAMES = ["me", "my ears", "Zoë's (new) & old; a,b", "-x", "100%PATH% $HOME `n", "a\u2019b\u201cc"]


def test_the_printed_commands_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr("hrtf_jax.cli.shells.sys", SimpleNamespace(platform="win32"))
    assert (
        as_typed([("record", "--out", "C:\\Zoë's ears")])
        == '  hrtf-jax record --out "C:\\Zoë\'s ears"'
    )
    assert as_typed([("record", "--out", "5% $a's")]).splitlines() == [
        "In cmd.exe:",
        '  hrtf-jax record --out "5"%" $a\'s"',
        "In PowerShell:",
        "  hrtf-jax record --out '5% $a''s'",
    ]


@pytest.mark.parametrize(("shell", "platform"), [("sh", "linux"), ("pwsh", "win32")])
def test_a_real_shell_passes_on_the_printed_names(monkeypatch, shell, platform):
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    monkeypatch.setattr("hrtf_jax.cli.shells.sys", SimpleNamespace(platform=platform))
    lines = [as_typed([[Path(name)]]).splitlines()[-1] for name in NAMES]
    script = "\n".join(line.replace("hrtf-jax", "echo") for line in lines)
    heard = subprocess.check_output([shell, "-c", script], encoding="utf-8").splitlines()
    assert [Path(one) for one in heard] == [*map(Path, NAMES)] and heard[3] != "-x"
