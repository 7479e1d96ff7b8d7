"""These are the commands and their flags. Nothing heavy is imported, so `--help` is instant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from tyro.conf import Positional

from hrtf_jax.errors import require
from hrtf_jax.execution.method_names import MethodName
from hrtf_jax.importing.options import ImportOptions
from hrtf_jax.listening.presets import APO_DEVICE, Room, RoomName


@dataclass(frozen=True)
class Demo:
    """Estimate a synthetic listener's HRTF, then their whole set from a turn. Needs no data.

    Example: hrtf-jax demo --out demo
    """

    out: Path = Path("demo")
    """Folder for the tasks, the results, the picture, a sound and a listening page."""
    method: MethodName = "fast"
    """The estimator. paper takes minutes."""
    seed: int = 0
    """Draws the listener, the room and the signal."""


@dataclass(frozen=True, kw_only=True)
class Equipment:
    microphones: Path | None = None
    """The microphones' impulse response (mono, or left and right) or text curve, to divide out."""
    microphones_right: Path | None = None
    """The right microphone's response, if --microphones is the left one's alone."""
    reference: Path | None = None
    """A recording with the microphones where the head was, or a folder with it and its source. It
    calibrates the whole chain. By default, the subfolder of --tasks that is called reference."""
    reference_source: Path | None = None
    """What the loudspeaker played for --reference."""
    channels: tuple[int, int] | None = None
    """The recording's channels of the left and the right ear, counted from 1."""


@dataclass(frozen=True, kw_only=True)
class Estimating(Equipment):
    method: MethodName | None = None
    """fast (ours, the default), paper (Thuillier et al.'s, adapted) or deconvolution."""
    config: Path | None = None
    """YAML file that overrides the settings. Flags override it in turn."""
    prior: Path | None = None
    """Folder of a training run, or paper for the paper's network, in place of the default."""
    population: Path | None = None
    """A model from train --whole-heads or fit-population, in place of the shipped one."""
    seed: int | None = None
    """Seed of the sampler (default 0)."""
    batch_size: int | None = None
    """Tasks at a time, over all devices. By default it follows the free memory."""
    loudspeaker: Path | None = None
    """The loudspeaker's impulse response or text curve, to divide out."""
    no_repair: bool = False
    """Name the faults of the recording chain, and undo none of them."""


@dataclass(frozen=True, kw_only=True)
class InRoom:
    room: RoomName | None = None
    """A virtual room to hear the sound in, which helps it out of the head. By default, none."""
    room_db: float = 0.0
    """How much more of that room is heard: -24 to 12 decibels."""

    def chosen_room(self) -> Room | None:
        require(self.room or not self.room_db, "--room-db needs a room. Add --room living-room.")
        return Room(self.room, self.room_db) if self.room else None


@dataclass(frozen=True, kw_only=True)
class Import(ImportOptions):
    """Turn measurements that you already have into tasks, and show what was understood.

    Example: hrtf-jax import impulcifer/data/my_hrir --out me

    Example: hrtf-jax import room.sofa --out tasks --loudspeakers 1 --at-most 36

    Example: hrtf-jax import --source sweep.wav --recording all.wav --directions plays.csv --out me

    Example: hrtf-jax import --source noise.wav --recording ears.wav --track phone.csv --out me
    """

    path: Positional[Path | None] = None
    """A folder of responses, Impulcifer's folder, a SOFA file, or a file of many channels."""
    out: Path
    """Folder for the tasks. None that is there is ever changed."""
    recording: Path | None = None
    """One recording in place of PATH: of --source again and again, or with a --track."""


@dataclass(frozen=True, kw_only=True)
class Infer(Estimating):
    """Estimate the HRTF of each task in a folder, or of one recording.

    Example: hrtf-jax infer --tasks tasks --out out

    Example: hrtf-jax infer --recording r.wav --source s.wav --azimuth 30 --elevation 0
    """

    tasks: Path | None = None
    """Folder with a subfolder per task: task.json, and recording.wav with source.wav, or
    response.wav."""
    recording: Path | None = None
    """One binaural recording, left ear first, in place of --tasks."""
    recording_right: Path | None = None
    """The right ear's mono file, if --recording is the left ear's."""
    source: Path | None = None
    """What the loudspeaker played for --recording."""
    response: Path | None = None
    """One binaural impulse response, in place of --recording and --source."""
    azimuth: float | None = None
    """Degrees counter-clockwise from the front: 90 is left."""
    elevation: float | None = None
    """Degrees up from the horizontal plane (default 0)."""
    out: Path = Path("out")
    """Folder for the results. Tasks that are finished there are skipped."""
    sample_rate: int | None = None
    """The rate of the HRIRs that are written (default 44100)."""
    samples: bool = False
    """Also write the fast method's posterior samples, as samples.sofa."""
    distributed: bool = False
    """Share the tasks among the elements of a Slurm job array, the tasks of srun or a TPU pod."""
    coordinator: str | None = None
    """HOST:PORT of process 0, to share the tasks among hosts that you start yourself."""
    num_processes: int | None = None
    """How many hosts there are, with --coordinator."""
    process_id: int | None = None
    """This host's number, from 0, with --coordinator."""


