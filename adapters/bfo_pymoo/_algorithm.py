"""``BFO``: the engine behind pymoo's ``Algorithm`` interface."""

import math
import warnings
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.util.misc import termination_from_tuple

from bfo_plugins import Batch, Engine, Recipe, Space
from bfo_plugins._checks import MAX_COLONY, whole
from bfo_plugins._minimize import default_budget, outcome
from bfo_plugins._recipe import DEFAULT_PRESET
from bfo_plugins._space import Array
from bfo_pymoo._base import LazyAlgorithm
from bfo_pymoo._output import ColonyOutput
from bfo_pymoo._records import Record, Records
from bfo_pymoo._termination import DefaultTermination, evaluation_limit, spent_share
from bfo_pymoo._variables import Variables

TICKET = "bfo_ticket"


class BFO(LazyAlgorithm):
    """Bacterial Foraging Optimization.

    One generation is one chemotactic step of the whole colony, with the local search, reproduction
    and dispersal that follow it. ``next`` runs one; ``ask`` gives one of its batches.

    Args:
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        sampling: the first colony: a pymoo operator, an array, or a population. Individuals that
            are already evaluated are not evaluated again.
        x0: a point, or several, to evaluate first.
        repair: a pymoo ``Repair``, applied to every point before it is evaluated.
        batch_size: evaluate exactly this many points at a time, to keep that many workers busy.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``.

    The other arguments are those of every pymoo algorithm.

    Attributes:
        engine: the run's ``bfo_plugins.Engine``, from ``setup`` on.
    """

    engine: Engine
    termination: Any
    archive: Any

    def __init__(
        self,
        preset: Any = DEFAULT_PRESET,
        *,
        sampling: Any = None,
        x0: Any = None,
        repair: Any = None,
        batch_size: int | None = None,
        termination: Any = None,
        output: Any = None,
        display: Any = None,
        callback: Any = None,
        archive: Any = None,
        return_least_infeasible: bool = False,
        save_history: bool = False,
        verbose: bool = False,
        seed: int | None = None,
        evaluator: Evaluator | None = None,
        **options: Any,
    ) -> None:
        super().__init__(
            termination=termination,
            output=output or ColonyOutput(),
            display=display,
            callback=callback,
            archive=archive,
            return_least_infeasible=return_least_infeasible,
            save_history=save_history,
            verbose=verbose,
            seed=seed,
            evaluator=evaluator,
        )
        self.recipe = Recipe.of(preset, options, BFO)
        self.sampling, self.x0, self.repair = sampling, x0, repair
        self.batch_size = batch_size
        if batch_size is not None:
            self.batch_size = whole("batch_size", batch_size, 1, MAX_COLONY)

    def setup(
        self, problem: Problem, verbose: bool = False, progress: bool = False, **arguments: Any
    ) -> "BFO":
        """Check the problem and start a new run on it."""
        self._variables = variables = Variables(problem)
        self._asked: dict[int, Array] = {}
        self._generations_seen = self._n_reports = 0
        self.start_time = None
        space = Space(variables.bounds, variables.integrality, variables.categorical)
        self.pop_size = self.recipe.colony_size(space.dim)
        if arguments.get("termination") is None:
            default = DefaultTermination(default_budget(space.n_var))
            arguments["termination"] = self.termination or default
        super().setup(problem, verbose=verbose or self.verbose, progress=progress, **arguments)
        fresh, evaluated = self._starting_points(space)
        self.engine = Engine(
            variables.bounds,
            self.recipe,
            seed=self.random_state,
            x0=fresh,
            integrality=variables.integrality,
            categorical=variables.categorical,
            n_ineq=problem.n_ieq_constr,
            n_eq=problem.n_eq_constr,
            progress=0.0,
        )
        self._records = Records(variables, self.engine)
        self._adopt(evaluated)
        return self

    def has_next(self) -> bool:
        if isinstance(self.termination, tuple):  # a new budget for a checkpoint
            self.termination = termination_from_tuple(self.termination)
        return super().has_next()

    def next(self) -> None:
        """Run one generation. After an exception, calling it again goes on from the same place."""
        n_reports = self._n_reports
        try:
            while self._n_reports == n_reports:
                batch = self._ask()
                if len(batch.x):
                    self._evaluate(batch)
                else:
                    self._end_generation()
        except BaseException as error:
            if self.start_time is not None:
                vars(error)["bfo_result"] = self._result()
            raise
        if self.termination.has_terminated():
            self.finalize()

    def infill(self) -> Population:
        """The next batch to evaluate. Asked again before ``tell``, it gives further points."""
        batch = self._ask()
        population, x = self._population(batch)
        self._asked.update(zip(batch.tickets.tolist(), x, strict=True))
        return population

    def advance(self, infills: Any = None, **unused: Any) -> Any:
        """Take evaluated individuals, in any order. Those that were not asked for are adopted."""
        self._begin_batch()
        infills = Population(infills) if isinstance(infills, Individual | list) else infills
        if infills is not None and len(infills):
            x = self._variables.from_pymoo(infills)
            tickets = self._recognise(infills, x)
            ours = tickets >= 0
            self._adopt(infills[~ours])
            if ours.any():
                values, tickets = self._values(infills[ours]), tickets[ours]
                asked = np.array([self._asked.pop(ticket) for ticket in tickets.tolist()])
                # An objective gets an individual's own dictionary, and may have written into it.
                x = asked if self._variables.named else x[ours]
                self._tell(Record(tickets, x, infills[ours], self.n_gen), values, moved=True)
        if not self.termination.has_terminated():
            return self.opt
        self.finalize()
        return self.result()

    def result(self) -> Result:
        if self.engine.best is None and self.engine.n_evals:
            warnings.warn(outcome(None), stacklevel=2)
        return self._result()

    def look(self, name: str) -> Population | None:
        if not hasattr(self, "_records") or not self.engine.run.n_evals:
            return None
        run, best = self.engine.run, self.engine.best
        if name == "opt":
            if best is None:  # pymoo's displays and terminations need somebody to look at
                nobody = self._records.latest_generation()[0].X
                return Population(
                    [Individual(X=nobody, F=np.full(1, np.inf), CV=np.full(1, np.inf))]
                )
            return self._records.population(run.best).set("CV", np.full((1, 1), best.violation))
        if name == "pop" and len(run.colony):
            return self._records.population(run.colony)
        return self._records.latest_generation()

    def _result(self) -> Result:
        result, best = super().result(), self.engine.best
        if best is None:
            result.opt = result.X = result.F = result.CV = result.G = result.H = None
        result.success, result.message = best is not None and not best.violation, outcome(best)
        result.algorithm = self
        return result

    def _starting_points(self, space: Space) -> tuple[Array, Population]:
        """The points to evaluate first, and the individuals that are evaluated already."""
        fresh = [np.empty((0, space.n_var))]
        evaluated: list[Individual] = []
        for name, given in (("x0", self.x0), ("sampling", self.sampling)):
            if callable(given):
                n = max(self.pop_size - len(evaluated) - sum(map(len, fresh)), 1)
                drawn = given(self.problem, n, random_state=self.random_state, algorithm=self)
                fresh.append(space.legal(self._variables.from_pymoo(drawn)))
                continue
            given = Population(given) if isinstance(given, Individual) else given
            if isinstance(given, Population):
                done = np.array([_has_value(individual) for individual in given], dtype=bool)
                evaluated += list(given[done])
                given = given[~done] if not done.all() else None
            if given is not None:
                fresh.append(space.rows(name, self._variables.from_pymoo(given)))
        return np.concatenate(fresh), Population(evaluated)

    def _ask(self) -> Batch:
        self._begin_batch()
        engine, limit = self.engine, evaluation_limit(self.termination)
        elsewhere = self.evaluator.n_eval - engine.n_evals - len(self._asked)
        engine.max_evals = math.ceil(limit) - max(elsewhere, 0) if limit < math.inf else None
        self._note_progress()
        return engine.ask(self.batch_size)

    def _evaluate(self, batch: Batch) -> None:
        evaluator, x = self.evaluator, batch.x
        nobody_looks = type(evaluator) is Evaluator and not evaluator.callback
        try:
            if nobody_looks and self.repair is None and self.archive is None:
                out = self.problem.evaluate(
                    self._variables.to_pymoo(x),
                    return_values_of=evaluator.evaluate_values_of,
                    return_as_dictionary=True,
                    algorithm=self,
                )
                evaluator.n_eval += len(x)
                values = [out["F"], out.get("G"), out.get("H")]
            else:
                out, x = self._population(batch)
                evaluator.eval(self.problem, out, algorithm=self)
                out.set("X", self._variables.to_pymoo(x))  # whatever the objective did to it
                values = self._values(out)
        except BaseException:
            self.engine.put_back(batch.tickets)
            raise
        self._tell(Record(batch.tickets, x, out, self.n_gen), values, moved=self.repair is not None)

    def _population(self, batch: Batch) -> tuple[Population, Array]:
        """The batch as repaired individuals, and as rows."""
        x, variables = batch.x, self._variables
        population = Population.new(X=variables.to_pymoo(x))
        if self.repair is not None and len(x):
            repaired = self.repair(self.problem, population, random_state=self.random_state)
            x = self.engine.run.space.legal(variables.from_pymoo(repaired))
            population.set("X", variables.to_pymoo(x))
        population.set(TICKET, batch.tickets, "n_gen", self.n_gen, "n_iter", self.n_gen)
        return population, x

    def _recognise(self, infills: Population, x: Array) -> Array:
        """The ticket of each individual, by its mark or else its X; -1 if it was not asked for."""
        tickets, owed = np.full(len(x), -1), dict(self._asked)
        for row, individual in enumerate(infills):
            ticket = individual.get(TICKET)
            if ticket not in owed:
                ticket = next((t for t, asked in owed.items() if (asked == x[row]).all()), None)
            if ticket is not None:
                tickets[row] = ticket
                del owed[ticket]
        return tickets

    def _values(self, population: Population) -> list[Any]:
        """F, G and H as arrays, with NaN for None."""
        widths = {"F": 1, "G": self.problem.n_ieq_constr, "H": self.problem.n_eq_constr}
        tables = {key: np.full((len(population), width), np.nan) for key, width in widths.items()}
        for key, table in tables.items():
            for row, individual in enumerate(population if widths[key] else ()):
                value = individual.get(key)
                if value is not None and np.size(value):
                    table[row] = value
                elif value is not None and (key == "F" or tables["F"][row, 0] < np.inf):
                    raise ValueError(f"An individual has no {key}: evaluate it before telling it")
        return list(tables.values())

    def _adopt(self, population: Population) -> None:
        if len(population):
            x = self._variables.from_pymoo(population)
            tickets = self.engine.adopt(x, *self._values(population))
            self._keep(Record(tickets, x, population, self.n_gen or 1))

    def _keep(self, record: Record) -> None:
        self._records.add(record)
        self._views.clear()
        if self.archive is not None:
            usable = [
                all(np.all(one.get(key) < np.inf) for key in ("F", "CV")) for one in record.out
            ]
            self.archive = self.archive.add(record.out[usable])

    def _tell(self, record: Record, values: list[Any], *, moved: bool) -> None:
        engine = self.engine
        # Somebody who evaluates elsewhere does not pass through our evaluator.
        self.evaluator.n_eval = max(self.evaluator.n_eval, engine.n_evals + len(record.x))
        spent = self._note_progress()
        engine.tell(record.tickets, *values, x=record.x if moved else None)
        self._keep(record)
        self.is_initialized = True
        ended = engine.run.n_generations > self._generations_seen
        if ended or spent or self.termination.force_termination:
            self._generations_seen = engine.run.n_generations
            if self.save_history:
                self._records.forget_before(self.n_gen)
            self._end_generation()

    def _note_progress(self) -> bool:
        """Pass the termination's progress to the schedules; True if its budget is gone."""
        share = spent_share(self.termination, self)
        self.engine.progress = self.termination.perc if share is None else share
        return share is not None and share >= 1


def _has_value(individual: Individual) -> bool:
    return individual.F is not None and np.size(individual.F) > 0
