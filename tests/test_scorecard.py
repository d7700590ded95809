"""The scorecard finds a real loss, raises few false alarms, and runs the code that it says."""

import re
import shutil
import subprocess
import sys

import measures
import numpy as np
import publish
import pytest
import scipy.stats
import scorecard
from hypothesis import given
from hypothesis import strategies as st
from rows import ROWS, Sample
from runs import outcomes_of
from sides import CHECKOUT, FOLDERS, Side, side_of
from support import ROOT, commit_everything
from verdicts import CONFIDENCE, broken_claims, lines_of, verdict_of
from work.claims import calibration
from work.claims.kit import Claim, Claims, outcome_of

from bfo_lab.comparing.statistics import paired_difference

MEASURES = list(dict.fromkeys(row.measure for row in ROWS.values()))


def verdict(measure, ours, theirs):
    return verdict_of(measure, paired_difference(ours, theirs, measure.swing, CONFIDENCE))


def test_on_one_problem_the_interval_is_that_of_the_paired_t_test():
    ours, theirs = np.random.default_rng(1).normal(size=(2, 1, 9))
    _, *interval = paired_difference(ours, theirs, swing=0, confidence=0.99)
    expected = scipy.stats.ttest_rel(ours[0], theirs[0]).confidence_interval(0.99)
    assert interval == pytest.approx(list(expected))


@pytest.mark.parametrize("n_seeds", [3, 8])
def test_the_interval_covers_the_truth_though_problems_differ_in_level_and_spread(n_seeds):
    rng = np.random.default_rng(1)
    effects = np.array([[-3], [0], [0], [1], [7]])
    spreads = np.array([[0], [0.01], [0.1], [1], [2]])
    n_covered = 0
    for _ in range(1000):
        ours, theirs = spreads * rng.normal(size=(2, 5, n_seeds))
        _, low, high = paired_difference(ours + effects, theirs, swing=0, confidence=0.9)
        n_covered += low <= effects.mean() <= high
    assert 860 <= n_covered <= 950


@pytest.mark.parametrize(
    ("measure", "draw"),
    [
        (measures.SOLVED, lambda rng: np.where(rng.random((2, 4)) < 0.9, 50, np.inf)),
        (measures.BEATEN, lambda rng: rng.standard_cauchy((2, 4))),
        (measures.ERROR, lambda rng: rng.choice([1e-9, 3.0], (2, 4))),
    ],
    ids=["solved", "beaten", "error"],
)
def test_sides_that_differ_by_luck_alone_are_rarely_told_apart(measure, draw):
    rng = np.random.default_rng(1)
    verdicts = []
    for _ in range(400):
        ours, theirs = np.stack([measure.scores(draw(rng)) for _ in range(8)], axis=1)
        verdicts.append(verdict(measure, ours, theirs))
    assert verdicts.count("better") + verdicts.count("worse") <= 10


@given(st.sampled_from(MEASURES), st.integers(1, 200))
def test_one_seed_shows_nothing(measure, n_problems):
    same = np.zeros((n_problems, 1))
    assert verdict(measure, same, same) == verdict(measure, same + 1, same) == "not shown"


@pytest.mark.parametrize("measure", MEASURES, ids=lambda measure: measure.name)
def test_runs_that_agree_are_level_only_when_they_are_many(measure):
    assert verdict(measure, np.zeros((1, 3)), np.zeros((1, 3))) == "not shown"
    assert verdict(measure, np.zeros((20, 5)), np.zeros((20, 5))) == "level"


@pytest.mark.parametrize(
    ("measure", "good", "bad"),
    [
        (measures.TARGETS_REACHED, 1e-6, 1.0),
        (measures.SOLVED, 120, np.inf),
        (measures.BEATEN, -7.0, -6.0),
        (measures.BUSY, 0.9, 0.6),
        (measures.EXCESS, 10.0, 11.0),
        (measures.REGRET, 0.01, 0.1),
        (measures.ERROR, 0.0, 0.1),
        (measures.MISSED, [[0, 1], [0.2, 0.2], [1, 0]], [[0, 1], [1, 0]]),
        (measures.MISSED, [[0, 1], [1, 0]], []),
        (measures.TIME, 1.0, 2.0),
    ],
)
def test_each_measure_knows_which_way_is_better(measure, good, bad):
    def line(*contenders):
        outcomes = {"problem": [[outcome] * 12 for outcome in contenders]}
        return lines_of("row", measure, outcomes, ["weak", "strong"], by_problem=False)[0]

    ahead, behind = line(good, bad, bad, good), line(bad, good, bad, good)
    assert (ahead.verdict, behind.verdict) == ("better", "worse")
    assert (behind.runs_changed, behind.against_the_peer) == ("12 of 12", "worse")
    assert behind.best_peer == f"{behind.baseline} (strong)"


