"""Make the README the site's front page, with the sidebar that contents.md lists."""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

CONTENTS = Path(__file__).with_name("contents.md")


def append_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        app.env.note_dependency(CONTENTS)
        source[0] += "\n" + CONTENTS.read_text(encoding="utf-8")


def copy_to_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", append_contents)
    app.connect("build-finished", copy_to_index)
