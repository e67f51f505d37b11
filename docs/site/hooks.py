"""MkDocs hooks that add the README, the notebooks and the API to the site, and set its formulas."""

import base64
import html
import os
import posixpath
import re
import tempfile
import textwrap
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File
from nbclient import NotebookClient

import cvxdrport as dr

ROOT = Path(__file__).resolve().parents[2]
# The notebooks that would download their data unless a variable names a local file.
DATA_VARIABLES = {"4_paper": "CVXDRPORT_FF48"}
log = get_plugin_logger("cvxdrport")


def on_files(files, config):
    made = {"index.md": (ROOT / "README.md").read_text("utf-8"), "reference.md": api_page()}
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        made |= notebook_files(path)
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def api_page():
    names = sorted({*dr.__all__, "RobustEstimator"} - {"__version__"}, key=str.lower)
    opening = "# The API in full\n\n[The overview](api.md) groups these names by purpose."
    entries = {name: f"::: cvxdrport.{name}" for name in names}
    # Only CVXPY calls the solver's methods.
    entries["DRADMM"] += "\n    options: {members: false, inherited_members: false}"
    return "\n\n".join([opening, *entries.values()])


def with_outputs(path):
    """The notebook after a run. A run of the same cells by the tests is reused."""
    notebook = nbformat.read(path, 4)
    folder = os.environ.get("CVXDRPORT_NOTEBOOK_RUNS")
    if folder and Path(folder, path.name).exists():
        earlier = nbformat.read(Path(folder, path.name), 4)
        if [cell.source for cell in earlier.cells] == [cell.source for cell in notebook.cells]:
            return earlier

    variable = DATA_VARIABLES.get(path.stem)
    if variable and not os.environ.get(variable):
        note = f"This page has no outputs, because the site was built without `{variable}`."
        log.info(f"{path.name}: {note}")
        notebook.cells.insert(1, nbformat.v4.new_markdown_cell(f"*{note}*"))
        return notebook
    if variable:
        os.environ[variable] = os.path.abspath(os.environ[variable])

    log.info(f"Running {path.name}")
    with tempfile.TemporaryDirectory() as scratch:
        resources = {"metadata": {"path": scratch}}
        return NotebookClient(notebook, timeout=600, resources=resources).execute()


def notebook_files(path):
    """A notebook's page and its pictures, by their paths in the site."""
    parts, files = [], {}
    for cell in with_outputs(path).cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}_{len(files) + 1}.png"
                files[f"notebooks/{name}"] = base64.b64decode(data["image/png"])
                parts.append(f"![The plot that the code above draws]({name})")
            elif "text/html" in data:
                parts.append(re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.S))
            elif text := printed(output):
                parts.append(f"```output\n{text}\n```")
    return files | {f"notebooks/{path.stem}.md": "\n\n".join(parts)}


def printed(output):
    """An output's text, without progress bars, and without the file and line of each warning."""
    text = output.get("text") or output.get("data", {}).get("text/plain", "")
    if output.get("name") == "stderr":
        warnings = re.findall(r"^.*?:\d+: (\w*Warning: .*)", text, re.M)
        warnings = [each for each in warnings if not each.startswith("TqdmWarning")]
        return "\n".join(textwrap.fill(each, 95) for each in warnings)
    return text.rstrip()


def place_in_site(path):
    """Where a file of the repository is in the site, or None if it is not there."""
    if path == "README.md":
        return "index.md"
    if path.endswith(".ipynb"):
        return path.removesuffix(".ipynb") + ".md"
    return path.removeprefix("docs/") if path.startswith("docs/") else None


def on_page_markdown(markdown, page, config, files):
    """The pages are written to be read in the repository. Adapt their links and code blocks."""
    here = page.file.src_uri
    folder = "" if here == "index.md" else posixpath.dirname(here) or "docs"

    def relink(match):
        if not match["path"]:
            return match[0]
        path = posixpath.normpath(posixpath.join(folder, match["path"]))
        target = place_in_site(path)
        if target is None:
            # A link to source code becomes plain text. A broken link stays, for MkDocs to report.
            return match["text"] if (ROOT / path).exists() else match[0]
        relative = posixpath.relpath(target, posixpath.dirname(here) or ".")
        return f"[{match['text']}]({relative}{match['anchor']})"

    code = r"^```.*?^```"
    link = r"\[(?P<text>[^][]*)\]\((?P<path>[\w./-]+)(?P<anchor>(?:#[^)]*)?)\)"
    markdown = re.sub(f"{code}|{link}", relink, markdown, flags=re.S | re.M)
    markdown = re.sub(r"^```math\n(.*?)^```", r"$$\n\1$$", markdown, flags=re.S | re.M)
    markdown = re.sub(r"^```output$", "```{.text .output}", markdown, flags=re.M)
    # These blocks hold commands without prompts, which the console lexer would take for output.
    return re.sub(r"^```console$", "```sh", markdown, flags=re.M)


def on_page_content(content, page, config, files):
    """Turn LaTeX into MathML, which browsers draw without any script."""

    def mathml(match):
        tag, latex = match[1], html.unescape(match[2])
        formula = convert(latex, display="block" if tag == "div" else "inline")
        if unknown := re.findall(r"\\[A-Za-z]+", formula):
            log.warning(f"{page.file.src_uri} has LaTeX that cannot be drawn: {', '.join(unknown)}")
        return f'<{tag} class="arithmatex">{formula}</{tag}>'

    formulas = r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(formulas, mathml, content, flags=re.S)
