"""
An external program, through files
==================================

Each evaluation gets a folder, writes an input file there, runs a program and reads its output. The
program is a stand-in for your solver: it sizes a beam, crashes on thin ones, and hangs on a few.

Four run at once. Stop the script at any moment and run it again, and it goes on from the journal.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import bfo_lab
import bfo_plugins

SOLVER = """
import json, random, time
width, height = json.load(open("beam.json"))
assert width > 0.03, "the mesh is too thin"
time.sleep(600 if height > 0.57 else random.uniform(0, 0.1))
out = {"mass": 23_400 * width * height, "sag": 6.4e-7 / (width * height**3)}
json.dump(out, open("out.json", "w"))
"""


def cost(x):
    folder = Path(tempfile.mkdtemp(dir="beams"))
    (folder / "beam.json").write_text(json.dumps(x.tolist()))
    subprocess.run(
        [sys.executable, "-S", "../solver.py"], cwd=folder, check=True, capture_output=True
    )
    out = json.loads((folder / "out.json").read_text())
    buckling = 25 * x[1] / x[0]
    return out["mass"] + 2e5 * out["sag"] + buckling, out | {"folder": folder.name}


if __name__ == "__main__":
    Path("beams").mkdir(exist_ok=True)
    Path("beams/solver.py").write_text(SOLVER)
    result = bfo_plugins.minimize(
        cost,
        [(0.01, 0.3), (0.05, 0.6)],
        max_evals=160,
        workers=4,
        timeout=2,
        catch=subprocess.CalledProcessError,
        journal="beams/journal.jsonl",
    )
    print(f"cost: {result.fun:.1f} at {result.x.round(3)}; {result.nfail} of {result.nfev} failed")
    bfo_lab.plot_history(result, "external_simulator.png")
