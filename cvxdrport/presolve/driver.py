"""One solve of a conic program: recognise, reduce, solve, lift, and measure."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.presolve.original import OriginalKkt
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduction import Reduction
from cvxdrport.presolve.rotation import Rotation
from cvxdrport.presolve.sdp import blocks
from cvxdrport.presolve.sdp.blocks import Group, NoMatch
from cvxdrport.presolve.sdp.elimination import Blocks, Elimination
from cvxdrport.presolve.sdp.paper_form import PaperForm, refuse
from cvxdrport.presolve.sdp.substitution import Substitution, substitute
from cvxdrport.solver import engine
from cvxdrport.solver.composite import Problem
from cvxdrport.solver.engine import Workspace
from cvxdrport.solver.linalg.entries import NO_ENTRIES, Entries
from cvxdrport.solver.paper import algorithm
from cvxdrport.solver.progress import Budget, Outcome, Status
from cvxdrport.solver.settings import Settings
from cvxdrport.utility.covariance import IndefiniteError, Root

Step = Substitution | Elimination

# If the lifted solution misses the tolerance, the engine is asked for this much more.
TIGHTENINGS = (1.0, 1e-2, 1e-4)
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
class Memory:
    """What a solve keeps for the next solve of the same CVXPY problem."""

    matrix: Entries | None = None
    groups: list[Group | NoMatch] = field(default_factory=list)
    found: list[Blocks] = field(default_factory=list)
    rotation: Rotation | None = None
    reduction: Reduction | None = None
    problem: Problem | None = None
    workspace: Workspace = field(default_factory=Workspace)
    reused: list[str] = field(default_factory=list)


@dataclass
class Recognition:
    """`steps` lead to `program`, in which `found` are the blocks of (2.3)."""

    steps: list[Step]
    program: Program
    found: list[Blocks] = field(default_factory=list)
    miss: str = "there is no PSD block of that form"
    indefinite: list[Blocks] = field(default_factory=list)


def solve_program(program: Program, settings: Settings, budget: Budget, memory: Memory) -> Report:
    """Solve `program` by the method that `settings` names."""
    if memory.rotation is None or not memory.rotation.follow(program):
        memory.rotation = Rotation(program)
    memory.reused, rotation, program = [], memory.rotation, memory.rotation.program
    known = Recognition([], program) if settings.method == "conic" else _recognise(program, memory)
    if known.indefinite:
        warnings.warn(NOT_A_SECOND_MOMENT, stacklevel=2)
    if any(_is_maximised(found, known.program) for found in known.indefinite):
        method, (outcome, x, y) = "reduced", _without_distribution(known, settings, budget)
    elif settings.method == "paper":
        method, (outcome, x, y) = "paper", _by_algorithm_1(known, settings, budget)
    else:
        method, outcome, x, y = _by_engine(rotation, known, settings, budget, memory)
    budget.lap("lift")
    stats = {**budget.report(outcome, method), "reused": memory.reused}
    objective = np.nan if x is None else program.objective(x)
    y = None if y is None else rotation.lift(y)
    return Report(outcome.status.value, x, y, objective, budget.iterations, stats)


def _recognise(program: Program, memory: Memory) -> Recognition:
    steps: list[Step] = [*substitute(program)] if program.psd else []
    known = Recognition(steps, steps[-1].program if steps else program)
    if memory.matrix is not None and memory.matrix.equals(known.program.G):
        memory.reused.append("recognition")
    else:
        memory.matrix, memory.groups = known.program.G, blocks.match(known.program)
    earlier = iter(memory.found)
    for group in memory.groups:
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
    memory.found = known.found
    return known


def _by_engine(
    rotation: Rotation, known: Recognition, settings: Settings, budget: Budget, memory: Memory
) -> tuple[str, Outcome, Floats | None, Floats | None]:
    program = reduced = rotation.program
    steps = []
    if known.found:
        steps = [*known.steps, Elimination(known.program, known.found)]
        reduced = steps[-1].program
    reduction = _reduction(reduced, settings.method != "conic", memory)
    method = "reduced" if known.found or reduction.has_utility else "conic"
    if method == "conic" and settings.method == "reduced":
        raise ValueError(
            f"method='reduced' needs the PSD blocks of (2.3) or a worst-case atom, but "
            f"{known.miss}. Use the default method, which solves the problem as posed."
        )
    problem, workspace = reduction.problem, _workspace(reduction.problem, memory)
    if budget.log is not None:
        budget.log.header(settings, method, problem, _describe(program, known))
    budget.lap("setup")

    original = OriginalKkt(program, rotation.cones)
    best: tuple[Outcome, Floats | None, Floats | None] | None = None
    for tightening in TIGHTENINGS:
        eps = max(settings.eps * tightening, min(settings.eps, 1e-13))
        usable = best is not None and best[0].status == Status.INACCURATE
        with budget.capped(2 * budget.iterations + 100 if usable else None):
            tightened = settings if eps == settings.eps else replace(settings, eps=eps)
            outcome = engine.solve(problem, tightened, budget, workspace)
        budget.lap("solve")
        if outcome.status == Status.INFEASIBLE:
            _, y = _lift(steps, None, reduction.lift(outcome.point, weight=0.0)[1])
            if original.is_certificate(y):
                return method, outcome, None, y
        elif outcome.ray is not None and OriginalKkt(reduced, reduced.cones()).is_ray(
            reduction.lift_ray(outcome.ray)
        ):
            return method, outcome, None, None
        x, y = _lift(steps, *reduction.lift(outcome.point))
        assert x is not None
        # Both count: the engine's problem judges the weights more sharply than the cones do.
        residual = max(outcome.residual, original.residuals(x, y, settings.eps).worst)
        budget.lap("lift")
        if best is None or residual < best[0].residual:
            status = Status.of(residual, settings.eps)
            best = Outcome(status, outcome.point, residual, outcome.polished), x, y
        if residual <= settings.eps or outcome.status != Status.OPTIMAL or not budget.left:
            break
    assert best is not None
    if best[0].status == Status.LIMIT and budget.left:
        return method, replace(best[0], status=Status.FAILED), None, None
    return method, *best


def _reduction(program: Program, fuse: bool, memory: Memory) -> Reduction:
    """The last solve's reduction with the new numbers, if it can take them."""
    last, memory.reduction = memory.reduction, None
    if last is not None and last.fuse == fuse and last.follow(program):
        memory.reused.append("presolve")
        memory.reduction = last
    else:
        memory.reduction = Reduction(program, fuse)
    return memory.reduction


