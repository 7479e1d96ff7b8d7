"""Directions in the names of files, and in a table as a spreadsheet saves it."""

from pathlib import PurePath

import pytest
from hypothesis import given, settings, strategies

from hrtf_jax import InputError
from hrtf_jax.importing.names import directions_in
from hrtf_jax.importing.table import read_directions


def read(*names):
    return directions_in([PurePath(name) for name in names])


@pytest.mark.parametrize(
    ("name", "direction"),
    [
        ("azi_30,0_ele_-15,0.wav", (30, -15)),
        ("azi_22,5_ele_64,8.wav", (22.5, 64.8)),
        ("BRIR_R02_P1_E0_A-30.wav", (330, 0)),
        ("elev-10/H-10e045a.wav", (45, -10)),
        ("IRC_1002_C_R0195_T030_P345.wav", (30, -15)),
        ("az320_el0_room.wav", (320, 0)),
        ("Azimuth 12.5 Elevation +20 (take 2).flac", (12.5, 20)),
        ("el30az\N{MINUS SIGN}90.wav", (270, 30)),
        ("az_m30_rt0.3.wav", (330, 0)),
        ("30az_10el.wav", (30, 10)),
        ("elev20/CortexBRIR_0_32s_-45deg_48k.wav", (315, 20)),
        ("kitchen_-110.wav", (250, 0)),
    ],
)
def test_a_name_gives_a_measured_direction(name, direction):
    (found,) = read(name)
    assert (found, found.tolerance_deg) == (direction, 0)


def test_a_loudspeakers_name_gives_a_nominal_one():
    found = read("FL.wav", "room 2 sr.wav", "my_RL.wav", "C.wav")
    assert [(one[0], one.tolerance_deg) for one in found] == [
        (30, 20),
        (270, 20),
        (150, 40),
        (0, 20),
    ]


@pytest.mark.parametrize(
    "names",
    [
        ["kemar_120_090.wav"],
        ["brir_U030.wav", "brir_U110.wav"],
        ["az30_upper.wav"],
        ["az30_head90.wav"],
        ["high_30.wav", "low_30.wav"],
        ["sofa_30.wav", "desk_30.wav"],
        ["el30.wav"],
        ["az30_el120.wav"],
        ["20240131.wav"],
        ["FL,FR.wav"],
        ["notes.wav"],
        ["headphones_4.5dB_apart.wav"],
        ["ir_48k_24bit.wav", "ir_2m.wav"],
    ],
)
def test_a_name_that_could_mean_two_things_is_not_guessed(names):
    assert all("--directions" in one for one in read(*names))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(strategies.text("aez_l-+.,09 °Hmt", min_size=1, max_size=14))
def test_any_name_gives_a_possible_direction_or_a_reason(stem):
    (found,) = read(f"x{stem}.wav")
    assert isinstance(found, str) or (0 <= found[0] < 360 and abs(found[1]) <= 90)


TABLES = {
    "plain": ("utf-8", "file,azimuth,elevation\na.wav,22.5,-10\nb.wav,-30,0\n"),
    "German": (
        "cp1252",
        "sep=;\r\nFile;Azimut (°);Elevation\r\na.wav;22,5;-10\r\nb.wav;-30;\r\n;;",
    ),
    "titled": (
        "utf-16",
        "Me\t\t\n\nEl\tAz [deg]\tFile name\n\u221210\t22.5°\ta.wav\n0\t330\tb.wav",
    ),
    "quoted": ("utf-8-sig", '"file",note,azimuth_deg,el\r"a.wav","x, y","22,5",-10\rb.wav,,330,0'),
    "no header": ("utf-8", "# mine\na.wav;22,5;-10\nb.wav;330\n"),
    "spaces": ("utf-8", "file azimuth elevation\na.wav   22.5  -10\nb.wav   330   0\n"),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_as_a_spreadsheet_saves_it(kind, tmp_path):
    encoding, text = TABLES[kind]
    (path := tmp_path / "d.csv").write_bytes(text.encode(encoding))
    assert [row[1:] for row in read_directions(path)] == [
        ("a.wav", (22.5, -10)),
        ("b.wav", (330, 0)),
    ]


def test_a_row_may_be_nominal_or_skipped(tmp_path):
    (path := tmp_path / "d.csv").write_text(
        "azimuth,elevation,tolerance\nBL,,\nX,,\n45,10,5\nfl,15,"
    )
    back, skipped, loose, high = (row.direction for row in read_directions(path))
    assert skipped is None and (back, loose, high) == ((150, 0), (45, 10), (30, 15))
    assert [one.tolerance_deg for one in (back, loose, high)] == [40, 5, 20]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,azimuth,elevation\na.wav,0,0\nb.wav,left,0", "line 3: the azimuth is 'left'"),
        ("file,azimuth,elevation\na.wav,22,5,-10", "line 2: has more cells"),
        ("file,azimuth,height\na.wav,0,30", "column 'height'"),
        ("file,azimuth (rad),elevation\na.wav,0.5,0", "degrees"),
        ("a.wav,1,30,0", "not clear which column"),
        ("file,azimuth\n", "no rows"),
    ],
)
def test_a_bad_table_is_named(text, message, tmp_path):
    (path := tmp_path / "d.csv").write_text(text)
    with pytest.raises(InputError, match=rf"d\.csv: .*{message}"):
        read_directions(path)
