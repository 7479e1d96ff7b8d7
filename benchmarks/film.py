"""The time and the memory that `render` takes for a long 7.1 sound track. It needs ffmpeg."""

import subprocess
import tempfile
from pathlib import Path

import tyro

from benchmarks.processes import Runner
from hrtf_jax.io.tables import markdown_table

_CODECS = {"WAV": ("a.wav", "pcm_s16le"), "FLAC": ("a.flac", "flac"), "AAC": ("a.mkv", "aac")}
_MINUTE_OF_NOISE = f"aevalsrc={'|'.join(['(random(0)-0.5)/9'] * 8)}:c=7.1:s=48000:d=60"


def main(minutes: int = 60) -> None:
    """Print how many times faster than it plays the whole command is, and its peak memory."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        runner = Runner(work := Path(folder))
        runner.command("draw", out=work)
        for kind, (name, codec) in _CODECS.items():
            _make_film(film := work / name, codec, minutes)
            files = "--sofa", work / "draw_001.sofa", "--input", film
            runs = [
                runner.command("render", *files, *room, out="film.wav")
                for room in ((), ("--room", "hall"))
            ]
            cells = (
                f"{60 * minutes / one.seconds:.0f} times, {one.gigabytes:.2f} GB" for one in runs
            )
            rows.append((kind, *cells))
            film.unlink()
    print(markdown_table(("7.1 at 48 kHz", "No room", "Hall"), rows))


def _make_film(path: Path, codec: str, minutes: int) -> None:
    minute, ffmpeg = path.with_name("minute.mkv"), ("ffmpeg", "-v", "error", "-y")
    subprocess.run(
        [*ffmpeg, "-f", "lavfi", "-i", _MINUTE_OF_NOISE, "-c:a", codec, minute], check=True
    )
    looped = "-stream_loop", str(minutes - 1), "-i", minute
    # A FLAC that is only copied would state the length of one minute.
    subprocess.run(
        [*ffmpeg, *looped, "-c:a", codec if codec == "flac" else "copy", path], check=True
    )


if __name__ == "__main__":
    tyro.cli(main)
