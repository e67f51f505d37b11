"""What today's pickles hold, and how old ones open. `.ci/released` opens real old ones."""

import pickle
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import cvxdrport as dr
from cvxdrport._compat import migrations
from tests import specimens


@pytest.mark.slow
@pytest.mark.parametrize("name", specimens.MAKERS)
def test_a_pickle_is_whole_and_holds_no_solver_internals(name):
    thing = specimens.MAKERS[name]()
    assert not specimens.internals(thing)
    copy = pickle.loads(pickle.dumps(thing))
    before, now = (specimens.plain(specimens.facts(each)) for each in (thing, copy))
    specimens.assert_holds(before, now, name)


def test_internals_would_be_seen():
    from cvxdrport.solver.settings import Settings

    assert specimens.internals([Settings()]) == {"cvxdrport.solver.settings"}


@pytest.mark.parametrize("now", [{}, {"a": [1.001]}, {"a": []}, {"a": [None]}, {"a": [np.nan]}])
def test_a_change_would_be_seen(now):
    with pytest.raises(AssertionError):
        specimens.assert_holds({"a": [1.0]}, now, "")


def test_pickling_leaves_a_result_its_warm_start():
    model = specimens.large_model()
    result = model.solve()
    pickle.dumps(result)
    assert model.solve(warm_start=result).stats["iterations"] < result.stats["iterations"]


def old_pickle(module, name, arguments="I1\nI2\n"):
    """The object `name(1, 2)`, made as named tuples are, with the attribute `matrix` set to 7."""
    return f"ccvxdrport.{module}\n{name}\n({arguments}t".encode() + b"\x81(Vmatrix\nI7\ndb."


def test_no_module_uses_a_retired_name():
    for module, names in migrations.RETIRED.items():
        for name in names.split():
            assert getattr(import_module(f"cvxdrport.{module}"), name) is migrations.Retired


def test_a_moved_name_is_an_alias():
    for old, new in migrations.MOVED.items():
        assert resolve_name(f"cvxdrport.{old}") is resolve_name(f"cvxdrport.{new}")


def run_in_skeleton(folder, files, program, moved=None):
    """Run `program` with a package that has our migrations, `files` and nothing else."""
    package = folder / "cvxdrport"
    shutil.copytree(Path(dr.__file__).with_name("_compat"), package / "_compat")
    opening = f"from ._compat import migrations as m\nm.MOVED.update({moved or {}})\nm.install()"
    for name, text in {"__init__.py": opening, **files}.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text)
    # Without `site`, no installed copy can supply the modules that are missing.
    subprocess.run([sys.executable, "-S", "-c", program], cwd=folder, check=True)


@pytest.mark.parametrize(
    "files",
    [
        pytest.param({}, id="packages gone"),
        pytest.param({"solver/__pycache__/stale": ""}, id="folder left"),
        pytest.param({"solver/__init__.py": ""}, id="modules gone"),
        pytest.param({"solver/__init__.py": "", "solver/problem.py": ""}, id="class gone"),
    ],
)
def test_retired_classes_load_whatever_became_of_them(files, tmp_path):
    table = migrations.RETIRED.items()
    stored = [old_pickle(module, name) for module, names in table for name in names.split()]
    program = f"""
import pickle
for loads in (pickle.loads, pickle._loads):
    for old in map(loads, {stored}):
        assert old.matrix == 7 and pickle.loads(pickle.dumps(old)) is None
"""
    # This module has lost one class, and keeps another whose attributes are converted.
    kept = {"model/__init__.py": "", "model/inputs.py": "class Inputs: ..."}
    run_in_skeleton(tmp_path, files | kept, program)


def test_a_moved_class_is_found_and_its_attributes_are_upgraded(tmp_path):
    files = {
        "model/__init__.py": "",
        "model/solve/__init__.py": "",
        "model/solve/direct.py": "class Answer: __slots__ = 'matrix', 'point'",
    }
    program = f"""
import pickle
old = pickle.loads({old_pickle("gone.away", "Reply", arguments="")})
assert (type(old).__name__, old.matrix, old.point) == ("Answer", 7, None)
old.point = lambda: "not for pickles"
assert pickle.loads(pickle.dumps(old)).matrix == 7
"""
    run_in_skeleton(tmp_path, files, program, {"gone.away:Reply": "model.solve.direct:Answer"})
