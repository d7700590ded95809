"""Discovery, with real distributions on the path of a real interpreter."""

import os
import subprocess
import sys

import pytest

PUBLISHER = """
import bfo_plugins
from bfo_plugins.mechanisms.step import Fixed

@bfo_plugins.hookimpl
def bfo_mechanisms():
    return {"step": {"hop": Fixed, "diagonal": Fixed}}

@bfo_plugins.hookimpl
def bfo_presets():
    return {__name__: bfo_plugins.Preset(slots={"step": "hop"})}
"""
RUN = "import bfo_plugins as b; print(b.minimize(sum, [(0, 1)] * 9, max_evals=99, seed=1, {}).fun)"


def install(folder, name, source):
    (folder / f"{name}.py").write_text(source)
    info = folder / f"{name}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[bfo_plugins]\n{name} = {name}\n")


def run(folder, keywords):
    command = [sys.executable, "-c", RUN.format(keywords)]
    return subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(folder)}, capture_output=True, text=True
    )


@pytest.mark.slow
def test_a_broken_plugin_warns_and_breaks_no_other_run(tmp_path):
    install(tmp_path, "shaky", "import missing_module")
    result = run(tmp_path, "preset='mbfoa'")
    assert result.returncode == 0
    assert "Warning: The plugin package shaky failed to load" in result.stderr
    assert "shaky failed" in run(tmp_path, "step='hop'").stderr.splitlines()[-1]


@pytest.mark.slow
def test_rival_claims_are_both_named_and_change_no_other_run(tmp_path):
    alone = run(tmp_path, "preset='mbfoa'")
    install(tmp_path, "one", PUBLISHER)
    install(tmp_path, "two", PUBLISHER)
    crowded = run(tmp_path, "preset='mbfoa'")
    assert float(crowded.stdout) == float(alone.stdout)
    assert "bfo-plugins and one both claim the step 'diagonal'" in crowded.stderr
    assert "choose between 'one:hop' and 'two:hop'" in run(tmp_path, "step='hop'").stderr
    assert run(tmp_path, "step='two:hop'").returncode == 0
    assert run(tmp_path, "preset='one'").returncode == 0
