"""Calibration curves, as programs and people save them."""

import numpy as np
import pytest
from helpers import RATE
from scipy import signal

from hrtf_jax import InputError
from hrtf_jax.io.calibration import read_calibration
from hrtf_jax.io.curves import read_curve


@pytest.mark.parametrize(
    "text",
    [
        '"Sens Factor =-.86dB, SERNO: 700"\n20.5\t-3.5\n1000\t0\n20000\t2.25\n',
        "*1000Hz\t-38.1\r\n\r\n20.5 -3.5 12\r\n1000 0 0\r\n2e4 +2.25 -40\r\n",
        "Hz,dB\n20.5,-3.5\n1000,0\n20000,2.25",
        "7001234 calibration\n20.5, -3.5, 0\n1000, 0, 0\n20000, 2.25, 0 # end",
        "Hz;dB\n20,5;-3,5\n1000;0\n20000;2,25\n;\n",
        '"20,5","-3,5"\n"1000","0"\n"20000","2,25"',
        "frequency,raw,smoothed,error,target\n20.5,-3.5,1,2,3\n1000,0,4,5,6\n20000,2.25,7,8,9",
        "Phase (°);Level (dB);Frequency (Hz)\n9;-3,5;20,5\n0;0;1000\n-9;2,25;20000",
        "* frequency sweep\n* Freq(Hz) SPL(dB) Phase(deg)\n20.5 -3.5 -3\n1000 0 0\n2e4 2.25 2",
        "Freq [Hz]  THD [%]  Mag [dB]\n20.5 1 -3.5\n1000 1 0\n20000 1 2.25",
        ",frequency,dB\n0,20.5,-3.5\n1,1000,0\n2,20000,2.25",
        "f (kHz)\tsmoothed (dB)\tmeasured (dB)\n0.0205\t0\t-3.5\n1\t0\t0\n20\t0\t2.25",
        "Frequency response, 0 deg, 94 dB\n20.5 -3.5 40\n1000 0 0\n20000 2.25 -30",
        "Frequency response, my mic, in free field\n20.5 -3.5\n1000 0\n20000 2.25",
        "Hz,raw,target\n20.5,-3.5,\n1000,0,\n20000,2.25,",
        "Microphone frequency\n20.5 -3.5\n1000 0\n20000 2.25 3",
        "Frequency calibration data\n20.5 -3.5 40\n1000 0 0\n20000 2.25 -30",
        "20000 2.25\n1000 0\n20.5 \N{MINUS SIGN}3.5",
        "20.5 -3.5\n1k 0\n20kHz 2.25",
        "20.5 Hz, -3.5 dB\n1 kHz, 0 dB\n20 KHz, +2.25 dB",
        "20k;2,25\n1,0k;0\n20,5;-3,5",
        "1 kHz 94 dB\n20.5 -3.5\n1000 0\n20000 2.25",
        "20 Hz - 20 kHz\n1kHz 12.5 mV/Pa\n20.5 -3.5\n1000 0\n20000 2.25\n2024-05-01 by me",
        "20.5\t-3.5\n1,000.00\t0\n20,000.00\t2.25",
        '20.5,-3.5\n"1,000.0",0\n"20,000.0",2.25',
        "20,5;-3,5\n1.000,0;0\n20.000,0;2,25",
        "Hz,7001234\n20.5,-3.5\n1000,0\n20000,2.25",
        "Hz,Sensitivity (dB re 1 V/Pa)\n20.5,-3.5\n1000,0\n20000,2.25",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_curves_as_programs_and_people_save_them(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    hz, (level_db,) = read_curve(tmp_path / "a.txt")
    assert (hz.tolist(), level_db.tolist()) == ([20.5, 1_000, 20_000], [-3.5, 0, 2.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Notes on my microphones", "no line of Hz and dB"),
        ("20 0\n1000 n/a\n20000 0", "line 2"),
        ("20 (3.5)\n1000 0\n20000 0", "line 1"),
        ("20,5,-3,5\n1000,0,0,0", "line 1"),
        ("0.02 0\n1 0\n20 0", "runs from 0.02 to 20 Hz"),
        ("20 0 0.5\n1000 1 2\n20000 3 2.5", "a phase or a second curve"),
        ("frequency,one,other\n20,0,1\n20000,0,1", "columns are frequency, one, other"),
        ("Hz,left,right\n20,0,1\n1000,2\n20000,0,1", "line 3"),
        ("Hz,left,right\n20,0,\n20000,0,", "line 2"),
        ("Hz,dB,phase\n,1,50\n20000,0,0", "line 2"),
        ("Hz,left,Hz,right\n20,0,30,1\n20000,0,19000,1", "not clear which"),
        ("20 0\n20000 0\n20 1\n20000 1", "not in order"),
        ("20,0\n1,071.52,0\n20,000.0,1", "separator between thousands"),
        ("20 0\n1k5 3\n20000 0", "line 2"),
        ("Hz,7001234,7001235\n20,0,0\n1000,1,9\n20000,0,1", "columns are hz, 7001234, 7001235"),
        ("Freq 7001234 7001235\n20 0 0\n1000 1 9\n20000 0 1", "not clear which"),
        ("Hz,mV/Pa\n20,-1\n20000,3", "names amplitudes"),
    ],
)
def test_a_bad_curve_names_the_cause(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=rf"a\.txt: .*{message}"):
        read_curve(tmp_path / "a.txt")


@pytest.mark.parametrize(
    "text",
    [
        "frequency,left,right\n20,1,2\n20000,3,4",
        "R (dB);L (dB);Hz\n2;1;20\n4;3;20000",
        "Frequenz\tLinks\tRechts\n20\t1\t2\n20000\t3\t4",
        "# x left right\n20 1 2\n20000 3 4",
        "Hz,left_db,left_phase,Hz,right_db,right_phase\n20,1,9,20,2,9\n20000,3,0,20000,4,0",
    ],
)
def test_a_curve_of_both_ears(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_curve(tmp_path / "a.csv")[1].tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize("name", ["Sensitivity (mV/Pa)", "V/Pa", "Magnitude (linear)", "µV"])
def test_amplitudes_become_decibels(tmp_path, name):
    (tmp_path / "a.csv").write_text(f"Frequency (Hz),{name}\n20,1\n1000,10\n20000,100", "utf-8")
    assert read_curve(tmp_path / "a.csv")[1].tolist() == [[0, 20, 40]]


def test_reported_curves(data):
    left, right, both, more = (
        data / "reported" / "files" / f"curve_{name}.csv"
        for name in ("left", "right", "of_both_ears", "with_more_columns")
    )
    pair = read_calibration(left, right).samples
    np.testing.assert_array_equal(read_calibration(both).samples, pair)
    np.testing.assert_array_equal(read_calibration(more).samples, pair[:1])


def test_a_curve_becomes_the_minimum_phase_filter_that_it_describes(tmp_path):
    b, a = [2, -1.2, 0.5], [1, -0.9, 0.4]
    hz, response = signal.freqz(b, a, np.geomspace(5, RATE / 2, 400), fs=RATE)
    np.savetxt(tmp_path / "a.frd", np.c_[hz, 20 * np.log10(np.abs(response))])
    taps = read_calibration(tmp_path / "a.frd").samples[0, :64]
    np.testing.assert_allclose(taps, signal.lfilter(b, a, signal.unit_impulse(64)), atol=2e-3)


def test_each_microphones_curve_goes_to_its_own_ear(tmp_path):
    for name, level_db in (("left.txt", 0), ("right.txt", -20)):
        (tmp_path / name).write_text(f"20 {level_db}\n20000 {level_db}")
    pair = read_calibration(tmp_path / "left.txt", tmp_path / "right.txt")
    np.testing.assert_allclose(pair.samples[:, 0], [1, 0.1], rtol=1e-4)