def test_with_no_baseline_a_line_has_its_own_interval_and_its_lead_over_the_best_peer():
    ours = np.random.default_rng(1).uniform(0.4, 0.6, 9)
    outcomes = {"problem": [list(ours), list(ours - 0.3), list(ours - 0.2)]}
    measure = measures.BUSY._replace(swing=0)
    (line,) = lines_of("row", measure, outcomes, ["weak", "strong"], by_problem=False)
    low, high = scipy.stats.ttest_1samp(ours, 0).confidence_interval(0.99)
    assert line.own_interval == f"{low:.3f} to {high:.3f}"
    assert (line.lead, line.against_the_peer) == ("+0.200 (+0.200 to +0.200)", "better")
    assert (line.baseline, line.best_peer.split()[1]) == ("-", "(strong)")


@pytest.mark.parametrize(("n_held", "is_broken"), [(10, False), (5, False), (4, True), (0, True)])
def test_a_claim_is_broken_once_chance_cannot_explain_the_shortfall(n_held, is_broken):
    """In 10 runs that each hold with a chance of 0.8, 4 or fewer have one of 0.0064."""
    runs = [0.0] * n_held + [np.inf] * (10 - n_held)
    outcomes = {"claimed": [runs, [np.inf] * 10], "fronts": [[[[0, 1], [1, 0]], []]]}
    expected = [f"claimed holds in {n_held} of 10 runs, not 80%"] * is_broken
    assert broken_claims({"claimed": 0.8}, outcomes) == expected


@pytest.mark.parametrize("name", [name for name, row in ROWS.items() if row.claimed])
def test_the_quick_form_has_enough_seeds_to_show_any_claim_broken(name):
    row = ROWS[name].sampled()
    outcomes = {problem: [[np.inf] * row.n_seeds] for problem in row.problems}
    assert len(broken_claims(row.claimed, outcomes)) == len(ROWS[name].problems)


def test_a_broken_claim_fails_the_command_though_the_baseline_breaks_it_too(
    monkeypatch, tmp_path, capsys
):
    name = "an-error-is-not-too-small"
    monkeypatch.setitem(calibration.CLAIMS, name, Claim(lambda side, seed: False, 0.9))
    line = f"--against checkout --rows calibration --problems {name} --jobs 1 --cache {tmp_path}"
    assert scorecard.main(line.split()) == 1
    out, err = capsys.readouterr()
    assert "A claim is broken in: calibration." in out
    assert f"{name} holds in 0 of 150 runs, not 90%" in err


def test_a_claim_that_could_never_break_is_refused():
    def is_quick(side, seed):
        return 0.37

    claims = Claims()
    with pytest.raises(ValueError, match="between 0 and 1, not 80"):
        claims.in_at_least(80)(is_quick)
    claims.in_at_least(0.8)(is_quick)
    with pytest.raises(ValueError, match="Two claims are named is-quick"):
        Claims.of(claims, claims)
    with pytest.raises(TypeError, match="True or False"):
        outcome_of(claims["is-quick"], Side(CHECKOUT, "", "", (), None), seed=1)


@pytest.mark.parametrize("name", ROWS)
def test_the_quick_form_of_a_row_is_a_part_of_it_that_can_give_an_interval(name):
    row, quick = ROWS[name], ROWS[name].sampled()
    assert set() < set(quick.problems) <= set(row.problems)
    assert 2 <= quick.n_seeds <= row.n_seeds
    forms = {problem.rpartition("/")[2] for problem in row.problems if "/" in problem}
    assert forms <= {problem.rpartition("/")[2] for problem in quick.problems}


class Counted:
    """A row's run, which can be interrupted."""

    __name__ = "counted"

    def __init__(self):
        self.calls, self.n_allowed = [], np.inf

    def __call__(self, contender, problem, budget, seed):
        if len(self.calls) >= self.n_allowed:
            raise KeyboardInterrupt
        self.calls.append((str(contender), problem, seed))
        return 1.0 if contender == "peer" else 0.01


@pytest.fixture
def small(monkeypatch, tmp_path):
    """A scorecard of two rows, of which one is timed, and a manual that has an outdated table."""
    run = Counted()
    plain = ROWS["rough"]._replace(
        run=run, problems=["a", "b", "c"], peers=["peer"], n_seeds=4, quick=Sample(3, 2)
    )
    rows = {"plain": plain, "timed": plain._replace(measure=measures.TIME, is_timed=True)}
    head = re.search(r"\| row \| measure .*\n.*\n", publish.PAGE.read_text("utf-8"))[0]
    page = tmp_path / "benchmarks.md"
    page.write_text(f"Before.\n\n{head}| `timed` | old |\n| `gone` | old |\n\nAfter.\n", "utf-8")
    monkeypatch.setattr(publish, "PAGE", page)
    for module in (scorecard, publish):
        monkeypatch.setattr(module, "ROWS", rows)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return run