@dataclass(frozen=True)
class Train:
    """Train a prior on folders of SOFA files. Run it again to resume.

    Example: hrtf-jax train --data hutubs ari --out runs/mine --config configs/train-quick.yaml

    Example: hrtf-jax train --data my_laboratory --start-from default --out runs/tuned

    Example: hrtf-jax train --whole-heads --data hutubs ari --out runs/heads
    """

    data: tuple[Path, ...]
    """A folder for each laboratory, with a SOFA file per listener."""
    out: Path
    """Folder for the checkpoints, the plots and the best prior."""
    config: Path | None = None
    """YAML file that overrides the settings."""
    whole_heads: bool = False
    """Train the model that personalize completes the sphere from, and not that of one direction."""
    start_from: Path | None = None
    """A prior to fine-tune: default or paper for a shipped one, or the folder of a training run."""


@dataclass(frozen=True, kw_only=True)
class Simulate:
    """Make tasks, each with its truth, in simulated shoebox rooms.

    Example: hrtf-jax simulate --hrtfs hutubs --speech vctk --out tasks --count 24 --snr-db 20

    Example: hrtf-jax simulate --hrtfs hutubs --out turns --turns -30 0 30 --count 1
    """

    hrtfs: Path
    """Folder with a SOFA file per listener, or one SOFA file."""
    speech: Path | None = None
    """Folder of sources, or one audio file. Music works too. Without it, turns get the noise that
    record plays."""
    out: Path
    """Folder for the tasks."""
    split: Literal["train", "validation", "test", "all"] = "test"
    """Which listeners of the folder to use."""
    count: int | None = None
    """Number of tasks (default 599). A smaller count gives the first tasks of a larger one."""
    turns: tuple[float, ...] = ()
    """Simulate turns on a chair, at these elevations. Makes --count folders (default: one per
    listener), each with a 30 s turn at every elevation and a reference take."""
    tracked: tuple[float, ...] = ()
    """The same for a head that looks all around for 120 s, with a tracker's log."""
    habits: float | None = None
    """How much those who turn push, nod, slouch and creak: 0 is not at all, 1 typical and 2 the
    most. By default, each habit has a random size up to 1.5."""
    snr_db: float | None = None
    """Add noise at this SNR."""
    noise: Literal["white", "pink"] = "white"
    """The noise's colour."""
    noise_file: Path | None = None
    """Recorded noise in place of --noise, at --snr-db: an audio file, or a folder to draw from."""
    sway_mm: float = 0.0
    """Let the head sway by this RMS along each axis, and turn a little. Sitting still is 3."""
    small_loudspeaker: bool = False
    """Play each task through a small loudspeaker, whose colour the truth does not have."""
    microphones_apart_db: float = 0.0
    """Make the left microphone this much more sensitive than the right."""
    room: Literal["paper", "living-room"] = "paper"
    """The ranges that rooms are drawn from."""
    keep_tail: bool = False
    """Keep recording until the reverberation ends, and not only until the source does."""
    seconds: float | None = None
    """Join and cut clips to this length. By default a source is one whole clip."""
    seed: int = 0
    """The same seed gives the same rooms at every SNR."""


@dataclass(frozen=True)
class Evaluate:
    """Score results and the baselines against the tasks' truths, or whole sets against another.

    Example: hrtf-jax evaluate --tasks tasks --results out/fast out/paper --hrtfs hutubs

    Example: hrtf-jax evaluate --sofa completed.sofa --truth measured.sofa
    """

    tasks: Path | None = None
    """Folder of tasks with truth.sofa."""
    hrtfs: Path | None = None
    """Folder of SOFA files whose training listeners make the baselines."""
    results: tuple[Path, ...] = ()
    """The --out folders of infer runs. Each is named after its folder."""
    out: Path = Path("evaluation")
    """Folder for the table and the figures."""
    sofa: tuple[Path, ...] = ()
    """Whole sets to score, in place of --tasks. Their grids and rates may be any."""
    truth: Path | None = None
    """The set that --sofa is held against, at each of its directions."""


