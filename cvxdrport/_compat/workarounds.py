"""What CVXPY and skfolio force on a plugin, each with its reason. This imports neither of them."""

import sys
from collections.abc import Callable, Collection, Iterable
from typing import Any

from cvxdrport._compat.import_hook import when_imported


def list_solver(name: str, solver: Any) -> None:
    """Enter a solver in CVXPY's tables, because CVXPY has no hook for plugins."""
    from cvxpy.reductions.solvers import defines

    defines.SOLVER_MAP_CONIC[name] = solver
    # skfolio lists the installed solvers once, on import, which may have been before ours.
    skfolio = sys.modules.get("skfolio.optimization.convex._base")
    # The lists change in place, because other modules hold them. The name goes last, so that no
    # default changes.
    for names in (
        defines.CONIC_SOLVERS,
        defines.INSTALLED_SOLVERS,
        defines.INSTALLED_CONIC_SOLVERS,
        getattr(skfolio, "INSTALLED_SOLVERS", []),
    ):
        if name not in names:
            names.append(name)


def list_atoms(atoms: Iterable[Any]) -> None:
    """Enter atoms in CVXPY's tables, which are its only way to find their cones."""
    import cvxpy.atoms
    from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

    for atom in atoms:
        CANON_METHODS[atom] = atom.canonical
        if atom not in cvxpy.atoms.SOC_ATOMS:
            cvxpy.atoms.SOC_ATOMS.append(atom)


def pass_on_method(is_ours: Callable[[Any], bool], methods: Collection[str], option: str) -> None:
    """Let `method=` reach our solver under the name `option`.

    `Problem.solve` keeps that keyword for itself, and looks its value up in a table. So the table
    gets a default for the names that nobody has registered. With a `solver_path`, CVXPY calls that
    default for each solver in turn, and the others then run without our `methods`.
    """
    from cvxpy import Problem

    class SolveMethods(dict[str, Callable[..., Any]]):
        def __missing__(self, method: str) -> Callable[..., Any]:
            def solve(problem: Any, *args: Any, **options: Any) -> Any:
                if is_ours(args[0] if args else options.get("solver")):
                    return problem.solve(*args, **options, **{option: method})
                if method not in methods:
                    raise KeyError(method)
                if not any(map(is_ours, _solver_path())):
                    raise KeyError(
                        f"method={method!r} is an option of DRADMM only. Remove it, or pass "
                        "solver='DRADMM'. To give each of several solvers its own options, write "
                        f"solver_path=[('DRADMM', {{'method': {method!r}}}), 'CLARABEL']."
                    )
                return problem.solve(*args, **options)

            return solve

    Problem.REGISTERED_SOLVE_METHODS = SolveMethods(Problem.REGISTERED_SOLVE_METHODS)


def _solver_path() -> list[Any]:
    """Within a solve method, the solvers in the user's `solver_path`, which is not passed on."""
    caller = sys._getframe(2)
    in_path = caller.f_code.co_name == "_solve_solver_path"
    entries = caller.f_locals.get("solvers", ()) if in_path else ()
    return [entry[0] if isinstance(entry, tuple) else entry for entry in entries]


def solver_that_cvxpy_asks_for() -> Any:
    """Within `can_solve`, the solver that the user named, or None.

    CVXPY also calls `can_solve` while it looks for any solver, and an error would then end its
    search. Nothing but the caller's own argument shows which of the two cases this is.
    """
    caller = sys._getframe(2)
    in_cvxpy = caller.f_globals.get("__name__", "").startswith("cvxpy.")
    return caller.f_locals.get("solver") if in_cvxpy else None


class NotPickled:
    """An entry for a problem's solver cache, which CVXPY pickles and copies with the problem.

    One solver object serves all problems, so its state must live there. It is stored as None.
    """

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def accept_in_skfolio(estimator: type) -> None:
    """skfolio takes only instances of its abstract class. A virtual subclass needs no import."""
    when_imported(
        "skfolio.optimization", lambda module: module.BaseOptimization.register(estimator)
    )
