"""``BFO``: the engine behind pymoo's ``Algorithm`` interface."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.misc import termination_from_tuple

from bfo_plugins import Batch, Best, Engine, Points, Preset, Recipe, Space
from bfo_plugins.toolkit import Array, default_budget, real_values, whole
from bfo_pymoo import _checkpoint, _repair
from bfo_pymoo._base import LazyAlgorithm
from bfo_pymoo._evaluation import evaluate
from bfo_pymoo._output import ColonyOutput
from bfo_pymoo._records import Record, Records, differences
from bfo_pymoo._start import ADVICE, has_value, refuse_late_settings, sampled_kind, starting_points
from bfo_pymoo._termination import DefaultTermination, evaluation_limit, is_on_target, spent_share
from bfo_pymoo._variables import Variables

TICKET = "bfo_ticket"


class BFO(LazyAlgorithm):
    """Bacterial Foraging Optimization, for 1 to 10 objectives.

    One generation is one chemotactic step of the whole colony, with the searches, reproduction and
    dispersal that follow it. In ``forager``, a stretch of searching that costs as much counts as
    one too. ``next`` runs a generation; ``ask`` gives one of its batches.

    Args:
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        sampling: the first colony: a pymoo operator, an array, or a population. Individuals that
            are already evaluated are not evaluated again. Where the problem does not say, it shows
            whether the variables are yes-or-no, integers or an order.
        x0: a point, or several, to evaluate first. With it, the problem needs no bounds.
        log: flags the variables on a logarithmic scale.
        repair: a pymoo ``Repair``, applied to every point before it is evaluated.
        batch_size: evaluate exactly this many points at a time, to keep that many workers busy.
        n_offsprings: pymoo's name for ``batch_size``.
        termination, output, display, callback, archive, return_least_infeasible, save_history,
            verbose, progress, seed, evaluator: as for every pymoo algorithm.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``.

    Attributes:
        engine: the run's ``bfo_plugins.Engine``, from ``setup`` on.
    """

    engine: Engine
    log: Any = None
    termination: Any
    archive: Any
    output: Any
    random_state: Any

    def __init__(
        self,
        preset: Any = "forager",
        *,
        sampling: Any = None,
        x0: Any = None,
        log: Any = None,
        repair: Any = None,
        batch_size: int | None = None,
        n_offsprings: int | None = None,
        termination: Any = None,
        output: Any = None,
        display: Any = None,
        callback: Any = None,
        archive: Any = None,
        return_least_infeasible: bool = False,
        save_history: bool = False,
        verbose: bool = False,
        progress: bool = False,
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
        if not isinstance(preset, str | Preset | Recipe) and np.ndim(preset) == 2:
            raise TypeError(f"ref_dirs has no meaning here: {ADVICE['ref_dirs']}")
        self.log = log
        self.recipe = Recipe.of(preset, options, BFO, ADVICE)
        self.sampling, self.x0, self.repair, self.progress = sampling, x0, repair, progress
        self.batch_size = _batch_size(batch_size, n_offsprings)
        self.pop_size = self.recipe.pop_size
        self._shown: tuple[Population, Array, Array] | None = None  # `pop`, and its X and F

    def setup(
        self, problem: Problem, verbose: bool = False, progress: bool = False, **arguments: Any
    ) -> "BFO":
        """Check the problem and start a new run on it."""
        n_obj = self.recipe.check_objectives(problem.n_obj)
        self._refuse_wrappers()
        self._variables = Variables(problem)
        self._asked: dict[int, Array] = {}
        self._known = _repair.new_cache()
        self._iterations_seen = self._n_reports = 0
        self.start_time = self._shown = None
        if arguments.get("termination") is None:
            default = DefaultTermination(default_budget(len(self._variables.bounds)))
            arguments["termination"] = self.termination or default
        if n_obj > 1 and type(self.output) is ColonyOutput:
            self.output = MultiObjectiveOutput()
        shown = {"verbose": verbose or self.verbose, "progress": progress or self.progress}
        super().setup(problem, **shown, **arguments)
        refuse_late_settings(self)
        self.batch_size = _batch_size(self.batch_size, self.__dict__.pop("n_offsprings", None))
        if self.pop_size not in (None, vars(self).get("first_size", self.recipe.pop_size)):
            self.recipe = self.recipe.resized(self.pop_size)
        if getattr(self, "random_state", None) is None:  # pymoo before 0.6.1.6
            self.random_state = np.random.default_rng(self.seed)
        space, x0, evaluated = self._start()
        self.pop_size = self.first_size = self.recipe.colony_size(space.dim)
        self.engine = Engine(
            space,
            self.recipe,
            seed=self.random_state,
            x0=x0,
            n_obj=n_obj,
            n_ineq=problem.n_ieq_constr,
            n_eq=problem.n_eq_constr,
            progress=0.0,
        )
        self._records = Records([], {})
        self._views.clear()
        self._adopt(evaluated)
        return self

    def _start(self) -> tuple[Space, Array, Population]:
        """The variables, the points to evaluate first, and the individuals that are evaluated."""
        try:
            dim = self._variables.space().dim
        except ValueError:  # the start may make up for what the problem lacks
            dim = len(self._variables.bounds)
        self.pop_size = self.recipe.colony_size(dim)
        fresh, evaluated = starting_points(self, self.pop_size)
        self._sampled = sampled_kind(self, fresh, evaluated)
        self._variables = variables = Variables(self.problem, self._sampled)
        rows = {name: variables.from_pymoo(x) for name, x in fresh.items()}
        known = [variables.from_pymoo(evaluated)] if len(evaluated) else []
        stretch = self.recipe.stretch and not self.problem.has_constraints()
        space = variables.space(
            next(iter([*rows.values(), *known]), None), log=self.log, stretch=stretch
        )
        starts = [
            space.legal(x) if callable(getattr(self, name)) else space.starts(name, x)
            for name, x in rows.items()
        ]
        return space, np.concatenate([np.empty((0, space.n_var)), *starts]), evaluated

    @cached_property
    def _variables(self) -> Variables:
        return Variables(self.problem, self._sampled)

    @property
    def searches(self) -> Array:
        """Who has spent what, as in ``Engine.searches``. A result has it too."""
        return self.engine.searches

    def has_next(self) -> bool:
        if isinstance(self.termination, tuple):  # a new budget for a checkpoint
            self.termination = termination_from_tuple(self.termination)
        return super().has_next()

    def next(self) -> None:
        """Run one generation. After an exception, calling it again goes on from the same place."""
        n_reports = self._n_reports
        try:
            if self.problem is not None and self._asked:  # asked for, and never told
                self.engine.put_back(list(self._asked))
                self._asked = {}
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
        self._asked.update(zip(batch.tickets.tolist(), batch.x, strict=True))
        return self._population(batch)

    def advance(self, infills: Any = None, **unused: Any) -> Any:
        """Take evaluated individuals, in any order. Those that were not asked for are adopted."""
        self._begin_batch()
        if "pop" in self._views:
            self._take_in_writes()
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
        if not len(self.engine.run.best) and self.engine.n_evals:
            warnings.warn(self.engine.outcome, stacklevel=2)
        return self._result()

    def _look(self, name: str) -> Population | None:
        if not hasattr(self, "_records") or not self.engine.run.n_evals:
            return None
        run = self.engine.run
        if name == "opt":
            if not len(run.best):  # pymoo's displays and terminations need somebody to look at
                x, worst = self.off[0].X, np.full(run.n_obj, np.inf)
                return Population([Individual(X=x, F=worst, CV=worst[:1].copy())])
            best = run.best
            if run.noisy and run.n_obj == 1 and (found := self.engine.best):
                return self._estimated(found)
            if run.n_obj > 1 and (front := self.engine.front):
                order = np.argsort(run.front.tickets)
                best = run.front[order[np.searchsorted(run.front.tickets[order], front.tickets)]]
            return self._individuals(best).set("CV", best.violation[:, None].copy())
        if name == "pop" and len(run.colony):
            pop = self._individuals(run.colony)
            self._shown = pop.copy(), self._variables.from_pymoo(pop), self._values(pop)[0]
            return pop
        return self._records.latest_generation(self._variables)

    def _estimated(self, best: Best) -> Population:
        """Under noise: an evaluation of the best design, with the means as its values."""
        (individual,) = self._records.individuals(np.array([best.ticket]), self._variables)
        individual = individual or Individual(X=self._variables.to_pymoo(best.x[None])[0])
        means = {"F": [best.f], "G": best.g, "H": best.h, "CV": [best.violation]}
        individual.set_by_dict(**{key: np.array(values) for key, values in means.items()})
        return Population([individual])

    def _individuals(self, points: Points) -> Population:
        individuals = self._records.individuals(points.tickets, self._variables)
        n_ineq, n_eq = self.problem.n_ieq_constr, self.problem.n_eq_constr
        for row in (row for row, individual in enumerate(individuals) if individual is None):
            point = points[row]
            individuals[row] = Individual(
                X=self._variables.to_pymoo(self.engine.run.space.decode(point.position))[0],
                F=point.objectives[0],
                CV=point.violation,
                G=point.constraints[0, :n_ineq],
                H=point.constraints[0, n_ineq : n_ineq + n_eq] + self.recipe.equality_tolerance,
            )
        return Population(individuals)

    def _result(self) -> Result:
        result, best = super().result(), self.engine.run.best
        if not len(best):
            result.opt = result.X = result.F = result.CV = result.G = result.H = None
        elif self.problem.n_obj > 1:  # the colony is only one of those who make the front
            result.pop = self.opt.copy()
        result.success, result.searches = self.engine.success, self.searches
        result.fun_error = self.engine.best_error
        result.message, result.algorithm = self.engine.outcome, self
        return result

    def _take_in_writes(self) -> None:
        """Make the colony what somebody has made of ``pop``, evaluating the new points."""
        pop = self._views.pop("pop")
        if pop is None or not len(self.engine.run.colony):
            return
        if self._shown is None:  # it was replaced without being read
            self._look("pop")
        assert self._shown is not None
        (built, old_x, old_f), self._shown = self._shown, None
        x, f = self._variables.from_pymoo(pop), self._values(pop, strict=False)[0]
        new, gone = differences(old_x, old_f, x, f)
        if len(new) and self.evaluator.n_eval + len(new) <= evaluation_limit(self.termination):
            ours = set(map(id, built))
            stale = [row for row in new if id(pop[row]) in ours or not has_value(pop[row])]
            pop = pop.copy()
            pop[stale] = Population.new(X=self._variables.to_pymoo(x[stale]))
            self.evaluator.eval(self.problem, pop[stale], algorithm=self)
            self._adopt(pop[new[: len(gone)]], gone[: len(new)])
            self._adopt(pop[new[len(gone) :]])

    def _ask(self) -> Batch:
        self._begin_batch()
        if self.pop_size != vars(self).get("first_size", self.pop_size):
            self.pop_size = self.first_size
            raise ValueError("pop_size cannot change after setup: a plugin's bfo_reproduce can")
        if "pop" in self._views:
            self._take_in_writes()
        engine, limit = self.engine, evaluation_limit(self.termination)
        elsewhere = self.evaluator.n_eval - engine.n_evals - len(self._asked)
        engine.max_evals = math.ceil(limit) - max(elsewhere, 0) if limit < math.inf else None
        self._note_progress()
        if self.repair is None:
            return engine.ask(self.batch_size)
        return _repair.new_points(engine, self.batch_size, self._repaired, self._known)

    def _repaired(self, x: Array) -> Array:
        population = Population.new(X=self._variables.to_pymoo(x))
        repaired = self.repair(self.problem, population, random_state=self.random_state)
        return self.engine.run.space.legal(self._variables.from_pymoo(repaired))

    def _evaluate(self, batch: Batch) -> None:
        evaluator, x = self.evaluator, batch.x
        nobody_looks = type(evaluator) is Evaluator and not evaluator.callback
        try:
            if nobody_looks and self.archive is None:
                out = evaluate(
                    self.problem,
                    self._variables.to_pymoo(x),
                    return_values_of=evaluator.evaluate_values_of,
                    return_as_dictionary=True,
                    algorithm=self,
                )
                evaluator.n_eval += len(x)
                values = [out["F"], out.get("G"), out.get("H")]
            else:
                out = self._population(batch)
                evaluator.eval(self.problem, out, algorithm=self)
                out.set("X", self._variables.to_pymoo(x))  # whatever the objective did to it
                values = self._values(out)
        except BaseException:
            self.engine.put_back(batch.tickets)
            raise
        self._tell(Record(batch.tickets, x, out, self.n_gen), values, moved=self.repair is not None)

    def _population(self, batch: Batch) -> Population:
        population = Population.new(X=self._variables.to_pymoo(batch.x))
        population.set(TICKET, batch.tickets, "n_gen", self.n_gen, "n_iter", self.n_gen)
        return population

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

    def _values(self, population: Population, *, strict: bool = True) -> list[Any]:
        """F, G and H as arrays, with NaN for None."""
        problem = self.problem
        widths = {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
        tables = {key: np.full((len(population), width), np.nan) for key, width in widths.items()}
        for key, table in tables.items():
            for row, individual in enumerate(population if widths[key] else ()):
                value = individual.get(key)
                if value is not None and np.size(value):
                    table[row] = real_values(key, value)
                elif strict and value is not None and (key == "F" or tables["F"][row, 0] < np.inf):
                    raise ValueError(f"An individual has no {key}: evaluate it before telling it")
        return list(tables.values())

    def _adopt(self, population: Population, rows: Array | None = None) -> None:
        if len(population):
            x = self._variables.from_pymoo(population)
            tickets = self.engine.adopt(x, *self._values(population), rows=rows)
            self._keep(Record(tickets, x, population, self.n_gen or 1))

    def _keep(self, record: Record) -> None:
        self._records.add(record, self.engine.run)
        self._views.clear()
        self._shown = None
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
        try:
            engine.tell(record.tickets, *values, x=record.x if moved else None)
        finally:  # Ctrl-C comes only once the engine has the results
            self._keep(record)
            self.is_initialized = True
        if self.repair is not None:
            _repair.remember(self._known, record.x, values)
        if is_on_target(self.termination, engine):
            self.termination.terminate()
        ended = engine.n_iterations > self._iterations_seen
        if ended or spent or self.termination.force_termination:
            self._iterations_seen = engine.n_iterations
            if self.save_history:
                self._records.forget_before(self.n_gen, engine.run)
            self._end_generation()

    def _note_progress(self) -> bool:
        """Pass the termination's progress to the schedules; True if its budget is gone."""
        share = spent_share(self.termination, self)
        self.engine.progress = self.termination.perc if share is None else share
        return share is not None and share >= 1

    def __getstate__(self) -> dict[str, Any]:
        return _checkpoint.save(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checkpoint.load(self, state)


def _batch_size(batch_size: int | None, n_offsprings: int | None) -> int | None:
    if None not in (batch_size, n_offsprings):
        raise TypeError("n_offsprings is another name for batch_size: give one of them")
    size = n_offsprings if batch_size is None else batch_size
    return None if size is None else whole("batch_size", size, 1, 100_000)