def exit_status(main, line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def test_a_stopped_call_goes_on_and_makes_no_run_twice_unless_it_is_timed(small):
    assert exit_status(scorecard.main, "--jobs 1 --quick --rows plain") == 0
    assert len(small.calls) == 4
    small.n_allowed = 10
    assert exit_status(scorecard.main, "--jobs 1") == 130
    small.n_allowed = np.inf
    assert exit_status(scorecard.main, "--jobs 1") == 0
    assert (len(small.calls), len(set(small.calls[:24]))) == (48, 24)
    assert exit_status(scorecard.main, "--jobs 1") == 0
    assert len(small.calls) == 48 + 24


def test_the_manuals_table_is_written_from_stored_runs_as_the_scorecard_prints_it(small, capsys):
    exit_status(scorecard.main, "--jobs 1")
    printed = re.findall(
        r"^\| (?:plain|timed) .*", re.sub(" +", " ", capsys.readouterr().out), re.M
    )
    exit_status(scorecard.main, "--jobs 1 --against without=scan --quick")
    small.n_allowed = 0
    assert exit_status(publish.main, "") == 0
    before, table, after = publish.PAGE.read_text("utf-8").split("\n\n")
    assert table.replace("`", "").splitlines()[2:] == printed
    assert (before, len(printed), after) == ("Before.", 2, "After.\n")
    assert "| 0.01 | " in printed[0]


def test_no_table_is_written_from_a_part_of_the_runs_but_some_rows_may_be(small, capsys):
    before = publish.PAGE.read_text("utf-8")
    exit_status(scorecard.main, "--jobs 1 --quick")
    exit_status(scorecard.main, "--jobs 1 --rows plain --no-peers")
    assert exit_status(publish.main, "") == exit_status(publish.main, "without=scan") == 2
    assert "plain lacks 10 runs of peer" in capsys.readouterr().err
    assert publish.PAGE.read_text("utf-8") == before
    exit_status(scorecard.main, "--jobs 1 --rows plain")
    assert exit_status(publish.main, "--rows plain") == 0
    lines = re.findall(r"^\| `(\w+)` \| (\w+)", publish.PAGE.read_text("utf-8"), re.M)
    assert lines == [("plain", "error"), ("timed", "old")]


def test_the_manual_has_the_figures_of_each_row_and_of_no_other():
    text = publish.PAGE.read_text("utf-8")
    assert publish.with_the_lines(text, {}) == text
    assert re.findall(r"^\| `(\S+)` \| [^|]+ [↑↓] \|", text, re.M) == list(ROWS)


@pytest.fixture
def repository(tmp_path):
    """A repository with one commit of what the scorecard needs."""
    folder = tmp_path / "repository"
    for name in (*FOLDERS, "adapters/bfo_lab", "tests"):
        ignored = shutil.ignore_patterns("__pycache__", "fixtures")
        shutil.copytree(ROOT / name, folder / name, ignore=ignored)
    commit_everything(folder)
    return folder


@pytest.fixture
def run_in(repository, tmp_path, monkeypatch):
    """Runs the command there on a few constrained problems; gives its status and the row."""
    monkeypatch.setenv("PYTHONPATH", str(repository / "adapters"))
    monkeypatch.setenv("PYTHONPATH", str(repository), prepend=":")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def run(*arguments):
        command = [sys.executable, "tests/benchmarks/scorecard.py", *arguments, "--no-peers"]
        command += ["--rows", "constraints", "--problems", "g13", "g14", "--seeds", "4"]
        ended = subprocess.run(command, cwd=repository, capture_output=True, encoding="utf-8")
        (line,) = re.findall(r"^\| constraints .*", ended.stdout, re.M) or [ended.stderr]
        return ended.returncode, line

    return run


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def n_cached(tmp_path):
    (file,) = tmp_path.rglob("constraints.jsonl")
    return len(file.read_text().splitlines())


@pytest.mark.slow
def test_a_commit_is_run_from_its_own_code_and_an_edit_to_the_checkout_is_seen(
    run_in, repository, tmp_path
):
    edit(repository / "bfo_plugins" / "__init__.py", "__all__ =", "# A comment.\n__all__ =")
    status, line = run_in("--against", "HEAD")
    assert (status, "0 of 8" in line, n_cached(tmp_path)) == (0, True, 16)

    default = '"local_search": "portfolio",'
    edit(repository / "bfo_plugins" / "forager" / "__init__.py", default, "")
    status, line = run_in("--against", "HEAD")
    assert (status, "| worse" in line) == (1, True)
    assert n_cached(tmp_path) == 24  # the commit's runs were reused

    for other in ("support.py", "benchmarks/work/claims/noise.py", "benchmarks/work/bbob.py"):
        edit(repository / "tests" / other, "\nfrom ", "\n# Other rows' code.\nfrom ")
    status, line = run_in("HEAD", "--against", "checkout")
    assert (status, "| better" in line, n_cached(tmp_path)) == (0, True, 24)

    edit(repository / "tests" / "benchmarks" / "work" / "constraints.py", "= 1e-4", "= 1e9")
    assert (run_in("--against", "HEAD")[0], n_cached(tmp_path)) == (0, 40)


@pytest.mark.slow
def test_a_variant_stands_for_either_side(run_in):
    status, line = run_in("without=sqp", "--against", "HEAD")
    assert (status, "| worse" in line) == (1, True)
    status, line = run_in("--against", "HEAD,without=sqp")
    assert (status, "| better" in line) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--against no-such-commit", "neither a commit nor a setting"),
        ("--against without=sqq", "sqp"),
        ("--against checkout --rows fit", "invalid choice"),
        ("--against checkout --rows constraints --problems g6", "no problem 'g6', only g01"),
        ("--against seed=3", "its own seed"),
        ("--against checkout --seeds 0", "--seeds must be"),
    ],
)
def test_a_mistake_is_named_and_is_not_taken_for_a_loss(arguments, cause, tmp_path, capsys):
    with pytest.raises(SystemExit) as caught:
        scorecard.main([*arguments.split(), "--cache", str(tmp_path)])
    assert caught.value.code == 2
    assert cause in capsys.readouterr().err


