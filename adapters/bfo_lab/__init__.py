"""Test problems, fair comparisons, statistics and plots for BFO. Also the ``bfo`` command."""

from bfo_lab._compare import compare
from bfo_lab._comparison import Comparison
from bfo_lab._plots import Recorder, animate_paths, plot_history, plot_paths
from bfo_lab._problems import get_problem, problem_names
from bfo_lab._reproduce import reproduce
from bfo_lab._statistics import friedman

__all__ = [
    "Comparison",
    "Recorder",
    "animate_paths",
    "compare",
    "friedman",
    "get_problem",
    "plot_history",
    "plot_paths",
    "problem_names",
    "reproduce",
]
