"""Add what this release stores to tests/fixtures: ``python tests/write_fixtures.py``.

Run it once for a release, with the oldest numpy. It never replaces a file, so for the next release,
first add whatever is new there and raise the numbers in the names.
"""

import json
import lzma
import pickle
import re
import tempfile
from pathlib import Path

import numpy as np
import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from stored_objects import (
    NAMED_GUESS,
    blend,
    blend_problem,
    named_decay,
    noisy_bowl,
    ring,
    rounded_valley,
    shelf,
    shelf_problem,
    valley,
)
from support import FIXTURES, MECHANISMS, PRESETS, ROOT, brisk, drive, fenced, ripples, two_bowls

import bfo_plugins
from bfo_optuna import BFOSampler
from bfo_plugins import Engine, Permutation, least_squares, minimize, optimize
from bfo_plugins._formats import CHECKPOINT_FORMAT

RELEASE = bfo_plugins.__version__
BOUNDS = [(-5, 5)] * 4


def write(name, data):
    path = FIXTURES / name
    if path.exists():
        print(f"{name} is there already, and stays as it is")
        return
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(lzma.compress(data) if name.endswith(".xz") else data)


def engines_of_every_mechanism():
    """Each with two points out. Every second one has constraints and an integer."""
    choices = {name: {"preset": name} for name in PRESETS}
    for entry in MECHANISMS:
        own = {entry.kind: (entry.name, brisk(entry))}
        choices[f"{entry.kind}={entry.name}"] = {"preset": "mbfoa", **own}
    stored = {}
    for i, (name, options) in enumerate(choices.items()):
        integrality = [0, 0, 0, i % 2]
        engine = Engine(
            BOUNDS, seed=1, max_evals=300, pop_size=8, integrality=integrality, **options
        )
        drive(engine, fenced if i % 2 else ripples, 60)
        stored[name] = engine, engine.ask(2), (engine.best.violation, engine.best.f)
    return stored


def sums_of_the_later_points(engines):
    """A later release must go on with the same points, where the mechanism is a paper's."""
    sums = {}
    for name, (engine, out, _) in pickle.loads(engines).items():
        function = fenced if len(engine.best.g) else lambda x: (ripples(x),)
        engine.tell(out.tickets, *function(out.x))
        sums[name] = drive(engine, function, 300).sum()
    return json.dumps(sums, indent=0).encode()


def results():
    """Pickled one by one, each with some facts in plain types."""
    guess = [0.0, 3e-9, 2.0]
    made = {
        "in the survey": minimize(valley, None, x0=guess, max_evals=3, vectorized=True, seed=1),
        "rounded": minimize(rounded_valley, None, x0=[-1, 2, 0], max_evals=40, seed=1),
        "noisy": minimize(noisy_bowl(1), BOUNDS[:3], max_evals=150, seed=1),
        "order": minimize(ring, Permutation(12), max_evals=40, seed=1),
        "front": minimize(two_bowls, BOUNDS[:3], n_obj=2, max_evals=30, seed=1),
        "fit": least_squares(named_decay, NAMED_GUESS, fixed=["floor"], max_evals=20, seed=1),
        "blend": optimize(blend, **blend_problem(), max_evals=12, seed=1),
        "shelf": optimize(shelf, **shelf_problem(), minimize="mass", max_evals=12, seed=1),
    }
    return {
        name: (pickle.dumps(result), {"nfev": result.nfev, "x": plain(result.x)})
        for name, result in made.items()
    }


def plain(x):
    return x if isinstance(x, dict) else x.tolist()


def journals(folder):
    common = {"max_evals": 15, "seed": 1, "objective_version": "first"}
    optimize(blend, **blend_problem(), journal=folder / "blend", **common)
    least_squares(named_decay, NAMED_GUESS, nan_policy="omit", journal=folder / "fit", **common)
    minimize(np.dot, BOUNDS, args=(np.arange(4.0),), journal=folder / "arguments", **common)
    return {name: (folder / name).read_bytes() for name in ("blend", "fit", "arguments")}


def study(folder):
    def objective(trial):
        return valley(np.array([[trial.suggest_float(f"x{i}", -5, 5) for i in range(3)]]))[0]

    storage = JournalStorage(JournalFileBackend(str(folder / "study")))
    made = optuna.create_study(study_name="shared", storage=storage, sampler=BFOSampler(seed=1))
    made.optimize(objective, n_trials=40)
    return (folder / "study").read_bytes()


def programs():
    """The code of each page of the manual, as one program."""
    docs = ROOT / "docs"
    pages = {"readme": ROOT / "README.md"}
    for page in docs.rglob("*.md"):
        pages["_".join(page.relative_to(docs).with_suffix("").parts)] = page
    for name, page in pages.items():
        blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
        if blocks:
            yield name, "\n\n".join(blocks).encode()


def main():
    if not np.__version__.startswith("1."):
        raise SystemExit("Use the oldest numpy, which cannot open the pickles of numpy 2")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    engines = pickle.dumps(engines_of_every_mechanism())
    write(f"mechanisms-{CHECKPOINT_FORMAT}.pickle.xz", engines)
    write(f"mechanisms-{CHECKPOINT_FORMAT}-continued.json", sums_of_the_later_points(engines))
    write(f"runs-{RELEASE}.pickle.xz", pickle.dumps(results()))
    sampler = BFOSampler("bfols", seed=5, n_trials=20, pop_size=4)
    write(f"sampler-{CHECKPOINT_FORMAT}.pickle", pickle.dumps(sampler))
    with tempfile.TemporaryDirectory() as folder:
        for name, journal in journals(Path(folder)).items():
            write(f"journal-{RELEASE}-{name}.jsonl", journal)
        write(f"optuna-{RELEASE}.journal.xz", study(Path(folder)))
    for name, program in programs():
        write(f"programs-{RELEASE}/{name}_page.py", program)


if __name__ == "__main__":
    main()
