"""The ``bfo`` command."""

import argparse
import inspect
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from pymoo.optimize import minimize

from bfo_lab import (
    Recorder,
    animate_paths,
    compare,
    get_problem,
    plot_history,
    plot_paths,
    read_results,
    reproduce,
    tune,
)
from bfo_lab.comparing.contenders import OTHERS, options_of
from bfo_lab.papers.experiments import EXPERIMENTS
from bfo_lab.problems.catalogue import ALIASES, problem_names
from bfo_lab.reporting.run_report import RunReport
from bfo_lab.reporting.tables import Table
from bfo_plugins import Recipe, __version__, available, read_journal
from bfo_plugins.hookspecs import SLOTS
from bfo_plugins.toolkit import unknown, whole
from bfo_pymoo import BFO

__all__ = ["main"]

KEPT = "The runs are kept in {}. {} were reused from there{}."
RESULTS = Path("bfo-results.jsonl")
STILL = (".png", ".svg", ".pdf")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bfo: error: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options.command(options)
    except KeyboardInterrupt:
        print("bfo: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as in `bfo list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if options.traceback:
            raise
        kind = (
            ""
            if isinstance(error, ValueError | TypeError | RuntimeError)
            else f"{type(error).__name__}: "
        )
        print(f"bfo: error: {kind}{' '.join(str(error).split())}", file=sys.stderr)
        return 1
    return 0


def _show_warning(message: Any, *place: Any, **more: Any) -> None:
    print(f"bfo: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bfo", description="Run and compare bacterial foraging algorithms.")
    parser.add_argument("--version", action="version", version=f"bfo-plugins {__version__}")
    commands = parser.add_subparsers(
        required=True, metavar="{list,run,compare,tune,reproduce,show}"
    )

    def command(name: str, function: Any) -> Any:
        sub = commands.add_parser(
            name, help=function.__doc__, description=function.__doc__, allow_abbrev=False
        )
        sub.set_defaults(command=function)
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        return sub.add_argument

    add = command("list", _list)
    add(
        "what", nargs="?", help="a preset, a slot, or 'problems'; by default presets and mechanisms"
    )

    add = add_run = command("run", _run)
    add("problem", help="a name from `bfo list problems`, or module:name of a pymoo Problem")
    add("--preset", default="forager", help="the algorithm (default: %(default)s)")
    add("--seed", type=int, default=1, help="of the run (default: %(default)s)")
    for slot in SLOTS:
        add(f"--{slot.replace('_', '-')}", metavar="NAME", help="a mechanism, or module:Class")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="such as pop_size=30")
    add("--verbose", action="store_true", help="print each generation")
    add("--history", type=Path, metavar="PNG", help="plot best value, colony size and step")
    add("--paths", type=Path, metavar="PNG", help="plot the paths on a 2-D problem")
    add("--animation", type=Path, metavar="GIF", help="animate the colony on a 2-D problem")

    add = add_compare = command("compare", _compare)
    others = ", ".join(OTHERS)
    add("algorithms", nargs="+", help=f"a preset, a mix such as bfols,direction=levy, or {others}")
    add("--runs", type=int, default=15, help="seeds (default: %(default)s)")
    add("--target", type=float, default=1e-4, help="the gap that is a success (default: 1e-4)")
    add("--html", type=Path, metavar="FILE", help="write a report with plots")

    add = add_tune = command("tune", _tune)
    add("preset", help="the preset or mix to start from")
    add("--trials", type=int, default=100, help="mixes to try (default: %(default)s)")
    add("--runs", type=int, default=3, help="seeds for each mix (default: %(default)s)")
    add("--test-runs", type=int, default=15, help="fresh seeds for the winner (default: 15)")
    add("--slots", nargs="*", metavar="SLOT", help="search only these (default: all)")
    add("--seed", type=int, default=1, help="of the search (default: %(default)s)")
    add(
        "--range",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="a parameter to search too, such as step_size=0.001:1 or keep_worse=true+false",
    )

    add = command("show", _show)
    add(
        "results",
        type=Path,
        nargs="?",
        default=RESULTS,
        help="a journal, or a file of results (default: %(default)s)",
    )
    add("--html", type=Path, metavar="FILE", help="write a report with plots")

    add = add_reproduce = command("reproduce", _reproduce)
    add("paper", help=", ".join(EXPERIMENTS))
    add("--quick", action="store_true", help="two runs on three problems, with no comparators")
    add("--runs", type=int, help="seeds (default: as in the paper)")
    add("--stand-in-runs", type=int, metavar="RUNS", help="seeds for the paper's comparators")
    add("--dims", type=int, nargs="+", metavar="DIM", help="only the rows of these dimensions")

    for add in (add_compare, add_tune):
        add(
            "--problems",
            nargs="+",
            metavar="NAME",
            default=["sphere", "rosenbrock", "rastrigin", "ackley", "griewank"],
            help="names, or file.py:name for your own (default: five classic functions)",
        )
    for add in (add_run, add_compare, add_tune):
        add("--dim", type=int, help="variables, for problems that scale (default: 10)")
        add("--budget", type=int, default=10_000, help="evaluations a run (default: %(default)s)")
        add("--shifted", action="store_true", help="move the optimum by a seeded offset")
    for add in (add_compare, add_tune, add_reproduce):
        add("--fresh", action="store_true", help="reuse none of the kept runs")
        add("--jobs", type=int, help="processes (default: every core)")
        add(
            "--results",
            type=Path,
            metavar="FILE",
            default=RESULTS,
            help="keep finished runs here, and resume from it (default: %(default)s)",
        )
        add("--csv", type=Path, metavar="FILE", help="write the table for a spreadsheet")
    return parser


