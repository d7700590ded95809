"""The two sides of a comparison: each is this checkout or a commit, with any keywords."""

import hashlib
import importlib
import re
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import bfo_plugins
from bfo_lab.comparing.contenders import options_of, parts_of
from bfo_lab.problems.importing import digest_of_sources

REPOSITORY = Path(__file__).resolve().parents[2]
CHECKOUT = "checkout"
# The folders that make up the algorithm. Problems and statistics always come from this checkout.
FOLDERS = ("bfo_plugins", "adapters/bfo_pymoo", "adapters/bfo_optuna")
PACKAGE_NAME = re.compile(rb"\b(bfo_plugins|bfo_pymoo|bfo_optuna)\b")


@dataclass(frozen=True)
class Side:
    """One version of the algorithm.

    Attributes:
        label: what the user called it.
        code: a digest of its source.
        identity: that with its settings and the user's plugins, under which its runs are cached.
        settings: its keywords, as texts such as "without=scan".
        copy: for a commit, the folder that holds its packages.
    """

    label: str
    code: str
    identity: str
    settings: tuple[str, ...]
    copy: Path | None

    def __str__(self):
        return self.label

    @property
    def release(self):
        return tuple(map(int, self.package("bfo_plugins").__version__.split(".")[:2]))

    def package(self, name):
        if self.copy is None:
            return importlib.import_module(name)
        if str(self.copy) not in sys.path:
            sys.path.append(str(self.copy))
        return importlib.import_module(f"{name}_{self.code}")

    def minimize(self, *arguments, **keywords):
        return self.package("bfo_plugins").minimize(*arguments, **keywords | self._keywords())

    def least_squares(self, *arguments, **keywords):
        return self.package("bfo_plugins").least_squares(*arguments, **keywords | self._keywords())

    def optimize(self, *arguments, **keywords):
        return self.package("bfo_plugins").optimize(*arguments, **keywords | self._keywords())

    def suggest(self, *arguments, **keywords):
        return self.package("bfo_plugins").suggest(*arguments, **keywords | self._keywords())

    def engine(self, *arguments, **keywords):
        return self.package("bfo_plugins").Engine(*arguments, **keywords | self._keywords())

    def algorithm(self, **keywords):
        return self.package("bfo_pymoo").BFO(**keywords | self._keywords())

    def sampler(self, seed, **keywords):
        return self.package("bfo_optuna").BFOSampler(seed=seed, **keywords | self._keywords())

    def _keywords(self):
        return options_of(self.settings)


def side_of(description, cache):
    """A side from a text such as "checkout", "64b59f1", "without=scan" or "HEAD,pop_size=20"."""
    commit, *settings = parts_of(description)
    if "=" in commit:
        commit, settings = CHECKOUT, [commit, *settings]
    if "seed" in options_of(settings):  # which also imports the user's plugins
        raise ValueError("Each run has its own seed: give --seeds or --first-seed")
    own_plugins = digest_of_sources(",".join(settings))
    if commit == CHECKOUT:
        code = _digest(_sources_of_the_checkout())
        copy = None
    elif own_plugins:
        raise ValueError(f"A class of your own works only with the checkout, not with {commit}")
    else:
        sources = _sources_of_a_commit(commit)
        code = _digest(sources)
        copy = _renamed_copy(sources, code, cache)
    identity = ",".join([code + own_plugins, *settings])
    side = Side(description, code, identity, tuple(settings), copy)
    side.algorithm()  # a wrong keyword is an error now, and not in a worker
    return side


def _sources_of_the_checkout():
    installed = Path(bfo_plugins.__file__).resolve().parents[1]
    if installed != REPOSITORY:
        raise ValueError(
            f"Python imports bfo_plugins from {installed}, and not from this checkout: run "
            f'pip install -e ".[benchmark]" in {REPOSITORY}'
        )
    paths = [path for folder in FOLDERS for path in (REPOSITORY / folder).rglob("*.py")]
    return {path.relative_to(REPOSITORY).as_posix(): path.read_bytes() for path in paths}


def _sources_of_a_commit(commit):
    command = ["git", "archive", "--format=zip", "--end-of-options", commit, *FOLDERS]
    git = subprocess.run(command, cwd=REPOSITORY, capture_output=True)
    if git.returncode:
        raise ValueError(
            f"{commit!r} is neither a commit nor a setting such as without=scan or preset=bfols. "
            f"Git says: {git.stderr.decode(errors='replace').strip()}"
        )
    with zipfile.ZipFile(BytesIO(git.stdout)) as archive:
        return {name: archive.read(name) for name in archive.namelist() if name.endswith(".py")}


def _digest(sources):
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:12]


def _renamed_copy(sources, code, cache):
    """Write the packages with ``code`` after their names, and return the folder.

    They can then be imported beside this checkout's. So both sides meet the same problems, and
    their timings take turns in the same processes.
    """

    def renamed(text):
        return PACKAGE_NAME.sub(rb"\1_" + code.encode(), text)

    folder = cache / code
    if not folder.exists():
        unfinished = Path(tempfile.mkdtemp(dir=cache))  # an interruption leaves no half copy
        for name, source in sources.items():
            path = unfinished / renamed(name.removeprefix("adapters/").encode()).decode()
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(renamed(source))
        unfinished.rename(folder)
    return folder
