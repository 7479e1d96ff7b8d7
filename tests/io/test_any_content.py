"""Whatever a file holds, a reader of ours gives a sound value or an `InputError` that names it."""

import dataclasses
import io
import json
import struct

import numpy as np
import pytest
import soundfile
import yaml
from hypothesis import example, given, settings, strategies as st

from hrtf_jax import InputError, Settings, TrainingSettings, Turn, load_settings
from hrtf_jax.io.audio import read_audio
from hrtf_jax.io.calibration import read_calibration
from hrtf_jax.io.curves import read_curve
from hrtf_jax.io.task_json import described, read_description

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
NUMBERS = st.integers(-400, 400) | st.floats() | st.integers()
VALUES = st.recursive(
    st.none() | st.booleans() | NUMBERS | NUMBERS.map(str) | st.text(max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("readers")


def outcome(read, path, content):
    """None for a refusal. Any other exception fails the test."""
    path.write_bytes(content)
    try:
        return read(path)
    except InputError as error:
        assert str(error).startswith(f"{path}: ") and len(str(error)) < 1_000
        return None


@st.composite
def damaged(draw, contents, pieces, within=None):
    """With up to three stretches, which may be empty, replaced by one of these pieces."""
    content = draw(contents)
    for _ in range(draw(st.integers(0, 3))):
        start, piece = draw(st.integers(0, within or len(content))), draw(pieces)
        length = draw(st.sampled_from([0, len(piece), len(piece), 7]))
        content = content[:start] + piece + content[start + length :]
    return content


def words(text):
    return st.sampled_from([b"\n", b" ", *text.encode().split()]) | st.binary(max_size=3)


TASKS = st.fixed_dictionaries(
    {"azimuth_deg": st.floats(-360, 360) | VALUES, "elevation_deg": st.floats(-90, 90) | VALUES},
    optional={
        "motion": st.sampled_from(["still", "turn"]) | VALUES,
        "turned": st.sampled_from(["left", "right"]) | VALUES,
        "channels": st.lists(st.integers(0, 9), min_size=2, max_size=2) | VALUES,
        "format_version": st.just(1) | VALUES,
    },
)


@seeded
@given(damaged(TASKS.map(json.dumps).map(str.encode), words('{ } [ " , : - e999 \\ud800 NaN')))
@example(b'{"azimuth_deg": ' + b"1" * 5_000 + b', "elevation_deg": 0}')
@example(b'{"azimuth_deg": "' + b"x" * 5_000 + b'", "elevation_deg": 0}')
@example(b"[" * 100_000)
def test_any_task_json(folder, content):
    if read := outcome(read_description, folder / "task.json", content):
        assert 0 <= read.direction.azimuth_deg < 360 and abs(read.direction.elevation_deg) <= 90
        assert read.channels is None or (len(set(read.channels)) == 2 and min(read.channels) > 0)


@seeded
@given(st.floats(-360, 360), st.floats(-60, 60), st.sampled_from(["left", "right"]), ENCODINGS)
def test_a_turn_that_was_written_is_read(folder, azimuth, elevation, way, encoding):
    content = json.dumps(described(Turn(elevation, azimuth, way))).encode(encoding)
    turn = outcome(read_description, folder / "task.json", content).direction
    assert (turn.elevation_deg, turn.turned) == (elevation, way)
    assert abs((turn.azimuth_deg - azimuth + 180) % 360 - 180) < 1e-6


def configs(section):
    """Some of a section's keys, with their defaults or with anything."""
    if not isinstance(section, dict):
        return st.just(json.loads(json.dumps(section))) | VALUES
    entries = (st.tuples(st.just(key), configs(value)) for key, value in section.items())
    return st.lists(st.one_of(*entries), max_size=3).map(dict)


YAML = words(
    ": - [ { ' ? &a *a <<: !!int !!bool !!timestamp !!set !!python/name:os.system 0x_ 2001-13-45"
)
# Each line holds nine of the one before, so its text would fill the memory.
ALIASES = b"seed: [&a0 [1, 1]" + b"".join(
    b", &a%d [%s]" % (n + 1, b", ".join([b"*a%d" % n] * 9)) for n in range(6)
)


@pytest.mark.parametrize("defaults", [Settings(), TrainingSettings()], ids=["infer", "train"])
@seeded
@given(data=st.data())
def test_any_config(folder, defaults, data):
    texts = configs(dataclasses.asdict(defaults)).map(yaml.safe_dump).map(str.encode)
    read = outcome(
        lambda path: load_settings(defaults, path),
        folder / "a.yaml",
        data.draw(damaged(texts, YAML)),
    )
    if read is not None:  # As a result stores it, it is a config that gives the same again.
        stored = json.dumps(dataclasses.asdict(read), allow_nan=False).encode()
        again = outcome(lambda path: load_settings(defaults, path), folder / "b", stored)
        assert again == read and hash(again) == hash(read)  # Or it would be compiled anew.


@pytest.mark.parametrize(
    "content",
    [b"seed: 2001-13-45", b"seed: !!bool x", b"seed: !!timestamp x", b"[" * 5_000, ALIASES + b"]"],
    ids=["date", "bool", "timestamp", "nested", "aliases"],
)
def test_configs_that_yaml_itself_trips_on(folder, content):
    assert outcome(lambda path: load_settings(Settings(), path), folder / "a.yaml", content) is None


@st.composite
def curves(draw):
    """Rising Hz with their dB, and one way in which programs write them."""
    inner = draw(st.sets(st.integers(2_100, 1_999_900), max_size=6))
    hz = [one / 100 for one in sorted({2_000, *inner, 2_000_000})]
    rows = [(one, draw(st.integers(-4_000, 4_000)) / 100) for one in hz]
    between, point = draw(st.sampled_from(["\t.", " .", ",.", ";.", ";,", "\t,"]))
    phase = draw(st.sampled_from([(), (-12.5,)]))
    lines = [between.join(str(value).replace(".", point) for value in row + phase) for row in rows]
    title = draw(st.sampled_from(["", "Hz dB", '"Sens Factor =-.86dB"', "* 1000 Hz"]))
    return rows, draw(st.sampled_from(["\n", "\r\n", "\r"])).join([title, *lines])


@seeded
@given(curves(), ENCODINGS)
def test_a_curve_that_was_written_is_read(folder, curve, encoding):
    read = outcome(read_curve, folder / "a.txt", curve[1].encode(encoding))
    np.testing.assert_array_equal(np.vstack(read).T, curve[0])


@seeded
@given(damaged(curves().map(lambda one: one[1].encode()), words('- , . ; " # e9 e999 999 ² ٣')))
@example(b"20 1e308\n20000 -1e308")
@example(b"20 -900\n20000 -900")
def test_any_curve(folder, content):
    if read := outcome(read_calibration, folder / "a.txt", content):
        assert np.isfinite(read.samples).all() and read.samples.any()


@st.composite
def wavs(draw):
    """Samples that every subtype holds exactly, and their file."""
    shape = draw(st.integers(1, 2)), draw(st.integers(6_000, 6_050))
    samples = np.random.default_rng(draw(st.integers(0, 99))).integers(-99, 99, shape) / 128
    subtype = draw(st.sampled_from(["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"]))
    soundfile.write(file := io.BytesIO(), samples.T, 44_100, subtype, format=draw(WAV_KINDS))
    return samples, file.getvalue()


WAV_KINDS = st.sampled_from(["WAV", "WAVEX"])
SIZES = st.sampled_from([0, 1, 2**31 - 1, 2**32 - 1]) | st.integers(0, 2**32 - 1)
FIELDS = SIZES.map(struct.Struct("<I").pack) | words("RF64 RIFX data ds64 LIST fact")


@seeded
@given(wavs(), st.integers(0, 1_500) | st.just(2**32 - 1))
def test_a_wav_is_read_whole_whatever_size_its_header_was_left_with(folder, wav, stated):
    samples, content = wav[0], bytearray(wav[1])
    data = content.index(b"data")
    struct.pack_into("<I", content, data + 4, stated)
    struct.pack_into("<I", content, 4, min(stated + data, 2**32 - 1))
    read = outcome(read_audio, folder / "a.wav", content).samples
    np.testing.assert_array_equal(read[:, : samples.shape[-1]], samples)
    assert read.shape[-1] - samples.shape[-1] <= samples.size % 2  # An odd size is padded.


@seeded
@given(
    damaged(wavs().map(lambda wav: wav[1]), FIELDS, within=90), st.none() | st.integers(0, 9_000)
)
def test_any_wav(folder, content, cut):
    if read := outcome(read_audio, folder / "a.wav", content[:cut]):
        assert read.samples.dtype == np.float32 and read.samples.size
        assert len(read.samples) <= 2 and 8_000 <= read.sample_rate <= 384_000
