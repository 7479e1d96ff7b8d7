"""This runs `hrtf-jax render`."""

import math

from hrtf_jax.cli.arguments import Render
from hrtf_jax.cli.console import progress_bar, say, warn
from hrtf_jax.errors import about, require
from hrtf_jax.io.audio import header_of, read_blocks
from hrtf_jax.io.equaliser import colour_in, read_equaliser
from hrtf_jax.io.sofa import read_checked, read_note
from hrtf_jax.io.task_json import checked_direction
from hrtf_jax.listening.equalisation import check_matching
from hrtf_jax.listening.loudspeakers import render_loudspeakers
from hrtf_jax.listening.rendering import SourcePath, heard_along
from hrtf_jax.listening.streaming import write_unclipped


def run(arguments: Render) -> int:
    played, track, out = arguments.input, arguments.track, arguments.out
    room = arguments.chosen_room()
    equaliser = read_equaliser(arguments.equaliser) if arguments.equaliser else None
    responses = read_checked(arguments.sofa, warn)
    colour = colour_in(read_note(arguments.sofa), arguments.sofa) if equaliser else None
    if equaliser and colour:
        with about(f"{arguments.sofa} and {arguments.equaliser}"):
            check_matching(colour, equaliser, warn)
    header = header_of(played, track)
    rate = header.sample_rate
    if header.tracks > 1:
        say(f"Playing sound track {track} of {header.tracks}. Choose another with --track.")
    with progress_bar() as bar:
        row = bar.add_task(
            "Seconds of sound rendered", total=math.ceil(header.frames / rate) or None
        )

        def progress(seconds: float) -> None:
            bar.update(row, completed=min(math.ceil(seconds), bar.tasks[row].total or math.inf))

        if header.channels > 2 or arguments.stereo_pair or arguments.ambix:
            _check_channels(arguments, header.channels)
            surroundings = equaliser, colour, room, track, warn, progress, arguments.ambix
            render_loudspeakers(responses, played, out, *surroundings)
        else:
            path, responses = _path(arguments, rate), responses.resampled(rate)
            mono = (block.mean(0, keepdims=True) for block in read_blocks(played, track))
            heard = heard_along(path, responses, mono, equaliser, colour, room, warn)
            write_unclipped(out, heard, rate, progress)
    say(f"Wrote {out}. Listen on headphones.")
    return 0


def _path(arguments: Render, sample_rate: float) -> SourcePath:
    seconds = arguments.orbit_seconds
    if arguments.azimuth is None and seconds is None:  # Many files state no exact length.
        blocks = read_blocks(arguments.input, arguments.track)
        seconds = sum(block.shape[-1] for block in blocks) / sample_rate
    return SourcePath(*checked_direction(arguments.azimuth or 0, arguments.elevation), seconds)


def _check_channels(arguments: Render, channels: int) -> None:
    played = arguments.input
    require(
        channels > 1 or not arguments.stereo_pair,
        f"{played}: is mono. Leave out --stereo-pair, and give --azimuth 0 to hear it ahead.",
    )
    require(
        (arguments.azimuth, arguments.elevation, arguments.orbit_seconds) == (None, 0, None),
        f"{played}: its {channels} channels are played by loudspeakers that stand still. Leave out "
        "--azimuth, --elevation and --orbit-seconds.",
    )
    if arguments.stereo_pair and channels > 2:
        warn(f"--stereo-pair has no effect, since {played} has {channels} channels.")
