"""`write FOLDER` stores each format with the code on the path, and `check FOLDER` uses them."""

import inspect
import io
import json
import multiprocessing
import pickle
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

# Loaded once for all readers, to save time. None of them imports CVXPY or cvxdrport.
PRELOADED = ["pandas", "scipy.sparse", "scipy.stats", "scipy.signal"]


def run(command: str, code: int = 0) -> str:
    """What the command line prints."""
    from cvxdrport.cli import main

    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as notes:
        assert main(command.split()) == code, f"{command}: {notes.getvalue()}"
    return out.getvalue()


def command_line(out: str, previous: str) -> dict:
    """Write the command line's files into `out`, and read them as a user's program would."""
    import pandas as pd

    Path(out).mkdir()
    run(f"solve returns.csv --upper 0.3 --out {out}/held.csv")
    run(f"backtest returns.csv --window 24 --cost 0.001 0.01 --lower 0 --out {out}")
    solve = f"solve returns.csv --window 24 --previous {previous}/held.csv --json"
    refusal = json.loads(run(f"{solve} --upper 0.1", code=3))
    tables = {path.name: pd.read_csv(path) for path in sorted(Path(out).glob("*.csv"))}
    return {
        "solve --json": json.loads(run(solve)),
        "solve --json, infeasible": refusal | {"message": bool(refusal["message"])},
        "tables": tables,
        "column order": {name: dict(enumerate(table)) for name, table in tables.items()},
        "rows": {name: len(table) for name, table in tables.items()},
    }


def signatures() -> dict:
    """Each public function's and method's parameters, with their positions and defaults."""
    import cvxdrport as dr

    public = {name: getattr(dr, name) for name in [*dr.__all__, "RobustEstimator"]}
    for name, value in list(public.items()):
        if inspect.isclass(value):
            members = {"__init__", *(member for member in dir(value) if member[0] != "_")}
            public |= {f"{name}.{member}": getattr(value, member) for member in members}
    found: dict = {name: {} for name in public}
    for name, value in public.items():
        if inspect.isroutine(value) and "cvxdrport" in (getattr(value, "__module__", "") or ""):
            for place, (key, each) in enumerate(inspect.signature(value).parameters.items()):
                facts = found[name][key] = {}
                if each.kind is each.POSITIONAL_OR_KEYWORD:
                    facts["position"] = place
                if each.default is not each.empty:
                    facts["default"] = repr(each.default)
    return found


def write() -> None:
    from tests import specimens

    specimens.returns().to_csv("returns.csv")
    expected = {"signatures": signatures(), "command line": command_line("released", "released")}
    for name, make in specimens.MAKERS.items():
        stored = pickle.dumps(make())
        Path(f"{name}.pickle").write_bytes(stored)
        expected[name] = specimens.facts(pickle.loads(stored))
    Path("expected.json").write_text(json.dumps(specimens.plain(expected)))


class Strict(pickle.Unpickler):
    """Fails if an old pickle opens only because one of the solver's classes is still there."""

    def find_class(self, module: str, name: str) -> type:
        found = super().find_class(module, name)
        if module.startswith(("cvxdrport.solver", "cvxdrport.presolve")):
            assert found.__name__ == "Retired", f"migrations.RETIRED lacks {module}.{name}"
        return found


def check_one(name: str, expected: object) -> str:
    """Run in a new process. Returns the traceback of any failure."""
    try:
        assert not {"cvxpy", "cvxdrport"} & set(sys.modules)
        path = Path(f"{name}.pickle")
        thing = pickle.loads(path.read_bytes()) if path.exists() else None
        from tests import specimens

        if name == "signatures":
            found = [signatures()]
        elif name == "command line":
            found = [command_line("today", "released")]
        else:
            Strict(io.BytesIO(path.read_bytes())).load()
            assert not specimens.internals(thing), "pickled again, it holds solver internals"
            stored_again = pickle.loads(pickle.dumps(thing))
            found = [specimens.facts(thing), specimens.facts(stored_again)]
        for facts in found:
            specimens.assert_holds(expected, specimens.plain(facts), name)
    except Exception:
        return traceback.format_exc()
    return ""


def check() -> None:
    expected = json.loads(Path("expected.json").read_text())
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    with ProcessPoolExecutor(2, context, max_tasks_per_child=1) as pool:
        faults = dict(zip(expected, pool.map(check_one, expected, expected.values()), strict=True))
    for name, fault in faults.items():
        print(f"{name}: {fault or 'ok'}")
    sys.exit(any(faults.values()))


if __name__ == "__main__":
    with chdir(sys.argv[2]):
        {"write": write, "check": check}[sys.argv[1]]()
