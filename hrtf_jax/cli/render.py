"""`hrtf-jax render`."""

from hrtf_jax.cli.arguments import Render
from hrtf_jax.cli.console import say, warn
from hrtf_jax.errors import about
from hrtf_jax.io.audio import Audio, read_mono, write_audio
from hrtf_jax.io.equaliser import colour_in, read_equaliser
from hrtf_jax.io.listeners import unmirrored
from hrtf_jax.io.sofa import read_note, read_sofa
from hrtf_jax.io.task_json import checked_direction
from hrtf_jax.listening.equalisation import check_matching
from hrtf_jax.listening.rendering import render


def run(arguments: Render) -> int:
    out = arguments.out
    checked_direction(arguments.azimuth or 0, arguments.elevation)
    responses = unmirrored(read_sofa(arguments.sofa, warn), arguments.sofa, warn)
    sound = read_mono(arguments.input)
    path = arguments.azimuth, arguments.elevation, arguments.orbit_seconds
    equaliser = read_equaliser(arguments.equaliser) if arguments.equaliser else None
    colour = colour_in(read_note(arguments.sofa), arguments.sofa) if equaliser else None
    if equaliser and colour:
        with about(f"{arguments.sofa} and {arguments.equaliser}"):
            check_matching(colour, equaliser)
    binaural = render(responses, sound.samples[0], sound.sample_rate, *path, equaliser, colour)
    write_audio(out, Audio(binaural, sound.sample_rate))
    say(f"Wrote {out}. Listen on headphones.")
    return 0
