"""This runs `hrtf-jax listen`."""

import sys
from contextlib import suppress

from hrtf_jax.cli.arguments import Listen
from hrtf_jax.cli.console import say, warn
from hrtf_jax.errors import about, require
from hrtf_jax.io.equaliser import colour_in, read_equaliser
from hrtf_jax.io.sofa import read_checked, read_note
from hrtf_jax.listening.equalisation import check_matching
from hrtf_jax.report.listen.page import write_listening_page
from hrtf_jax.report.listen.serving import PORT, THIS_COMPUTER, addresses_of, page_server


def run(arguments: Listen) -> int:
    paths, out, room = arguments.sofa, arguments.out, arguments.chosen_room()
    require(out.suffix.lower() in (".html", ".htm"), f"{out}: is no page's name. End it in .html.")
    require(
        arguments.serve or arguments.host is arguments.port is None,
        "--host and --port say where to serve the page. Add --serve.",
    )
    equaliser = read_equaliser(arguments.equaliser) if arguments.equaliser else None
    stems, sets, colours = [path.stem for path in paths], {}, {}
    for path in paths:
        require(paths.count(path) == 1, f"{path}: is given twice. Name each set once.")
        name = path.stem if stems.count(path.stem) == 1 else str(path)
        sets[name] = read_checked(path, warn)
        colours[name] = colour = colour_in(read_note(path), path)
        if equaliser and colour and colour.microphones != "equalised":
            with about(path):
                check_matching(colour, equaliser, warn)
    write_listening_page(out, sets, equaliser, colours, room, warn)
    say(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB). Open it in a browser, with headphones.")
    if arguments.serve:
        _serve(arguments)
    return 0


def _serve(arguments: Listen) -> None:
    host, port = arguments.host or THIS_COMPUTER, PORT if arguments.port is None else arguments.port
    with page_server(arguments.out.read_bytes(), host, port) as server, suppress(KeyboardInterrupt):
        say(f"It is served at {' and '.join(addresses_of(server))} until you press Ctrl-C.")
        if host in (THIS_COMPUTER, "localhost"):
            say("Only this computer can open that. For a phone, add --host 0.0.0.0.")
        else:
            warn("Anyone on your network can open the page meanwhile, with your sets in it.")
        sys.stdout.flush()
        server.serve_forever()
