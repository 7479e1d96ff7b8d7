"""Tasks' descriptions, configs and tables."""

import html
import re

import pytest
from helpers import ROOT, rows
from markdown_it import MarkdownIt

from hrtf_jax import (
    InputError,
    Settings,
    Turn,
)
from hrtf_jax.io.settings import load_settings
from hrtf_jax.io.tables import markdown_table, write_csv
from hrtf_jax.io.task_json import read_description
from hrtf_jax.prior.settings import TrainingSettings

CONFIGS = ROOT / "configs"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_task_json_as_people_save_it(tmp_path, encoding):
    text = '{\r\n "Azimuth_deg": "-30", "elevation_deg": 1e1, "comment": "tête"\r\n}\r\n'
    (tmp_path / "task.json").write_bytes(text.encode(encoding))
    assert read_description(tmp_path / "task.json").direction == (330, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"azimuth": 30, "elevation_deg": 0}', "Did you mean 'azimuth_deg'"),
        ('{"azimuth_deg": 30, "elevation_deg": 95}', "from -90 to 90"),
        ('{"azimuth_deg": NaN, "elevation_deg": 0}', "azimuth is nan"),
        ('{"azimuth_deg": true, "elevation_deg": 0}', "azimuth is True"),
        ('{"azimuth_deg": 30, "azimuth_deg": 60, "elevation_deg": 0}', "twice"),
        ('{"azimuth_deg": 30,5, "elevation_deg": 0}', "decimal point"),
        ('{"format_version": 2, "azimuth_deg": 30, "elevation_deg": 0}', "version 2"),
        ("[30, 0]", "not a JSON object"),
    ],
)
def test_a_bad_task_json_names_the_cause(tmp_path, text, message):
    (tmp_path / "task.json").write_text(text)
    with pytest.raises(InputError, match=rf"task\.json: .*{message}"):
        read_description(tmp_path / "task.json")


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_each_config_changes_something(path):
    defaults = TrainingSettings() if path.name.startswith("train") else Settings()
    assert load_settings(defaults, path) != defaults


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1", "\t1"])
def test_no_text_becomes_a_formula_and_no_number_text(tmp_path, text):
    write_csv(tmp_path / "a.csv", ("name", "level"), [{"name": text, "level": -1.5}])
    assert rows(tmp_path / "a.csv")[f"'{text}"]["level"] == "-1.5"


def test_a_name_stays_one_cell_of_text_in_markdown():
    name = "a|b <img src=x> [c](d) *e* `f`"
    page = MarkdownIt().enable("table").render(markdown_table(("Task", "LRE"), [(name, -1)]))
    assert re.findall("<td>(.*)</td>", page) == [html.escape(name), "-1"]


def test_words_in_a_config_may_be_capitals(tmp_path):
    (tmp_path / "a.yaml").write_text("Method: PAPER")
    assert load_settings(Settings(), tmp_path / "a.yaml") == Settings("paper")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('{"motion": "turn", "elevation_deg": 30}', Turn(30)),
        (
            '{"Motion": " Turn", "elevation_deg": "-30", "azimuth_deg": -90, "turned": "LEFT"}',
            Turn(-30, 270, "left"),
        ),
        ('{"motion": "still", "elevation_deg": 0, "azimuth_deg": 5}', (5, 0)),
        ('{"motion": "turn"}', "lacks 'elevation_deg'"),
        ('{"motion": true, "elevation_deg": 0}', '"still" or "turn"'),
        ('{"motion": "turn", "elevation_deg": 80}', "within 60 degrees"),
        ('{"motion": "turn", "elevation_deg": 0, "turned": "clockwise"}', '"left" or "right"'),
        ('{"turned": "left", "elevation_deg": 0, "azimuth_deg": 0}', "is a still take"),
    ],
)
def test_a_turn_in_task_json(tmp_path, text, expected):
    (path := tmp_path / "task.json").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=f"task.json: .*{expected}"):
            read_description(path)
    else:
        assert read_description(path).direction == expected


@pytest.mark.parametrize("version", ['"1"', "1.0", '" 1.0"'])
def test_a_format_version_may_be_typed_as_text(tmp_path, version):
    text = f'{{"format_version": {version}, "azimuth_deg": 30, "elevation_deg": 0}}'
    (tmp_path / "task.json").write_text(text)
    assert read_description(tmp_path / "task.json").direction == (30, 0)