def _workspace(problem: Problem, memory: Memory) -> Workspace:
    """The last solve's workspace, less whatever no longer holds."""
    earlier, memory.problem = memory.problem, problem
    if earlier is None or earlier.shape != problem.shape:
        memory.workspace = Workspace()
    elif not problem.has_matrices_of(earlier):
        scales = memory.workspace.scales if "presolve" in memory.reused else None
        memory.workspace = Workspace(memory.workspace.point, scales=scales)
    else:
        memory.reused.append("factorisation")
    if memory.workspace.point is not None:
        memory.reused.append("active set")
    return memory.workspace


def _by_algorithm_1(
    known: Recognition, settings: Settings, budget: Budget
) -> tuple[Outcome, Floats | None, Floats | None]:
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
        return outcome, *_lift(known.steps, *form.lift(outcome.point, last))
    if outcome.status == Status.UNBOUNDED:
        return outcome, None, None
    return outcome, *_lift(known.steps, None, form.lift_certificate(outcome.point))


def _is_maximised(found: Blocks, program: Program) -> bool:
    """Whether the objective alone reads ⟨A, X⟩, and gains from it."""
    group, value = found.group, found.reading.value
    gains = program.q[group.columns[value]] * group.coefficients[value] > 0
    return bool(gains) and not group.readers.row.size


def _without_distribution(
    known: Recognition, settings: Settings, budget: Budget
) -> tuple[Outcome, None, Floats | None]:
    """With A indefinite, an eigenvector is a ray for X: the SDP is unbounded if it is feasible."""
    hopeless = [found for found in known.indefinite if _is_maximised(found, known.program)]
    rest = Elimination(known.program, hopeless, replace=False)
    reduction = Reduction(replace(rest.program, P=NO_ENTRIES, q=0 * rest.program.q))
    budget.lap("setup")
    outcome = engine.solve(reduction.problem, settings, budget)
    budget.lap("solve")
    if outcome.status == Status.INFEASIBLE:
        _, y = rest.restore(None, reduction.lift(outcome.point, weight=0.0)[1])
        return outcome, None, _lift(known.steps, None, y)[1]
    status = Status.UNBOUNDED if outcome.status == Status.OPTIMAL else Status.UNDECIDED
    return Outcome(status, outcome.point), None, None


def _lift(steps: Sequence[Step], x: Floats | None, y: Floats) -> tuple[Floats | None, Floats]:
    for step in reversed(steps):
        x, y = step.lift(x, y)
    return x, y


def _describe(program: Program, known: Recognition) -> str:
    recognised = sum(len(found.group.cones) for found in known.found)
    verdict = f"; {known.miss}" if recognised < len(program.psd) else ""
    return (
        f"problem:  variables: {program.q.size}, rows: {program.b.size}, "
        f"nonzeros: {program.G.value.size}\n"
        f"cones:    zero: {program.zero}, non-negative: {program.nonneg}, "
        f"second-order: {len(program.soc)}, PSD: {len(program.psd)}\n"
        f"presolve: PSD blocks of (2.3) recognised: {recognised}{verdict}"
    )
