"""Test problems, fair comparisons, statistics and plots for BFO. Also the ``bfo`` command."""

from bfo_lab import _stored
from bfo_lab.comparing.compare import compare
from bfo_lab.comparing.comparison import Comparison
from bfo_lab.comparing.statistics import friedman
from bfo_lab.comparing.stored import read_results
from bfo_lab.comparing.tune import Tuning, tune
from bfo_lab.papers.reproduce import reproduce
from bfo_lab.problems.catalogue import get_problem, problem_names
from bfo_lab.reporting.fits import plot_fit
from bfo_lab.reporting.plots import Recorder, animate_paths, plot_history, plot_paths

__all__ = [
    "Comparison",
    "Recorder",
    "Tuning",
    "animate_paths",
    "compare",
    "friedman",
    "get_problem",
    "plot_fit",
    "plot_history",
    "plot_paths",
    "problem_names",
    "read_results",
    "reproduce",
    "tune",
]

Recorder.__module__ = __name__  # as a checkpoint names it
_stored.install()
