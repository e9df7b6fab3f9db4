"""Redraw the stored figures of the tutorials and the gallery, by running those pages' code."""

import contextlib
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent
PAGES = ["tutorial.md", "cell-tutorial.md", "gallery.md"]

with contextlib.chdir(DOCS / "figures"):
    for page in PAGES:
        text = (DOCS / page).read_text(encoding="utf-8")
        code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
        exec(compile(code, page, "exec"), {})
