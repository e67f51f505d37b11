"""The notebooks run from top to bottom, and what their text claims is so."""

import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[1] / "notebooks"
CLAIMS = {
    "1_sdp_by_hand": """
assert summary["DRADMM"]["status"] == "optimal"
assert abs(summary["DRADMM"]["objective"] - summary["CLARABEL"]["objective"]) < 1e-4
assert abs(weights["DRADMM"] - weights["CLARABEL"]).max() < 1e-3
assert abs(weights["DRADMM"] - result.weights).max() < 1e-6
""",
    "2_constraints_and_duals": """
assert (duals["dual"] > 1e-4).tolist() == [True, True, False]
assert (duals["dual"] + duals["shadow price"]).abs().max() < 1e-6
assert (duals["dual"] + duals["finite difference"]).abs().max() < 1e-4
probabilities = [corner for corner in corners if corner > 1e-9]
assert abs(result.worst_case.scenarios["probability"] - probabilities).max() < 1e-6
""",
    "3_backtest": "assert result.failures.empty",
    "4_paper": """
assert (table.loc[("1995-1997", "48"), ["mean", "std"]].round(2) == [0.39, 2.41]).all()
assert crisis.failures.empty
""",
    "5_from_returns_to_orders": """
assert exact.leverage > 10 and robust.leverage < 1.5 and robust.risk_aversion > 100
assert abs(result.tracking_error - 0.02 / 12**0.5) < 1e-8 and 0 <= cash < 5000
assert run.failures.empty and leverage["exact"] > 5 * leverage["radius"]
""",
}


def test_every_notebook_is_tested_and_stored_without_outputs():
    paths = sorted(FOLDER.glob("*.ipynb"))
    assert [path.stem for path in paths] == list(CLAIMS)
    for path in paths:
        for cell in nbformat.read(path, 4).cells:
            assert not cell.get("outputs") and not cell.get("execution_count")


@pytest.mark.parametrize("name", CLAIMS)
def test_notebook_runs(name, request, tmp_path, monkeypatch):
    if name == "4_paper":
        monkeypatch.setenv("CVXDRPORT_FF48", str(request.getfixturevalue("ff48_path").resolve()))
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    # The site's build takes the outputs from this folder, and need not run the notebooks again.
    if folder := os.environ.get("CVXDRPORT_NOTEBOOK_RUNS"):
        notebook.cells.pop()
        Path(folder).mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, Path(folder, f"{name}.ipynb"))