def _list(options: argparse.Namespace) -> None:
    """Show presets and mechanisms, what a preset is made of, or the test problems."""
    what, entries = options.what, available()
    presets = [entry for entry in entries if entry.kind == "preset"]
    names = [name for e in presets for name in (e.name, f"{e.package}:{e.name}")]
    if what == "problems":
        rows = [[name, ALIASES.get(name, "").replace(":", " within ±")] for name in problem_names()]
        title = (
            "Problems. A classic function also has shifted-, rotated- and shifted-rotated- forms."
        )
        print(Table(title, ["name", "stands for"], rows).text())
    elif what in names:
        recipe = Recipe(what)
        rows = [
            [slot, name, ", ".join(f"{key}={value}" for key, value in values.items())]
            for slot, (name, values) in recipe.mechanisms.items()
        ]
        title = f"{what}: pop_size={recipe.pop_size or '4 + 3 ln(dimension)'}"
        print(Table(title, ["slot", "mechanism", "parameters"], rows).text())
    elif what is None or what in SLOTS:
        if what is None:
            rows = [[entry.name, entry.package, entry.value.description] for entry in presets]
            print(Table("Presets", ["name", "package", "what it is"], rows).text(), end="\n\n")
        rows = [
            [slot, entry.name, entry.package, _first_line(entry.value)]
            for slot in ([what] if what else SLOTS)
            for entry in entries
            if entry.kind == slot
        ]
        print(Table("Mechanisms", ["slot", "name", "package", "what it does"], rows).text())
    else:
        raise ValueError(unknown("name", what, ["problems", *SLOTS, *(e.name for e in presets)]))


def _first_line(factory: Any) -> str:
    """Of its own docstring: ``inspect.getdoc`` would fall back on a base class's."""
    return inspect.cleandoc(factory.__doc__ or "").split("\n")[0]


def _run(options: argparse.Namespace) -> None:
    """Run one preset or mix on one problem."""
    problem = get_problem(options.problem, options.dim, shifted=options.shifted)
    swaps = [f"{slot}={getattr(options, slot)}" for slot in SLOTS if getattr(options, slot)]
    pictures = [options.history, options.paths, options.animation]
    _check_outputs(*pictures)
    for path, kinds in zip(pictures, [STILL, STILL, (".gif",)], strict=True):
        if path and path.suffix.lower() not in kinds:
            raise ValueError(f"{path} must end in {' or '.join(kinds)}")
    if (options.paths or options.animation) and problem.n_var != 2:
        raise ValueError("--paths and --animation need a problem of two variables: try --dim 2")
    if any(pictures) and problem.n_obj > 1:
        raise ValueError("These pictures need one objective: bfo compare --html plots fronts")
    recorder = Recorder()
    algorithm = BFO(
        options.preset,
        plugins=[recorder] if any(pictures) else [],
        return_least_infeasible=True,
        **options_of(swaps + options.set),
    )
    budget, seed = whole("--budget", options.budget), whole("--seed", options.seed, 0)
    result = minimize(problem, algorithm, ("n_eval", budget), seed=seed, verbose=options.verbose)
    if result.X is None:
        raise ValueError(result.message)
    print(f"{result.message} Evaluations: {result.algorithm.evaluator.n_eval}")
    if problem.n_obj > 1:
        header = [*(f"f{i + 1}" for i in range(problem.n_obj)), "violation", "x"]
        rows = [
            [*f, violation, x if isinstance(x, dict) else x.tolist()]
            for f, (violation,), x in zip(
                result.F.tolist(), result.CV.tolist(), result.X, strict=True
            )
        ]
        print(Table(f"The front: {len(rows)} points", header, rows).text())
    else:
        violation = f"\nviolation = {result.CV[0]:.3g}" if result.CV[0] else ""
        print(f"f = {result.F[0]:.10g}{violation}")
        print(f"x = {result.X if isinstance(result.X, dict) else result.X.tolist()}")
    spent = [list(row) for row in result.searches.tolist()]
    if len(spent) > 1:
        print("\n" + Table("Who spent what", ["search", "evaluations", "new bests"], spent).text())
    if options.history:
        plot_history(recorder, options.history)
    if options.paths:
        plot_paths(recorder, problem, options.paths)
    if options.animation:
        animate_paths(recorder, problem, options.animation)


