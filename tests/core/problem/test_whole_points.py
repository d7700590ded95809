"""Linear rules on whole numbers are refused only if nothing keeps them."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

from bfo_plugins import Integer, LinearRule, Real, suggest
from bfo_plugins._problem import linear_rules
from bfo_plugins.models.lattice import reducing_matrix

COEFFICIENTS = {
    "small": lambda rng, n: rng.integers(2, 1000, n),
    "large": lambda rng, n: rng.integers(10**5, 10**8, n),
    "unlike": lambda rng, n: np.append(10 ** rng.integers(6, 12), rng.integers(2, 9, n - 1)),
    "nearly equal": lambda rng, n: 10 ** rng.integers(5, 12) + rng.integers(1, 30, n),
    "of both signs": lambda rng, n: rng.integers(-(10**7), 10**7, n),
}


def designs_within(coefficients, lower, upper, highest, n=1):
    variables = {f"x{i}": Integer(0, highest) for i in range(len(coefficients))}
    rule = LinearRule(dict(zip(variables, coefficients.tolist(), strict=True)), lower, upper)
    return [list(design.values()) for design in suggest(variables, rules=[rule], n=n, seed=1)]


@pytest.mark.parametrize("kind", COEFFICIENTS)
@pytest.mark.parametrize("room", [0, 1, None])
def test_a_rule_is_refused_just_if_trying_every_design_finds_none(kind, room):
    rng = np.random.default_rng(1)
    everything = np.array(list(itertools.product(range(6), repeat=4)))
    for offset in (0, 0, 0, 1, 3, -5):
        coefficients = COEFFICIENTS[kind](rng, 4)
        totals = everything @ coefficients
        upper = int(totals.min() if room is None else rng.choice(totals)) + offset
        lower = None if room is None else upper - room
        is_kept = (totals <= upper) & (room is None or totals >= lower)
        if is_kept.any():
            assert designs_within(coefficients, lower, upper, 5)[0] in everything[is_kept].tolist()
        else:
            with pytest.raises(ValueError, match="No design can keep"):
                designs_within(coefficients, lower, upper, 5)


@pytest.mark.parametrize("kind", COEFFICIENTS)
@pytest.mark.parametrize("n", [12, 60])
def test_a_total_over_many_variables_is_met_in_several_ways(kind, n):
    rng = np.random.default_rng(2)
    coefficients = COEFFICIENTS[kind](rng, n)
    total = int(coefficients @ rng.integers(0, 11, n))
    assert (designs_within(coefficients, total, total, 10, n=3) @ coefficients == total).all()


@pytest.mark.parametrize("n", [3, 50])
def test_even_coefficients_are_known_never_to_give_an_odd_total(n):
    with pytest.raises(ValueError, match="No design can keep"):
        designs_within(2 * np.arange(2, n + 2), 307, 307, 30)


@pytest.mark.parametrize("size", [10**12, 10**14])
def test_a_total_of_huge_terms_is_not_missed_by_one(size):
    coefficients, total = np.array([size, size + 1, 1]), 5 * size + 4
    assert (designs_within(coefficients, total, total, 9, n=2) @ coefficients == total).all()


def test_two_totals_with_a_single_solution_are_met():
    rows = [[-97493.78, 33150.43, 62016.84, 98306.75], [-8599.82, 51340.61, -59097.9, 97774.04]]
    totals = np.dot(rows, [87, 397, 260, 291])
    rules = [
        LinearRule(dict(zip("abcd", row, strict=True)), total, total)
        for row, total in zip(rows, totals, strict=True)
    ]
    (design,) = suggest(dict.fromkeys("abcd", Integer(0, 1000)), rules=rules)
    assert list(design.values()) == [87, 397, 260, 291]


def test_prices_in_cents_add_up_beside_a_rule_with_a_real_variable():
    variables = {"a": Integer(0, 50), "b": Integer(0, 50), "c": Integer(0, 50), "r": Real(0, 1)}
    total = 7 * 19999.99 + 11 * 20000.49 + 13 * 0.35
    rules = [
        LinearRule({"a": 19999.99, "b": 20000.49, "c": 0.35}, total, total),
        LinearRule({"c": 1, "r": 1}, 13.25, 13.5),
    ]
    (design,) = suggest(variables, rules=rules, seed=1)
    assert (design["a"], design["b"], design["c"]) == (7, 11, 13)


def test_a_solvers_limit_is_no_proof_and_a_guess_stands_in(monkeypatch):
    monkeypatch.setattr(linear_rules, "FOR_THE_FIRST", linear_rules.SolverLimits(1, 0.0))
    monkeypatch.setattr(linear_rules, "FOR_A_MOVE", linear_rules.SolverLimits(1, 0.0))
    rng = np.random.default_rng(3)
    coefficients, known = rng.integers(100, 1000, 12), rng.integers(0, 2, 12)
    names = [f"x{i}" for i in range(12)]
    total = int(coefficients @ known)
    rules = [LinearRule(dict(zip(names, coefficients.tolist(), strict=True)), total, total)]
    with pytest.raises(ValueError, match="there may be some"):
        suggest(dict.fromkeys(names, Integer(0, 1)), rules=rules)
    guessed = {name: Integer(0, 1, guess=int(k)) for name, k in zip(names, known, strict=True)}
    assert list(suggest(guessed, rules=rules)[0].values()) == known.tolist()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it prints through the C library")
def test_what_the_solver_prints_stays_off_standard_output():
    program = """
import ctypes
from bfo_plugins import Integer, LinearRule, suggest
from bfo_plugins._problem import whole_points
solve = whole_points.milp
def chatty(*arguments, **options):
    ctypes.CDLL(None).puts(b"chatter")
    print("Python's")
    return solve(*arguments, **options)
whole_points.milp = chatty
variables = dict.fromkeys("abc", Integer(0, 19))
suggest(variables, n=6, rules=[LinearRule({"a": 37, "b": 53, "c": 71}, 974, 974)])
ctypes.CDLL(None).puts(b"C's")
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert set(printed.splitlines()) == {"Python's", "C's"}


def test_a_reduced_basis_spans_the_same_lattice_with_short_vectors():
    basis = np.array([[1.0, -1, 3], [1, 0, 5], [1, 2, 6]])
    unimodular = reducing_matrix(basis)
    assert abs(np.linalg.det(unimodular)) == pytest.approx(1)
    assert sorted(((basis @ unimodular) ** 2).sum(axis=0)) == [1, 2, 5]
