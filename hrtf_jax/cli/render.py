"""`hrtf-jax render`."""

import math

from hrtf_jax.cli.arguments import Render
from hrtf_jax.cli.console import progress_bar, say, warn
from hrtf_jax.errors import about, require
from hrtf_jax.io.audio import MAX_MINUTES, Audio, header_of, read_mono, write_audio
from hrtf_jax.io.equaliser import colour_in, read_equaliser
from hrtf_jax.io.listeners import unmirrored
from hrtf_jax.io.sofa import read_note, read_sofa
from hrtf_jax.io.task_json import checked_direction
from hrtf_jax.listening.equalisation import check_matching
from hrtf_jax.listening.loudspeakers import render_loudspeakers
from hrtf_jax.listening.rendering import render


def run(arguments: Render) -> int:
    played, track, out = arguments.input, arguments.track, arguments.out
    path = arguments.azimuth, arguments.elevation, arguments.orbit_seconds
    checked_direction(arguments.azimuth or 0, arguments.elevation)
    room = arguments.chosen_room()
    equaliser = read_equaliser(arguments.equaliser) if arguments.equaliser else None
    responses = unmirrored(read_sofa(arguments.sofa, warn), arguments.sofa, warn)
    colour = colour_in(read_note(arguments.sofa), arguments.sofa) if equaliser else None
    if equaliser and colour:
        with about(f"{arguments.sofa} and {arguments.equaliser}"):
            check_matching(colour, equaliser, warn)
    header = header_of(played, track)
    if header.tracks > 1:
        say(f"Playing sound track {track} of {header.tracks}. Choose another with --track.")
    if header.channels > 2 or arguments.stereo_pair:
        require(
            header.channels > 1,
            f"{played}: is mono. Leave out --stereo-pair, and give --azimuth 0 to hear it ahead.",
        )
        require(
            path == (None, 0, None),
            f"{played}: its {header.channels} channels are played by loudspeakers that stand "
            "still. Leave out --azimuth, --elevation and --orbit-seconds.",
        )
        total_s = math.ceil(header.frames / header.sample_rate)
        with progress_bar() as bar:
            task = bar.add_task("Seconds of sound rendered", total=total_s or None)
            render_loudspeakers(
                *(responses, played, out, equaliser, colour, room, track, warn),
                progress=lambda seconds: bar.update(task, completed=math.ceil(seconds)),
            )
    else:
        require(
            header.channels == 1 or header.frames <= MAX_MINUTES * 60 * header.sample_rate,
            f"{played}: is over {MAX_MINUTES} minutes long, and so cannot be one source. Add "
            "--stereo-pair, or cut it shorter.",
        )
        samples, rate, _ = read_mono(played, track)
        binaural = render(responses, samples[0], rate, *path, equaliser, colour, room)
        write_audio(out, Audio(binaural, rate))
    say(f"Wrote {out}. Listen on headphones.")
    return 0