MINE = """
import bfo_plugins

class Broken(bfo_plugins.toolkit.LocalSearch):
    def search(self, start, space, rng):
        yield start.positoin
"""


def test_an_error_in_a_run_is_named_and_is_not_taken_for_a_loss(tmp_path, capsys):
    (tmp_path / "broken_search.py").write_text(MINE)
    candidate = f"plugins={tmp_path / 'broken_search.py'}:Broken"
    common = ["--rows", "constraints", "--problems", "g07", "--no-peers", "--cache", str(tmp_path)]
    assert scorecard.main([candidate, "--against", "checkout", "--jobs", "1", *common]) == 2
    out, err = capsys.readouterr()
    assert "| failed" in out
    assert re.search("failed on g07, seed 101.*positoin", err)
    with pytest.raises(SystemExit):
        scorecard.main(["--against", f"HEAD,{candidate}", *common])
    assert "only with the checkout" in capsys.readouterr().err


def the_seed(contender, problem, budget, seed):
    return np.nan if problem == "broken" else seed


def test_contenders_share_their_seeds_and_problems_do_not():
    row = ROWS["rough"]._replace(run=the_seed, problems=["one", "other"])
    outcomes = outcomes_of(row, ["a", "b"], [1, 2], None, n_jobs=1, progress=False)
    assert outcomes["one"][0] == outcomes["one"][1]
    assert len({*outcomes["one"][0], *outcomes["other"][0]}) == 4
    with pytest.raises(RuntimeError, match="NaN"):
        outcomes_of(row._replace(problems=["broken"]), ["a"], [1], None, n_jobs=1, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ROWS)
def test_every_row_runs_with_each_of_its_peers(name, tmp_path):
    for package in ("ioh", "cma", "minionpy", "cocoex", "optiprofiler", "pybobyqa"):
        pytest.importorskip(package, reason='needs pip install -e ".[benchmark]"')
    problems = list(ROWS[name].problems)
    sample = {problems[0], problems[len(problems) // 2], problems[-1]}
    if name in ("claims", "calibration"):  # each has code of its own
        sample = problems
    row = ROWS[name].with_installed_peers()
    row = row._replace(problems=sample, budget=min(row.budget // 4, 150))
    contenders = [side_of("surrogate_evals=10", tmp_path), *row.peers]
    for runs in outcomes_of(row, contenders, [1], None, n_jobs=1, progress=False).values():
        scores = row.measure.scores(runs)
        assert scores.shape == (len(contenders), 1)
        assert np.isfinite(scores).all()


def test_the_manual_gives_each_rows_budget_and_seeds():
    text = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    for name, row in ROWS.items():
        budget = f"{row.budget:,}" if row.budget else "various"
        assert re.search(rf"^\| `{name}` .* {budget} \| {row.n_seeds} \|$", text, re.M), name


def test_the_manual_names_each_rows_peers():
    text = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(\S+)` .* \| ([^|]+) \| [\w,]+ \| \d+ \|$", text, re.M))
    for name, row in ROWS.items():
        assert set(listed[name].split("; ")) == set(row.peers or ["none"]), name
