"""One solve of a conic program: recognise, presolve, solve, postsolve, and measure."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.nesting import flatten
from cvxdrport.presolve.original import OriginalKkt
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduced import ReducedProgram, presolve
from cvxdrport.presolve.reduction import undone
from cvxdrport.presolve.rotation import Rotation
from cvxdrport.presolve.sdp import blocks
from cvxdrport.presolve.sdp.blocks import Group, NoMatch
from cvxdrport.presolve.sdp.elimination import Blocks, Elimination
from cvxdrport.presolve.sdp.paper_form import PaperForm, refuse
from cvxdrport.presolve.sdp.substitution import Substitution, substitute
from cvxdrport.solver import engine
from cvxdrport.solver.engine import WarmStart
from cvxdrport.solver.engine_problem import Problem
from cvxdrport.solver.linalg.entries import NO_ENTRIES, Entries
from cvxdrport.solver.outcome import Outcome, Stage, Status
from cvxdrport.solver.paper import algorithm
from cvxdrport.solver.precision import MATCH
from cvxdrport.solver.progress import AIM, Budget
from cvxdrport.solver.settings import Settings
from cvxdrport.utility.covariance import IndefiniteError, Root

Step = Substitution | Elimination

NOT_A_SECOND_MOMENT = (
    "Σ − μμ' is not positive semidefinite, so no distribution has these moments and the SDP's "
    "value is infinite. Σ must be the second moment, cov + np.outer(mean, mean), and not the "
    "covariance."
)


@dataclass
class Report:
    """The result of a solve. Without x, y is a certificate of infeasibility or None."""

    status: str
    x: Floats | None
    y: Floats | None
    objective: float
    iterations: int
    stats: dict[str, Any]


@dataclass
class SolveCache:
    """What a solve keeps for the next solve of the same CVXPY problem."""

    matrix: Entries | None = None
    groups: list[Group | NoMatch] = field(default_factory=list)
    found: list[Blocks] = field(default_factory=list)
    rotation: Rotation | None = None
    reduced: ReducedProgram | None = None
    problem: Problem | None = None
    warm: WarmStart = field(default_factory=WarmStart)
    reused: list[str] = field(default_factory=list)


@dataclass
class Recognition:
    """`steps` lead to `program`, in which `found` are the blocks of (2.3)."""

    steps: list[Step]
    program: Program
    found: list[Blocks] = field(default_factory=list)
    miss: str = "there is no PSD block of that form"
    indefinite: list[Blocks] = field(default_factory=list)


class Postsolved(NamedTuple):
    """An outcome, with the program's variables and multipliers as in `Report`."""

    outcome: Outcome
    x: Floats | None
    y: Floats | None


def solve_program(
    program: Program, settings: Settings, budget: Budget, cache: SolveCache
) -> Report:
    """Solve `program` by the method that `settings` names."""
    if cache.rotation is None or not cache.rotation.update(program):
        cache.rotation = Rotation(program)
    cache.reused, rotation, program = [], cache.rotation, cache.rotation.program
    known = Recognition([], program) if settings.method == "conic" else _recognise(program, cache)
    if known.indefinite:
        warnings.warn(NOT_A_SECOND_MOMENT, stacklevel=2)
    if any(_is_maximised(found, known.program) for found in known.indefinite):
        method, (outcome, x, y) = "reduced", _without_distribution(known, settings, budget)
    elif settings.method == "paper":
        method, (outcome, x, y) = "paper", _by_algorithm_1(known, settings, budget)
    else:
        method, (outcome, x, y) = _by_engine(rotation, known, settings, budget, cache)
    budget.lap("lift")
    stats = {**budget.report(outcome, method), "reused": cache.reused}
    objective = np.nan if x is None else program.objective(x)
    y = None if y is None else undone([rotation], None, y)[1]
    return Report(outcome.status.value, x, y, objective, budget.iterations, stats)