@dataclass(frozen=True)
class Complete:
    """Complete a whole head from anechoic HRIRs at any number of directions.

    Example: hrtf-jax complete --sofa sparse.sofa --out completed.sofa
    """

    sofa: Path
    """One listener's measurement. For responses with a room in them, see import."""
    out: Path
    """The SOFA file to write, at the measurement's level and rate."""
    grid_deg: float = 5.0
    """Spacing of the grid: 1 to 5 degrees, and a divisor of 90."""
    like: Path | None = None
    """A SOFA file whose directions take the place of that grid."""
    uncertainty_db: float | None = None
    """The standard deviation of the measured levels. By default, the file's variable Uncertainty,
    or else 0.1."""
    population: Path | None = None
    """A model from train --whole-heads or fit-population, in place of the shipped one."""
    sphere_prior: Literal["score", "gaussian"] | None = None
    """What completes the sphere: the score prior (the default), or the Gaussian alone."""


@dataclass(frozen=True, kw_only=True)
class Personalize(InRoom, Estimating):
    """Make a whole-sphere HRTF set from one listener's tasks.

    Example: hrtf-jax personalize --tasks me --out listener.sofa --hesuvi listener.wav

    Example: hrtf-jax personalize --recording turn.wav --source speech.wav --out listener.sofa
    """

    tasks: Path | None = None
    """Folder of one listener's tasks: turns and still takes, in any mix."""
    recording: Path | None = None
    """One turn on a chair, left ear first, in place of --tasks."""
    recording_right: Path | None = None
    """The right ear's mono file, if --recording is the left ear's."""
    source: Path | None = None
    """What the loudspeaker played for --recording."""
    elevation: float | None = None
    """The loudspeaker's elevation, in degrees up from the ears (default 0)."""
    azimuth: float | None = None
    """The loudspeaker's azimuth as the turn starts (default 0, ahead; 90 is left)."""
    turned: Literal["left", "right"] | None = None
    """Which way the listener turned. With it, swapped channels are caught."""
    out: Path = Path("listener.sofa")
    """The SOFA file to write. The report, a listening page and the estimates go beside it."""
    sample_rate: Literal[44100, 48000] | None = None
    """The set's sample rate. By default that of --config, or else 44100."""
    grid_deg: float = 5.0
    """Spacing of the grid: 1 to 5 degrees, and a divisor of 90."""
    diffuse_field: bool = False
    """Divide out the response that all directions share."""
    hesuvi: Path | None = None
    """Also write HeSuVi's 14-channel WAV under this name, at --sample-rate."""
    equaliser: Path | None = None
    """The equaliser.wav of your headphones, to build into the set and the players' files."""
    sphere_prior: Literal["score", "gaussian"] | None = None
    """What completes the sphere: the score prior (the default), or the Gaussian alone."""
    apo_device: str = APO_DEVICE
    """Words of the headphones' name in Windows. Equalizer APO leaves other devices alone."""
    draws: int = 0
    """Also write so many sets that are drawn from the posterior, into a folder beside --out."""


@dataclass(frozen=True)
class Draw:
    """Draw whole HRTF sets of plausible listeners who do not exist.

    Example: hrtf-jax draw --count 20 --out listeners
    """

    out: Path
    """Folder for the SOFA files."""
    count: int = 1
    """How many. A smaller count gives the first sets of a larger one."""
    seed: int = 0
    """Another seed gives other listeners."""
    sample_rate: Literal[44100, 48000] = 44100
    """The sets' sample rate."""
    population: Path | None = None
    """A model from train --whole-heads, in place of the shipped one."""


@dataclass(frozen=True)
class FitPopulation:
    """Fit a Gaussian for personalize to complete the sphere from, with no score prior.

    Example: hrtf-jax fit-population --data hutubs ari --out population.npz
    """

    data: tuple[Path, ...]
    """A folder for each laboratory, with a SOFA file per listener."""
    out: Path = Path("population.npz")
    """The file to write."""
    split: Literal["train", "all"] = "train"
    """Which listeners of each folder to use."""


@dataclass(frozen=True)
class Render(InRoom):
    """Play a sound through an HRTF set: from one direction, moving, or from virtual loudspeakers.

    Example: hrtf-jax render --sofa listener.sofa --input voice.wav --out orbit.wav

    Example: hrtf-jax render --sofa listener.sofa --input film.mkv --out film.flac --room studio
    """

    sofa: Path
    """The HRTF set."""
    input: Path
    """The sound. 5.1 and 7.1 are played by loudspeakers round you. Stereo is mixed to mono."""
    out: Path
    """The binaural file to write."""
    azimuth: float | None = None
    """Hold the sound here (90 is left). By default it circles, starting in front."""
    elevation: float = 0.0
    """Degrees up from the horizontal plane."""
    orbit_seconds: float | None = None
    """The time for one circle. By default, the length of the sound."""
    equaliser: Path | None = None
    """The equaliser.wav of your headphones, for a set that does not have it built in."""
    stereo_pair: bool = False
    """Play stereo from two loudspeakers, at 30 degrees to each side."""
    track: int = 1
    """Which of a film's sound tracks to play, counted from 1."""
    ambix: bool = False
    """The channels are Ambisonics in the format AmbiX (W, Y, Z, X), and not loudspeakers."""


