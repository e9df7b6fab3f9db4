"""Typeset equations as MathML while the site is built, so that a page needs no script for them."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)


def typeset(node: nodes.Element, display: str) -> str:
    """Return the node's LaTeX as MathML, and warn of a command that is left unconverted."""
    mathml = convert(node.astext(), display=display)
    if "\\" in mathml:
        logger.warning("unknown LaTeX command in %s", node.astext(), location=node)
    return mathml


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(typeset(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="equation">{typeset(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