def _recognise(program: Program, cache: SolveCache) -> Recognition:
    steps: list[Step] = [*substitute(program)] if program.psd else []
    known = Recognition(steps, steps[-1].program if steps else program)
    if cache.matrix is not None and cache.matrix.equals(known.program.G):
        cache.reused.append("recognition")
    else:
        cache.matrix, cache.groups = known.program.G, blocks.match(known.program)
    earlier = iter(cache.found)
    for group in cache.groups:
        if isinstance(group, NoMatch):
            known.miss = str(group)
            continue
        try:
            reading = blocks.read(group, known.program)
            known.found.append(Blocks.of(group, reading, next(earlier, None)))
        except NoMatch as miss:
            known.miss = str(miss)
        except IndefiniteError:
            mean = reading.moments[:-1, -1]
            known.indefinite.append(Blocks(group, reading, mean, Root(np.zeros((0, mean.size)))))
            known.miss = "Σ − μμ' is indefinite"
    cache.found = known.found
    return known


def _by_engine(
    rotation: Rotation, known: Recognition, settings: Settings, budget: Budget, cache: SolveCache
) -> tuple[str, Postsolved]:
    """The method's name, and its answer as measured on the original problem."""
    program = rotation.program
    steps: list[Any] = (
        [*known.steps, Elimination(known.program, known.found)] if known.found else []
    )
    restored = _restored(steps, program.q.size)
    steps += flatten(steps[-1].program if steps else program)
    reduced = _presolved(steps[-1].program if steps else program, settings.method != "conic", cache)
    method = "reduced" if known.found or reduced.has_utility else "conic"
    if method == "conic" and settings.method == "reduced":
        raise ValueError(
            f"method='reduced' needs the PSD blocks of (2.3) or a worst-case atom, but "
            f"{known.miss}. Use the default method, which solves the problem as it is written."
        )
    warm = _warm_start(reduced.problem, cache)
    original = OriginalKkt(program, rotation.cones, restored)
    if budget.log is not None:
        budget.log.header(settings, method, reduced.problem, _describe(program, known))
    budget.lap("setup")

    def attempt(wanted: Settings) -> tuple[bool, Postsolved]:
        outcome = engine.solve(reduced.problem, wanted, budget, warm)
        budget.lap("solve")
        found = _measured(outcome, reduced, steps, original, settings.eps)
        budget.lap("lift")
        return outcome.status == Status.OPTIMAL, found

    solved, best = attempt(settings)
    if solved and best.outcome.status != Status.OPTIMAL and budget.left:
        # Postsolve can magnify errors, so the engine is asked once for more digits. If the answer
        # is already usable, that gets few iterations.
        usable = best.outcome.status == Status.INACCURATE
        tighter = max(settings.eps * AIM**2, min(settings.eps, MATCH))
        with budget.capped(2 * budget.iterations + 4 * engine.BATCH if usable else None):
            _, second = attempt(replace(settings, eps=tighter))
        best = second if second.outcome.residual < best.outcome.residual else best
    if best.outcome.status == Status.LIMIT and budget.left:
        warm.point = warm.newton_system = None
        return method, Postsolved(replace(best.outcome, status=Status.FAILED), None, None)
    return method, best


def _restored(steps: Sequence[Step], count: int) -> Indices | None:
    """The variables that the steps remove, and that their formulas bring back."""
    if not steps:
        return None
    left, gone = np.arange(count), []
    for step in steps:
        gone.append(left.take(step.restored))
        left = np.delete(left, step.restored)
    return np.concatenate(gone)


def _measured(
    outcome: Outcome,
    reduced: ReducedProgram,
    steps: Sequence[Step],
    original: OriginalKkt,
    eps: float,
) -> Postsolved:
    """The engine's outcome after postsolve, with the status that it has on the original problem."""
    if outcome.status == Status.INFEASIBLE:
        _, y = undone(steps, None, reduced.postsolve(outcome.point, objective_weight=0.0)[1])
        if original.is_certificate(y):
            return Postsolved(outcome, None, y)
    elif outcome.ray is not None:
        # A ray is checked with the PSD blocks of (2.3) eliminated, which is exact.
        program = reduced.draft.program
        if OriginalKkt(program, program.cones()).is_ray(reduced.postsolve_ray(outcome.ray)):
            return Postsolved(outcome, None, None)
    x, y = undone(steps, *reduced.postsolve(outcome.point))
    assert x is not None
    # Both count, since the reduced problem tests the weights more sharply than the cones do.
    residual = max(outcome.residual, original.residuals(x, y, eps).worst)
    return Postsolved(
        Outcome(Status.of(residual, eps), outcome.point, outcome.stage, residual), x, y
    )


