"""The next experiments, from a table as people keep one."""

import warnings
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeWarning

from bfo_plugins import Choice, Integer, LinearRule, Real, optimize, suggest

VARIABLES = {
    "heat": Real(20, 120, step=5),
    "pH": (4, 9),
    "washes": Integer(0, 4),
    "base": Choice(["KOH", "NaOH", "none"]),
    "volume": 10,
}


def experiment(design):
    distance = ((design["heat"] - 80) / 40) ** 2 + ((design["pH"] - 7) / 3) ** 2
    return 80 * np.exp(-distance) + 9 * (design["base"] == "NaOH") + design["washes"]


def next_of(table, n=4, **options):
    return suggest(VARIABLES, table, n, maximize="yield", **{"seed": 1} | options)


@pytest.fixture(scope="module")
def rows():
    designs = [design | {"pH": round(design["pH"], 2)} for design in next_of(None, 14)]
    designs[0] |= {"heat": 120.0, "base": "KOH"}
    return [design | {"yield": round(experiment(design), 1)} for design in designs]


def test_the_same_table_and_seed_give_the_same_batch_and_a_longer_table_another(rows):
    for table in ([], rows):
        batch = next_of(table)
        assert next_of(table) == batch != next_of(table, seed=2)
        assert len(set(map(str, batch))) == 4
        assert not [design for design in next_of(table + batch) if design in batch]


def test_a_campaign_finds_the_best():
    table = []
    for _ in range(7):
        table += [design | {"yield": experiment(design)} for design in next_of(table, 6)]
    assert max(row["yield"] for row in table) > 92  # of 93


def test_a_limit_is_followed():
    table, variables = [], dict.fromkeys("abc", (0, 1))
    for _ in range(8):
        for design in suggest(variables, table, 5, minimize="f", limits={"g": (1.5, None)}, seed=1):
            x = np.array(list(design.values()))
            table.append(design | {"f": x @ x, "g": x.sum()})
    assert min(row["f"] for row in table if row["g"] >= 1.5) == pytest.approx(0.75, abs=0.03)


def test_several_objectives_and_a_guess():
    variables, table = {"a": Real(0, None, guess=2), "b": (0, 1)}, []
    for _ in range(3):
        for design in suggest(variables, table, 3, minimize="cost", maximize="gain", seed=1):
            table.append(design | {"cost": design["a"] + design["b"], "gain": design["a"] ** 0.5})
    assert (table[0]["a"], len({(row["a"], row["b"]) for row in table})) == (2, 9)


def test_a_guess_that_was_written_down_rounded_is_not_suggested_again():
    variables = {"c": Real(0.001, 0.1, log=True, guess=0.01), "k": Real(1, 10, log=True)}
    assert suggest(variables, seed=1) == [{"c": 0.01, "k": pytest.approx(3.1623, abs=1e-4)}]
    for result in (None, 5):
        assert suggest(variables, [{"c": 0.01, "k": 3.16, "f": result}], seed=1)[0]["c"] != 0.01


def saved(frame, **options):
    return pd.read_csv(StringIO(frame.to_csv(index=False)), **options)


def with_empty_rows(frame):
    spaced = frame.set_index(np.arange(len(frame)) * 2).reindex(range(2 * len(frame)))
    return spaced.assign(note=["checked"] * len(spaced))


FORMS = {
    "frame": lambda frame: frame,
    "array": lambda frame: frame.to_records(index=False),
    "other columns": lambda frame: frame.assign(who="me", run=range(len(frame)), note="3,5"),
    "other order": lambda frame: frame[list(frame)[::-1]],
    "no fixed column": lambda frame: frame.drop(columns="volume"),
    "titles": lambda frame: frame.rename(columns=lambda title: f"\ufeff {title.upper()}\xa0"),
    "labels": lambda frame: frame.assign(base=" " + frame["base"].str.swapcase() + " "),
    "floats": lambda frame: frame.astype({"washes": float, "volume": float}),
    "text": lambda frame: saved(frame, dtype=str),
    "empty rows": with_empty_rows,
    "empty texts": lambda frame: saved(with_empty_rows(frame), keep_default_na=False),
    "nullable": lambda frame: with_empty_rows(frame).convert_dtypes(),
    "index": lambda frame: frame.set_index("base"),
    "a little outside": lambda frame: frame.replace({"heat": {120.0: 126.0}}),
    "between steps": lambda frame: frame.assign(heat=frame["heat"] - 1.5),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_a_table_does_not_matter(form, rows):
    with warnings.catch_warnings():
        warnings.simplefilter("error", OptimizeWarning)
        assert next_of(FORMS[form](pd.DataFrame(rows))) == next_of(rows)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("yield", "3,5", "'3,5' is ambiguous"),
        ("yield", "n/a", "'n/a' is not a number.*\"failed\""),
        ("yield", "85%", "not a number"),
        ("pH", "1,000", "ambiguous"),
        ("pH", "1_0", "not a number"),
        ("pH", None, "the empty cell needs a value"),
        ("pH", np.inf, "not finite"),
        ("washes", 1.5, "not a whole number"),
        ("base", "LiOH", "none of the labels 'KOH', 'NaOH'"),
    ],
)
def test_what_could_be_misread_is_an_error_with_its_row_and_column(column, cell, cause, rows):
    table = [*rows[:5], rows[5] | {column: cell}]
    for form in (table, pd.DataFrame(table)):
        with pytest.raises(ValueError, match=f"In row 5 .*, column '{column}', .*{cause}"):
            next_of(form)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frame: frame.rename(columns={"yield": "yeild"}), "'yield'. Did you mean 'yeild'"),
        (lambda frame: frame.drop(columns="pH"), "lacks a column.*'pH'"),
        (lambda frame: frame.rename(columns={"pH": "ph"}).assign(PH=7), "'ph' and 'PH' both mean"),
        (lambda frame: pd.concat([frame, frame["yield"]], axis=1), "both mean 'yield'"),
        (lambda frame: frame.to_dict("list"), "must be a pandas DataFrame"),
    ],
)
def test_a_column_that_is_missing_or_there_twice_is_named(change, cause, rows):
    with pytest.raises((TypeError, ValueError), match=cause):
        next_of(change(pd.DataFrame(rows)))


