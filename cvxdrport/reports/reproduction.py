"""The paper's tables and figures, as files and as text."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cvxdrport.backtesting.report import plots
from cvxdrport.reports import experiments
from cvxdrport.reports.files import write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = {
    "table1": "Table 1. The five pieces of the utility",
    "table2": "Table 2. Portfolios by number of positions (reached: in how many of 12 quarters)",
    "table3": "Table 3. Equal weights against the robust strategy with a cost weight of 1",
}
CONVENTIONS = (
    "Returns are in percent a month, before costs, with weights constant within a quarter.\n"
    "The risk is by (4.1). Table 2's deviations are over twelve quarterly means."
)


def reproduce(file: Path | None, out: Path) -> str:
    """Run section 4 of the paper, and write Tables 1–3 and Figures 1–2 beside the printed values.

    Parameters
    ----------
    file : Path or None
        French's 48 industry portfolios. None downloads them, once.
    out : Path
        The folder for table1.csv to table3.csv, figure1.png and figure2.png.

    Returns
    -------
    str
        The tables and the names of the files, for the terminal.

    Raises
    ------
    DataError
        If the file is not that one, or the download fails.

    Warns
    -----
    UserWarning
        If Matplotlib is not installed. The tables are written all the same.
    """
    returns = experiments.industries(file)
    tables = {
        "table1": experiments.table_1(),
        "table2": experiments.table_2(returns),
        "table3": experiments.table_3(returns),
    }
    drawings = {
        "figure1": partial(_draw, tables["table2"], "mean", "Figure 1"),
        "figure2": partial(_draw, tables["table2"], "oce_risk", "Figure 2"),
    }
    paths = write_folder(Path(out), tables, drawings)
    parts = [f"{TITLES[name]}\n{_text(table)}" for name, table in tables.items()]
    written = f"Written to {out}: {', '.join(path.name for path in paths)}"
    return "\n\n".join([*parts, CONVENTIONS, written])


def _text(table: pd.DataFrame) -> str:
    header = ["printed" if name.endswith("_printed") else name for name in table]
    return table.to_string(header=header, float_format="{:.4f}".format, col_space=9)


def _draw(table: pd.DataFrame, metric: str, name: str, figure: "Figure") -> None:
    figure.set_size_inches(12, 4.5)
    figure.suptitle(f"{name}. {plots.METRICS[metric][0].replace('period', 'month')}, out of sample")
    ours, printed = figure.subplots(1, 2, sharey=True)
    table = table.rename(index="{} positions".format, level="positions") / 100
    plots.bars(table[metric], metric, ours).set_title("Ours", loc="left")
    plots.bars(table[f"{metric}_printed"], metric, printed).set_title("As printed", loc="left")
    ours.get_legend().remove()
