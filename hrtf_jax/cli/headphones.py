"""This runs `hrtf-jax headphones`."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from hrtf_jax.cli.arguments import Headphones
from hrtf_jax.cli.console import say, warn
from hrtf_jax.cli.equipment import checked_microphones, reference_of
from hrtf_jax.core import Audio
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.equipment.headphones import seating_of
from hrtf_jax.errors import about, require
from hrtf_jax.estimation.preparation.calibration import checked_response
from hrtf_jax.io.calibration import read_calibration
from hrtf_jax.io.curves import CURVE_SUFFIXES
from hrtf_jax.io.equaliser import EQUALISER_FILE, write_equaliser
from hrtf_jax.io.recordings import read_recording
from hrtf_jax.io.sofa import read_headphone_sofa
from hrtf_jax.io.task_json import checked_channels
from hrtf_jax.io.tasks import HEADPHONES, TaskFiles, check_files, equipment_takes
from hrtf_jax.io.text import counted
from hrtf_jax.listening.equalisation import compensate
from hrtf_jax.listening.players import write_players
from hrtf_jax.report.headphones_plot import plot_headphones

_OF_A_CURVE = (
    "A curve from a measuring rig knows nothing of your ears or of how the headphones sit on them, "
    "so above about 4 kHz it may be several decibels off. One that was measured at an eardrum also "
    "holds the ear canal's resonance, which a set does not, and will sound dull near 3 kHz. It "
    "cannot cancel your microphones either, so calibrate the set. For better, record your "
    "headphones with hrtf-jax record."
)


def run(arguments: Headphones) -> int:
    out, channels = arguments.out, checked_channels(arguments.channels)
    require(not out.is_file(), f"{out}: is a file. Give a folder for the equaliser.")
    takes, microphones = _takes(arguments), _microphones(arguments)
    curves = [take.recording for take in takes if _is_curve(take)]
    require(
        not curves or not (takes[len(curves) :] or microphones or arguments.reference),
        f"{curves and curves[0]}: is a curve, which your microphones had no part in. Give it "
        "without takes, responses or a calibration.",
    )
    reference, seatings, rates = reference_of(arguments, arguments.tasks), [], []
    for take in takes:
        signals = _signals(take._replace(channels=channels))
        for number, (recording, source) in enumerate(signals, 1):
            which = f"measurement {number} of " * (len(signals) > 1)
            with about(f"Measurement {number}") if which else nullcontext(), take.naming_files():
                seatings.append(seating_of(recording, source))
            rates.append(recording.sample_rate)
            for finding in seatings[-1].findings:
                warn(f"{which}{take.name}: {finding.message}")
    own_rate = rates[0] == SAMPLE_RATE and not curves
    rate = arguments.sample_rate or (SAMPLE_RATE if own_rate else 48_000)
    made = compensate(
        seatings,
        microphones=microphones,
        reference=reference,
        sample_rate=rate,
        correct_balance=arguments.correct_balance,
    )
    if curves:  # It holds nothing of the microphones, so no set can be checked against it.
        made = made._replace(equaliser=made.equaliser._replace(colour=None))
        warn(_OF_A_CURVE)
    for message in made.warnings:
        warn(message)
    write_equaliser(out / EQUALISER_FILE, made.equaliser)
    write_players(out, made.equaliser, "Headphone equaliser", device=arguments.apo_device)
    plot_headphones(out / "headphones.png", made)
    say(
        f"Wrote {out / EQUALISER_FILE} from {counted(len(seatings), 'take')}. It boosts by up to "
        f"{made.gain_db.max():.0f} dB.\n{out / 'headphones.png'} shows the headphones without it "
        "and with it."
    )
    return 0


def _takes(arguments: Headphones) -> list[TaskFiles]:
    """A recording with no source is an impulse response."""
    recordings, sources = arguments.recording, arguments.source
    check_files(*recordings, *sources, *arguments.responses)
    require(
        len(sources) in (len(recordings), min(len(recordings), 1)),
        f"The call names {counted(len(recordings), 'recording')} and "
        f"{counted(len(sources), 'source')}. Give one --source "
        "for all, or one for each. Give impulse responses as --responses.",
    )
    takes = [
        TaskFiles(path.name, None, path, sources[number % len(sources)])
        for number, path in enumerate(recordings)
    ]
    takes += [TaskFiles(path.name, None, path) for path in arguments.responses]
    if arguments.tasks is not None:
        found = equipment_takes(arguments.tasks, HEADPHONES)
        require(
            found,
            f"{arguments.tasks}: holds no take of headphones. Each is a subfolder such as "
            "headphones_1, with recording.wav and source.wav.",
        )
        takes += found
    require(takes, "Give --tasks DIR, or --recording and --source, or --responses.")
    return takes


def _is_curve(take: TaskFiles) -> bool:
    return bool(
        not take.source and take.recording and take.recording.suffix.lower() in CURVE_SUFFIXES
    )


def _signals(take: TaskFiles) -> Sequence[tuple[Audio, Audio | None]]:
    """Give the recording and the source of each seating."""
    if take.recording is None or take.source is not None:
        return [take.signals()]
    if _is_curve(take):
        response = read_calibration(take.recording)
        return [(response._replace(samples=response.samples[[0, -1]]), None)]
    if take.recording.suffix.lower() == ".sofa":
        return [(one, None) for one in read_headphone_sofa(take.recording)]
    return [(read_recording(take.recording, take.channels), None)]


def _microphones(arguments: Headphones) -> Audio | None:
    path = checked_microphones(arguments)
    if arguments.flat_microphones:
        require(path is None, "Give either --microphones or --flat-microphones.")
        return Audio(np.ones((1, 1)), SAMPLE_RATE)
    if path is None:
        return None
    microphones = read_calibration(path, arguments.microphones_right)
    with TaskFiles("", None, microphones=path).naming_files():
        checked_response("microphones", microphones, 2)
    return microphones
