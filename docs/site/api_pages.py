"""Write a reference page for each public name, and link the manual's mentions to those pages."""

import inspect

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import fblmodel

INDEX = """\
Python API
==========

These pages are made from the docstrings. Their examples assume ``import numpy as np`` and
``import fblmodel as fbl``. :doc:`../reference` groups the names by task.

.. currentmodule:: fblmodel
"""


def directive(name: str) -> str:
    """Return the autodoc directive that suits the public name."""
    value = getattr(fblmodel, name)
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n"
    if issubclass(value, Exception):
        return f".. autoexception:: {name}\n   :members:\n"
    # Members that come from another library, such as pandas, are left to its own manual.
    foreign = [base.__name__ for base in value.__mro__ if not base.__module__.startswith("fbl")]
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: {', '.join(foreign)}\n"


def index_section(title: str, names: list[str]) -> str:
    """Return a table of the names with their summaries, which also lists them in the sidebar."""
    entries = "".join(f"   {name}\n" for name in names)
    table = f".. autosummary::\n   :nosignatures:\n\n{entries}"
    return f"\n.. rubric:: {title}\n\n{table}\n.. toctree::\n   :hidden:\n\n{entries}"


def write_pages(app: Sphinx) -> None:
    names = sorted(fblmodel.__all__)
    classes = [name for name in names if inspect.isclass(getattr(fblmodel, name))]
    functions = [name for name in names if name not in classes]
    pages = {
        name: f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: fblmodel\n\n{directive(name)}"
        for name in names
    }
    sections = index_section("Classes", classes) + index_section("Functions", functions)
    pages["index"] = INDEX + sections

    folder = app.srcdir / "docs" / "api"
    folder.mkdir(exist_ok=True)
    for old_page in folder.glob("*.rst"):
        old_page.unlink()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def link_public_names(app: Sphinx, document: nodes.document) -> None:
    """Link `fbl.name` and `Class`. A bare `rate` may be a field, except in the list of names."""
    is_list_of_names = app.env.docname == "docs/reference"
    for literal in list(document.findall(nodes.literal)):
        text = literal.astext()
        name = text.removeprefix("fbl.")
        is_clear = name != text or name[:1].isupper() or is_list_of_names
        is_in_prose = isinstance(literal.parent, nodes.paragraph)
        if is_clear and is_in_prose and name.partition(".")[0] in fblmodel.__all__:
            link = pending_xref(refdomain="py", reftype="obj", reftarget=f"fblmodel.{name}")
            literal.replace_self(link)
            link += literal


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_public_names)
