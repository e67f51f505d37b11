"""`solve_many`, and its result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats
from cvxdrport._inputs.labels import listing
from cvxdrport._threads import with_few_threads
from cvxdrport.model import cautions
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.many.cases import Case, read_cases
from cvxdrport.model.many.changes import Changes
from cvxdrport.model.many.parallel import Tick, in_parts, progress_bar
from cvxdrport.model.many.reporting import once_each, require_working_solver, status_of
from cvxdrport.model.result import Result
from cvxdrport.model.solve.direct import Answer
from cvxdrport.model.solve.solving import Solver, result_of
from cvxdrport.model.terms.market import Caution

# A case with `relax` has a Result at once, because its limits may have moved.
Solution = Answer | Result | Exception


class Batch:
    """The portfolios that `RobustPortfolio.solve_many` found.

    ``batch[label]`` is a case's `Result`. For a case that has none, it raises the error that
    `solve` would, which names the cause. Iterating gives the labels.

    Attributes
    ----------
    weights : DataFrame
        A row for each case and a column for each asset. A case without a portfolio has NaN.
    status : Series
        That of each `Result`, or else "infeasible", "unbounded", "user_limit" or "solver_error".
    objective : Series
        Each `Result.objective`, or NaN.
    """

    def __init__(
        self, model: Inputs, labels: pd.Index, cases: list[Case], solutions: list[Solution]
    ) -> None:
        self._cases, self._solutions = cases, solutions
        none = np.full(model.mean.size, math.nan)
        rows = [none if (own := _weights(each)) is None else own for each in solutions]
        self.weights = pd.DataFrame(np.array(rows), labels, model.assets, copy=False)
        self.status = pd.Series(list(map(status_of, solutions)), labels, name="status")
        self._labels = labels

    @cached_property
    def objective(self) -> pd.Series:
        values = [
            math.nan if _weights(each) is None else self._result(place).objective
            for place, each in enumerate(self._solutions)
        ]
        return pd.Series(values, self._labels, name="objective")

    def __getitem__(self, label: Any) -> Result:
        if not isinstance(place := self._labels.get_loc(label), int | np.integer):
            raise KeyError(f"{label!r} stands for several cases. Give the label of one.")
        return self._result(int(place))

    def _result(self, place: int) -> Result:
        case, found = self._cases[place], self._solutions[place]
        if isinstance(found, Exception):
            raise found
        assert isinstance(case, Inputs)
        return found if isinstance(found, Result) else result_of(case, found)

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._labels)

    def __getstate__(self) -> dict[str, Any]:
        """The solver's points are not stored, so the shadow prices are worked out first."""
        solutions = [
            found.priced(case) if isinstance(found, Answer) and isinstance(case, Inputs) else found
            for case, found in zip(self._cases, self._solutions, strict=True)
        ]
        return vars(self) | {"_solutions": solutions}

    def __repr__(self) -> str:
        counts = ", ".join(f"{n:,} {status}" for status, n in self.status.value_counts().items())
        return f"<Batch of {len(self):,} cases and {self.weights.shape[1]:,} assets: {counts}>"


def solve_many(
    changes: Changes,
    tables: Mapping[str, Any],
    options: Mapping[str, Any],
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Batch, list[Caution]]:
    """`RobustPortfolio.solve_many`, and what it warns of."""
    labels, cases = read_cases(changes, tables)
    model = changes.inputs
    means = np.array([case.mean for case in cases if isinstance(case, Inputs)] or [model.mean])
    work = partial(_solve_part, model.with_mean(means.mean(axis=0)), options)
    found = in_parts(work, cases, n_jobs, progress_bar(len(cases), "Solving", "cases", progress))
    solutions = [_with_point(*each) for each in found]
    require_working_solver(solutions)
    batch = Batch(model, labels, cases, solutions)
    doubts = _doubts(batch, model, cases, solutions, means if list(tables) == ["mean"] else None)
    return batch, [*once_each(doubts, labels, "case"), *_of_statuses(batch)]


def _solve_part(
    typical: Inputs, options: Mapping[str, Any], cases: Sequence[Case], tick: Tick
) -> list[tuple[Solution, Any]]:
    """Every case starts from the answer for the `typical` one, so their order does not matter.

    The solver's point goes beside each answer, because a pickle leaves it out.
    """
    solver = Solver(**options)

    def work() -> list[tuple[Solution, Any]]:
        start, found = solver.anchor(typical), []
        for case in cases:
            solution = _solved(solver, case, start) if isinstance(case, Inputs) else case
            found.append((solution, getattr(solution, "point", None)))
            tick()
        return found

    rows, columns = typical.root.dense.shape
    return with_few_threads(rows, columns, work)


def _solved(solver: Solver, case: Inputs, start: Answer | None) -> Solution:
    try:
        return (solver.attempt if case.relax is None else solver.result)(case, start)
    except Exception as error:
        return error.with_traceback(None)


def _with_point(solution: Solution, point: Any) -> Solution:
    if isinstance(solution, Answer) and solution.point is not point:
        return replace(solution, point=point)
    return solution


def _weights(solution: Solution) -> Floats | None:
    if isinstance(solution, Result):
        return solution._weights
    return solution.weights if isinstance(solution, Answer) else None


def _doubts(
    batch: Batch, model: Inputs, cases: list[Case], solutions: list[Solution], means: Floats | None
) -> Iterator[tuple[int, Caution]]:
    """The cautions by case, but for those that the model's constructor has given.

    These checks take as long as a small solve. So where only the `means` differ, only the case with
    the largest means is checked. Of the portfolios, only the largest and the smallest are.
    """
    known = set(cautions.of_arguments(model))
    for place in range(len(cases)) if means is None else [int((means**2).sum(axis=1).argmax())]:
        if isinstance(case := cases[place], Inputs):
            yield from ((place, each) for each in cautions.of_arguments(case) if each not in known)
    for place, found in enumerate(solutions):
        if isinstance(found, Result):
            yield from (
                (place, each) for each in cautions.of_violations(found, "batch[label].violations")
            )
    sizes = np.abs(model.exposed(batch.weights.to_numpy())).sum(axis=1)
    extremes = [] if np.isnan(sizes).all() else [np.nanargmax(sizes), np.nanargmin(sizes)]
    for place in map(int, extremes):
        result = batch._result(place)
        yield from ((place, each) for each in cautions.of_result(result._inputs, result))


def _of_statuses(batch: Batch) -> Iterator[Caution]:
    statuses = batch.status.to_numpy()
    if (others := statuses != "optimal").any():
        parts = [
            f"{status} for {listing(batch.status.index[statuses == status], 3)}"
            for status in dict.fromkeys(statuses[others])
        ]
        yield Caution(
            "status",
            f"{others.sum():,} of {len(batch):,} cases are not optimal. The status is "
            f"{'; '.join(parts)}. See batch.status, and batch[label] for the cause.",
        )
