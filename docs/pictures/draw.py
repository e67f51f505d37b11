"""Makes the manual's pictures and its sample report again, by running the pages' code.

Usage: python docs/pictures/draw.py [PAGE.md ...]
"""

import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib

FOLDER = Path(__file__).resolve().parent

if __name__ == "__main__":
    matplotlib.use("agg")
    for page in map(Path, sys.argv[1:] or sorted(FOLDER.parent.glob("*.md"))):
        code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
        if "savefig" in code:
            # A page may write other files too, which do not belong in the docs.
            with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
                exec(compile(code, page.name, "exec"), {})
                for picture in Path(scratch).glob("*.png"):
                    shutil.copy(picture, FOLDER)
                if page.name == "index-fund.md":
                    shutil.copy("report.html", FOLDER.parent / "sample-report.html")