def test_names_and_labels_that_differ_only_in_case_are_told_apart():
    variables = {"T": Integer(0, 1), "t": Choice(["Co", "CO"])}
    table = [{"t": "Co", "T": 0}, {"t": "CO", "T": 0}, {"t": " CO", "T": 1}]
    assert suggest(variables, table) == [{"T": 1, "t": "Co"}]
    with pytest.raises(ValueError, match="could be any of 'Co', 'CO'"):
        suggest(variables, [{"T": 0, "t": "co"}])


def test_long_numbers_are_not_taken_for_each_other():
    with pytest.raises(ValueError, match="none of the labels"):
        suggest({"part": Choice([47110001, 5])}, [{"part": 47110002}])


@pytest.mark.parametrize(
    "labels", [[0.1, 0.25, 1], [True, False], ["None", "salt"], [None, "1"], [np.sin, np.cos]]
)
def test_labels_survive_a_csv_file(labels):
    variables = {"a": Choice(labels), "b": Integer(0, 1)}
    designs = suggest(variables, n=2 * len(labels), seed=1)
    assert suggest(variables, saved(pd.DataFrame(designs[1:]))) == designs[:1]


@pytest.mark.parametrize("change", [{"heat": 200}, {"volume": 20}])
def test_a_row_of_another_problem_is_left_out_with_a_warning(change, rows):
    with pytest.warns(OptimizeWarning, match="1 of the table's 15 rows are left out: row 14"):
        batch = next_of([*rows, rows[0] | change | {"yield": 1e6}])
    with pytest.warns(OptimizeWarning):
        assert batch == next_of([*rows, rows[0] | change | {"yield": -1e6}])


LINE = {"a": Real(0, 1, step=0.02)}
SLOPE = [{"a": a, "f": -a} for a in np.arange(0, 0.7, 0.06).round(2)]
BEYOND = (0.8, 0.86, 0.92, 0.96, 1.0)


@pytest.mark.parametrize("mark", [{"f": " Failed"}, {"f": None, "status": "timeout: over 1 s"}])
def test_a_failed_row_repels_and_one_under_way_does_not(mark):
    def suggested(cells):
        table = SLOPE + [{"a": a} | cells for a in BEYOND]
        return suggest(LINE, table, seed=1)[0]["a"]

    assert suggested(mark) < 0.8 < suggested({"f": None})


def test_the_failures_in_a_history_are_not_taken_to_be_under_way():
    history = optimize(
        lambda d: None if d["a"] > 0.7 else -d["a"], LINE, max_evals=25, seed=1
    ).history
    assert suggest(LINE, saved(pd.DataFrame(history)), seed=1)[0]["a"] < 0.85


def test_a_small_space_is_used_up_and_only_noise_allows_a_repeat():
    variables = {"a": Integer(0, 5)}
    table = [{"a": a, "f": (a - 2) ** 2} for a in range(4)] + [{"a": 4}]
    with pytest.warns(OptimizeWarning, match="Only 1 designs"):
        assert suggest(variables, table, 3, seed=1) == [{"a": 5}]
    table.append({"a": 2, "f": 0.4})
    values = [design["a"] for design in suggest(variables, table, 3, seed=1)]
    assert (len(set(values)), 4 in values) == (3, False)
    with pytest.warns(OptimizeWarning, match="Only 1 designs"):
        suggest(variables, table, 3, seed=1, noisy=False)


def test_repeated_rows_count_by_their_mean_and_not_by_the_luckiest():
    table = [{"a": a, "f": abs(a - 0.2)} for a in np.linspace(0, 1, 11).round(1)] * 2
    table += [{"a": 0.8, "f": f} for f in (-0.3, 1.5, 0.6, 0.6, 0.6, 0.6)]
    assert suggest(LINE, table, seed=1)[0]["a"] < 0.45


def test_a_mixture_that_is_a_little_off_its_total_is_used():
    variables, rule = dict.fromkeys("abc", (0, 100)), LinearRule(dict.fromkeys("abc", 1), 100, 100)
    table = [{"a": 33.3, "b": 33.3, "c": 33.3, "f": 1}, {"a": 50.1, "b": 50, "c": 0, "f": 2}]
    with warnings.catch_warnings():
        warnings.simplefilter("error", OptimizeWarning)
        designs = suggest(variables, table, 15, rules=rule, seed=1)
    assert [sum(design.values()) for design in designs] == pytest.approx([100] * 15)


def test_a_long_table_and_another_preset(rows):
    assert len(next_of(rows * 40)) == len(next_of(rows, preset="bfols")) == 4