@dataclass(frozen=True, kw_only=True)
class Listen(InRoom):
    """Write a web page on which to hear HRTF sets, and to compare them blind with a generic one.

    Example: hrtf-jax listen --sofa me.sofa kemar.sofa --out listen.html
    """

    sofa: tuple[Path, ...]
    """The sets. The mean listener is added to them."""
    out: Path = Path("listen.html")
    """The page. It needs no other file, and no network."""
    equaliser: Path | None = None
    """The equaliser.wav of your headphones, which the page can switch on and off."""
    serve: bool = False
    """Also serve the page until Ctrl-C, as an iPhone needs. See --host."""
    host: str | None = None
    """The address to serve at. By default only this computer can open the page. With 0.0.0.0,
    anyone on your network can."""
    port: int | None = None
    """The port to serve at (default 8765). A browser keeps the tests of each port apart."""


@dataclass(frozen=True, kw_only=True)
class Headphones(Equipment):
    """Make an equaliser from takes of headphones, worn over the same microphones.

    Give it the calibration that personalize gets, if any.

    Example: hrtf-jax headphones --tasks me --out headphones

    Example: hrtf-jax headphones --recording first.wav second.wav --source sweep.wav
    """

    tasks: Path | None = None
    """Folder with a subfolder such as headphones_1 for each take, as record writes them."""
    recording: tuple[Path, ...] = ()
    """A file for each time that the headphones were put on, left ear first."""
    source: tuple[Path, ...] = ()
    """What they played: one file for all or one for each, mono or stereo."""
    responses: tuple[Path, ...] = ()
    """Stereo impulse responses, SOFA files of them, or text curves, in place of recordings."""
    flat_microphones: bool = False
    """Take the microphones to be flat, as a reference take without --microphones does anyway."""
    correct_balance: bool = False
    """Take a difference in level between the sides to be the headphones', and undo it."""
    apo_device: str = APO_DEVICE
    """Words of the headphones' name in Windows. Equalizer APO leaves other devices alone."""
    out: Path = Path("headphones")
    """Folder for equaliser.wav, its plot and the players' files."""
    sample_rate: Literal[44100, 48000] | None = None
    """The rate of equaliser.wav. By default 48000, or 44100 if that is the first take's."""


@dataclass(frozen=True)
class Record:
    """Play and record a listener's takes, step by step. Run it again to resume.

    Example: hrtf-jax record --out me

    Example: hrtf-jax record --out me --source speech.wav --turns 1 --stills 0 90 270

    Example: hrtf-jax record --out me --tracker opentrack
    """

    out: Path
    """Folder for the takes. None is ever overwritten."""
    source: Path | None = None
    """Speech or music to play, in place of the built-in soft noise."""
    turns: Literal[0, 1, 2, 3] | None = None
    """Turns on a swivel chair: with the loudspeaker level, then high, then low. By default there
    are 3, or 1 with --elevation, or none with --tracker."""
    tracker: Literal["opentrack", "log"] | None = None
    """Look all around with a head tracker: opentrack, live, or any that saves a log."""
    listen: str = "127.0.0.1:4242"
    """Where opentrack sends to. Only this computer can reach the default."""
    elevation: float | None = None
    """Add takes with the loudspeaker so many degrees above the ears, as personalize advises."""
    stills: tuple[float, ...] = ()
    """Azimuths of the loudspeaker (90 is left) to add a still take at, while it is level."""
    seconds: float = 30
    """The length of a turn: 10 to 120. A still take lasts a third of it, and a tracked one four
    times as long."""
    input_device: str | None = None
    """The microphones' device: its number, or part of its name. By default you are asked."""
    output_device: str | None = None
    """The loudspeaker's device, given in the same way."""
    channels: tuple[int, int] | None = None
    """The input channels of the left and the right ear, counted from 1."""


@dataclass(frozen=True, kw_only=True)
class CompareDevices:
    """Compare the results and the speed of your GPU or TPU with the CPU's. Needs no data.

    Example: hrtf-jax compare-devices
    """

    count: int = 16
    """How many still takes to run, besides one turn."""


Command = (
    Demo
    | Import
    | Infer
    | Train
    | Simulate
    | Evaluate
    | Personalize
    | Complete
    | Draw
    | FitPopulation
    | Render
    | Listen
    | Headphones
    | Record
    | CompareDevices
)
