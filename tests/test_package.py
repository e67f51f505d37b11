import ast
import doctest
import linecache
import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from graphlib import TopologicalSorter
from itertools import count
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cvxdrport as dr
from cvxdrport import _threads
from tests.helpers import UTILITY, market

ROOT = Path(__file__).parent.parent
LAYERS = [
    "utility",
    "solver",
    "presolve",
    "plugin",
    "data",
    "model",
    "backtesting",
    "reports",
    "cli",
]
PUBLIC = [name for name in [*dr.__all__, "RobustEstimator"] if name != "__version__"]


def imported(path):
    """Each dotted name that a file imports, also for annotations or within a function."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports(folder):
    return [name.split(".") for path in folder.rglob("*.py") for name in imported(path)]


def test_both_spellings_of_an_import_are_seen(tmp_path):
    (tmp_path / "a.py").write_text("from scipy import optimize\nimport cvxdrport.model")
    assert imports(tmp_path) == [["scipy", "optimize"], ["cvxdrport", "model"]]


@pytest.mark.parametrize("layer", ["_inputs", *LAYERS])
def test_imports_point_one_way(layer):
    own = [parts for parts in imports(ROOT / "cvxdrport" / layer) if parts[0] == "cvxdrport"]
    above = LAYERS[LAYERS.index(layer) + 1 :] if layer in LAYERS else LAYERS
    # A public name comes from the layer that defines it.
    homes = {name: home.split(".")[0] for home, names in dr._HOMES.items() for name in names}
    assert not {homes.get(parts[1], parts[1]) for parts in own if len(parts) > 1} & set(above)


@pytest.mark.parametrize("layer", LAYERS[:3])
def test_the_engine_calls_no_other_solver(layer):
    used = imports(ROOT / "cvxdrport" / layer)
    outside = {tuple(parts[:2]) for parts in used if parts[0] not in sys.stdlib_module_names}
    assert {parts[0] for parts in outside} <= {"cvxdrport", "numpy", "scipy"}
    assert ("scipy", "optimize") not in outside


def test_no_modules_import_each_other():
    graph = {}
    for path in (ROOT / "cvxdrport").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        graph[name] = set(imported(path))
    for name, used in graph.items():
        graph[name] = {each if each in graph else each.rpartition(".")[0] for each in used}
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)


def test_only_the_benchmarks_tests_import_them():
    others = [path for path in (ROOT / "tests").rglob("*.py") if path.parent.name != "benchmarks"]
    for path in [*others, *(ROOT / "problems").rglob("*.py")]:
        assert "benchmarks" not in {name.split(".")[0] for name in imported(path)}, path


def test_the_kernel_imports_nothing_from_above():
    for path in (ROOT / "cvxdrport" / "solver" / "kernel").iterdir():
        if path.suffix in (".py", ".pyx", ".pxd"):
            used = re.findall(r"from cvxdrport\.(\S+) c?import", path.read_text(encoding="utf-8"))
            assert all(name.startswith(("solver.kernel", "_inputs.checks")) for name in used), path


def private_attributes(folders):
    """The names with a leading underscore that follow a dot, and whether `self` precedes it."""
    for folder in folders:
        for path in (ROOT / "cvxdrport" / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z].*", node.attr):
                    yield node.attr, isinstance(node.value, ast.Name) and node.value.id == "self"


def test_nothing_above_the_model_touches_its_private_attributes():
    own = {name for name, of_self in private_attributes(["model"]) if of_self}
    above = LAYERS[LAYERS.index("model") + 1 :]
    assert "_inputs" in own
    assert not own & {name for name, of_self in private_attributes(above) if not of_self}


def test_few_files_of_the_model_know_the_solver():
    files = (ROOT / "cvxdrport" / "model").rglob("*.py")
    knowing = [path.name for path in files if "cvxdrport.solver" in path.read_text("utf-8")]
    assert sorted(knowing) == ["assembly.py", "derivatives.py", "direct.py", "soft.py"]


def test_import_adds_no_heavy_library():
    code = "import sys, cvxpy, cvxdrport; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pandas", "matplotlib", "sklearn", "tqdm", "joblib"} & set(loaded.stdout.split())


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_documented_and_their_examples_hold(name):
    value = getattr(dr, name)
    assert value.__doc__
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for test in doctest.DocTestFinder().find(value, name, extraglobs={"dr": dr}):
        assert not doctest.DocTestRunner().run(test).failed


def test_ctrl_c_at_any_line_leaves_blas_as_it_was():
    def interrupt_at(last):
        lines = count()

        def trace(frame, event, _):
            if frame.f_code.co_filename == _threads.__file__:
                # Python does not look for signals as it leaves a `with` block.
                source = linecache.getline(_threads.__file__, frame.f_lineno)
                if event != "exception" and "with _lock" not in source and next(lines) == last:
                    raise KeyboardInterrupt
                return trace

        return trace

    with threadpool_limits(2, "blas"):
        before, interrupted = threadpool_info(), 0
        _threads.with_few_threads(100, 100, int)
        for last in range(100):
            sys.settrace(interrupt_at(last))
            try:
                _threads.with_few_threads(100, 100, int)
            except KeyboardInterrupt:
                interrupted += 1
            finally:
                sys.settrace(None)
            assert threadpool_info() == before
    assert 20 < interrupted < 100


def test_solves_in_threads_agree_and_leave_blas_as_it_was():
    model = dr.RobustPortfolio(*market(70), utility=UTILITY, cost=1)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        assert len(set(pool.map(lambda _: model.solve().objective, range(40)))) == 1
        assert threadpool_info() == before


def test_wheels_are_built_for_each_python_that_is_claimed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    claimed = re.findall(r"Python :: 3\.(\d+)", "\n".join(settings["project"]["classifiers"]))
    assert settings["project"]["requires-python"] == f">=3.{claimed[0]}"
    assert settings["tool"]["cibuildwheel"]["build"] == [f"cp3{minor}-*" for minor in claimed]