def _compare(options: argparse.Namespace) -> None:
    """Compare algorithms on equal budgets and seeds, with statistics."""
    _check_outputs(options.results, options.csv, options.html)
    comparison = compare(
        options.algorithms,
        options.problems,
        dim=options.dim,
        budget=options.budget,
        runs=options.runs,
        target=options.target,
        shifted=options.shifted,
        jobs=options.jobs,
        results=options.results,
        fresh=options.fresh,
    )
    print(comparison, _kept(options, comparison.n_reused), sep="\n\n")
    if options.csv:
        comparison.write_csv(options.csv)
    if options.html:
        comparison.write_html(options.html)


def _tune(options: argparse.Namespace) -> None:
    """Search the mechanisms of each slot for a better mix, and test it on fresh seeds."""
    _check_outputs(options.results, options.csv)
    passed = "dim budget trials runs test_runs slots shifted seed jobs results fresh"
    tuning = tune(
        options.preset,
        options.problems,
        ranges=dict(map(_range, options.range)),
        **{name: getattr(options, name) for name in passed.split()},
    )
    print(tuning, _kept(options, tuning.n_reused), sep="\n\n")
    if options.csv:
        tuning.comparison.write_csv(options.csv)


def _range(setting: str) -> tuple[str, Any]:
    ((name, values),) = options_of([setting.replace(":", ",")]).items()
    return name, tuple(values) if ":" in setting else values


def _show(options: argparse.Namespace) -> None:
    """Report on a journal, even while its run goes on, or on a file of results."""
    path = options.results
    if options.html:
        _check_outputs(options.html)
        if options.html.resolve() == path.resolve():
            raise ValueError("Each output needs a file of its own")
    if _is_a_journal(path):
        report = RunReport(read_journal(path))
        print(*(table.text() for table in report.tables()), sep="\n\n")
        if options.html:
            options.html.write_text(report.html(path.name), encoding="utf-8")
        return
    comparisons = read_results(path)
    print("\n\n".join(map(str, comparisons)) or f"{path} holds no runs yet.")
    if options.html and comparisons:
        comparisons[-1].write_html(options.html)


def _is_a_journal(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"bfo_journal" in file.read(200).replace(b"\0", b"")  # also as UTF-16


def _kept(options: argparse.Namespace, n_reused: int) -> str:
    return KEPT.format(options.results, n_reused, "; --fresh runs them again" if n_reused else "")


def _reproduce(options: argparse.Namespace) -> None:
    """Repeat a paper's experiment, and set our figures beside the printed ones."""
    _check_outputs(options.results, options.csv)
    table = reproduce(
        options.paper,
        quick=options.quick,
        runs=options.runs,
        stand_in_runs=options.stand_in_runs,
        dims=options.dims,
        jobs=options.jobs,
        results=options.results,
        fresh=options.fresh,
    )
    print(
        *(one.text() for one in (table, *table.further)), _kept(options, table.n_reused), sep="\n\n"
    )
    if options.csv:
        table.write_csv(options.csv)


def _check_outputs(*paths: Path | None) -> None:
    """Refuse now what could not be written after a long run."""
    given = [path for path in paths if path is not None]
    if len({path.resolve() for path in given}) < len(given):
        raise ValueError("Each output needs a file of its own")
    for path in given:
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(
                f"Cannot write {path}: it is a folder, or its folder is missing or closed"
            )


if __name__ == "__main__":
    sys.exit(main())
