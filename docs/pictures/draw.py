"""Draws the manual's pictures again, by running the code of each page that saves one."""

import os
import re
from pathlib import Path

import matplotlib

FOLDER = Path(__file__).resolve().parent

if __name__ == "__main__":
    matplotlib.use("agg")
    os.chdir(FOLDER)
    for page in sorted(FOLDER.parent.glob("*.md")):
        code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
        if "savefig" in code:
            exec(compile(code, page.name, "exec"), {})
