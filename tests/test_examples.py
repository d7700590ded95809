import re
import runpy
import shutil
import subprocess
import sys
import wave
from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.io import wavfile
from scipy.optimize import curve_fit
from support import ROOT

FM = runpy.run_path(str(ROOT / "examples" / "fm_synthesis.py"))


def run(name, *arguments, cwd=None):
    command = [sys.executable, ROOT / "examples" / f"{name}.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=300)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "label", "low", "high"),
    [
        ("pressure_vessel", "cost", 6059.71, 6059.72),
        ("pid_tuning", "ITAE", 0.5, 1.0),
        ("sklearn_tuning", "accuracy", 0.97, 1.0),
        ("dask_cluster", "f", 0, 1e-6),
        ("error_against_size", "error", 0.05, 0.2),
        ("delivery_round", "cost", 5, 7),
        ("ten_lines", "one axis", 0, 0.01),
        ("truss_front", "least volume", 0.004, 0.0044),
        ("external_simulator", "cost", 560, 600),
        ("single_bacterium", "adaptive step, good moves kept", -0.01, 0.01),
    ],
)
def test_an_example_prints_a_good_answer(name, label, low, high, tmp_path):
    result = run(name, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert low <= float(re.search(rf"{label}: \$?([-+.e\d]+)", result.stdout)[1]) <= high


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs the program ngspice")
def test_the_amplifier_keeps_its_limits():
    example = runpy.run_path(str(ROOT / "examples" / "amplifier.py"))
    outputs = example["simulate"](example["by_forager"](seed=1).x)
    assert max(example["excesses"](outputs)) <= 0


def test_a_single_bacterium_follows_dasguptas_table_1():
    example = runpy.run_path(str(ROOT / "examples" / "single_bacterium.py"))
    path = example["path"](**example["CASES"]["adaptive step, good moves kept"])
    assert list(dict.fromkeys(path))[:4] == pytest.approx(
        [0.6, -0.175862, 0.053353, 0.026712], abs=1e-6
    )


def write_pcm(path, sound, width, channels, rate):
    whole = np.rint(np.repeat(sound, channels) * 2.0 ** (8 * width - 1)) + 128 * (width == 1)
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, width, rate, 0, "NONE", ""))
        file.writeframes(whole.astype("<i8").view("u1").reshape(-1, 8)[:, :width].tobytes())


@pytest.mark.parametrize("kind", [1, 2, 3, 4, "float32", "float64"])
@pytest.mark.parametrize("channels", [1, 2])
def test_every_kind_of_wav_file_reads_the_same(tmp_path, kind, channels):
    sound, path = 0.9 * np.sin(np.arange(300) / 7), tmp_path / "sound.wav"
    if isinstance(kind, int):
        write_pcm(path, sound, kind, channels, 22_050)
    else:
        wavfile.write(path, 22_050, np.squeeze(np.tile(sound, (channels, 1)).T).astype(kind))
    rate, samples = FM["read_sound"](path)
    assert rate == 22_050
    assert samples == pytest.approx(sound, abs=0.004 if kind == 1 else 2e-5)


@pytest.mark.slow
def test_fm_synthesis_recovers_the_standard_target(tmp_path):
    sound = 0.9 * FM["synthesise"](FM["STANDARD"], np.pi / 50 * np.arange(2000))[0]
    write_pcm(tmp_path / "target.wav", sound, 3, 2, 44_100)
    result = run("fm_synthesis", "target.wav", cwd=tmp_path)
    found = [float(word) for word in result.stdout.splitlines()[0].split(":")[1].split()]
    assert found == pytest.approx([0.9, 5, -1.5, 4.8, 2, 4.9], abs=1e-3)
    rate, written = wavfile.read(tmp_path / "found.wav")
    assert (rate, written) == (44_100, pytest.approx(sound, abs=0.01))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["late", "faded"])
def test_fm_synthesis_finds_a_note_that_does_not_start_at_once(tmp_path, start):
    sound = 0.9 * FM["synthesise"](FM["STANDARD"], np.pi / 50 * np.arange(4000))[0]
    if start == "late":
        sound = np.append(np.random.default_rng(1).normal(0, 3e-5, 2205), sound)
    else:
        sound *= np.minimum(np.arange(4000) / 441, 1)
    write_pcm(tmp_path / "target.wav", sound, 2, 1, 44_100)
    result = run("fm_synthesis", "target.wav", cwd=tmp_path)
    error = np.mean((wavfile.read(tmp_path / "found.wav")[1] - sound) ** 2) / np.mean(sound**2)
    assert error < 0.01
    reported = float(re.search(r"which is (\S+) of", result.stdout)[1])
    assert reported == pytest.approx(error, rel=0.02, abs=1e-6)


@pytest.mark.slow
def test_fm_synthesis_takes_a_preset_and_owns_up_to_a_poor_fit(tmp_path):
    result = run("fm_synthesis", "--preset", "abfoa1", "--max-evals", "300", cwd=tmp_path)
    assert "poor fit" in result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["Cannot read", "silent"])
def test_fm_synthesis_explains_a_bad_file(tmp_path, cause):
    wavfile.write(tmp_path / "bad.wav", 8000, np.zeros(500))
    if cause == "Cannot read":
        (tmp_path / "bad.wav").write_text("not a sound")
    result = run("fm_synthesis", "bad.wav", cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert cause in result.stderr


@pytest.mark.slow
def test_the_epidemics_errors_are_those_of_a_tight_solver(tmp_path):
    example = runpy.run_path(str(ROOT / "examples" / "fit_an_epidemic.py"))
    ill = example["ill"]
    ill.__globals__["solve_ivp"] = partial(solve_ivp, rtol=1e-10, atol=1e-10)
    names = list(example["truth"])

    def tight(days, *values):
        return ill(dict(zip(names, values, strict=True)), days)

    values, cov = curve_fit(
        tight, example["DAYS"], example["counts"], [0.45, 0.12, 8], epsfcn=1e-10
    )
    result = run("fit_an_epidemic", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    printed = np.array(re.findall(r"= (\S+) ± (\S+)", result.stdout), dtype=float)
    errors = np.sqrt(cov.diagonal())
    assert (np.abs(printed[:, 0] - values) < errors / 2).all()
    assert printed[:, 1] == pytest.approx(errors, rel=0.15)