def _presolved(program: Program, fuse: bool, cache: SolveCache) -> ReducedProgram:
    """The last solve's reductions with the new numbers, if they can take them."""
    last, cache.reduced = cache.reduced, None
    if last is not None and last.fuse == fuse and last.update(program):
        cache.reused.append("presolve")
        cache.reduced = last
    else:
        cache.reduced = presolve(program, fuse)
    return cache.reduced


def _warm_start(problem: Problem, cache: SolveCache) -> WarmStart:
    """What the last solve left, less whatever no longer holds."""
    earlier, cache.problem = cache.problem, problem
    if earlier is None or earlier.shape != problem.shape:
        cache.warm = WarmStart()
    elif not problem.has_matrices_of(earlier):
        scales = cache.warm.scales if "presolve" in cache.reused else None
        cache.warm = WarmStart(cache.warm.point, scales=scales)
    else:
        cache.reused.append("factorisation")
    if cache.warm.point is not None:
        cache.reused.append("active set")
    return cache.warm


def _by_algorithm_1(known: Recognition, settings: Settings, budget: Budget) -> Postsolved:
    if not known.found:
        refuse(known.miss)
    form = PaperForm(known.program, known.found)
    if budget.log is not None:
        budget.log.header(settings, "paper", form.problem, _describe(known.program, known))
    budget.lap("setup")
    outcome, last = algorithm.solve(
        form.problem, form.mean, form.root, form.envelope, settings, budget
    )
    budget.lap("solve")
    if not outcome.has_no_solution:
        return Postsolved(outcome, *undone(known.steps, *form.postsolve(outcome.point, last)))
    if outcome.status == Status.UNBOUNDED:
        return Postsolved(outcome, None, None)
    proof = form.postsolve_certificate(outcome.point)
    return Postsolved(outcome, *undone(known.steps, None, proof))


def _is_maximised(found: Blocks, program: Program) -> bool:
    """Whether the objective alone reads ⟨A, X⟩, and gains from it."""
    group, value = found.group, found.reading.value
    gains = program.q[group.columns[value]] * group.coefficients[value] > 0
    return bool(gains) and not group.readers.row.size


def _without_distribution(known: Recognition, settings: Settings, budget: Budget) -> Postsolved:
    """With A indefinite, an eigenvector is a ray for X: the SDP is unbounded if it is feasible."""
    maximised = [found for found in known.indefinite if _is_maximised(found, known.program)]
    rest = Elimination(known.program, maximised, replace=False)
    reduced = presolve(replace(rest.program, P=NO_ENTRIES, q=0 * rest.program.q))
    budget.lap("setup")
    outcome = engine.solve(reduced.problem, settings, budget)
    budget.lap("solve")
    if outcome.status == Status.INFEASIBLE:
        y = reduced.postsolve(outcome.point, objective_weight=0.0)[1]
        return Postsolved(outcome, *undone([*known.steps, rest], None, y))
    status = Status.UNBOUNDED if outcome.status == Status.OPTIMAL else Status.UNDECIDED
    return Postsolved(Outcome(status, outcome.point, Stage.FEASIBILITY), None, None)


def _describe(program: Program, known: Recognition) -> str:
    recognised = sum(len(found.group.cones) for found in known.found)
    reason = f"; {known.miss}" if recognised < len(program.psd) else ""
    return (
        f"problem:  variables: {program.q.size}, rows: {program.b.size}, "
        f"nonzeros: {program.G.value.size}\n"
        f"cones:    zero: {program.zero}, non-negative: {program.nonneg}, "
        f"second-order: {len(program.soc)}, PSD: {len(program.psd)}\n"
        f"presolve: PSD blocks of (2.3) recognised: {recognised}{reason}"
    )
