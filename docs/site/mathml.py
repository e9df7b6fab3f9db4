"""Typeset equations as MathML while the site is built, so that a page needs no script for them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)


def typeset(node: nodes.Element, display: str) -> str:
    """Return the node's LaTeX as MathML, and warn of a command that is left unconverted."""
    # The converter lacks the environment "aligned", and an array does the same.
    latex = node.astext().replace(r"\begin{aligned}", r"\begin{array}{rl}")
    latex = latex.replace(r"\end{aligned}", r"\end{array}")
    mathml = convert(latex, display=display)
    # As operators, logarithms get the thin spaces that LaTeX gives them.
    mathml = re.sub(r"<mi>(log|ln|exp)</mi>", r'<mo lspace="0.17em" rspace="0.1em">\1</mo>', mathml)
    if "\\" in mathml or "<mi>&</mi>" in mathml:
        logger.warning("unsupported LaTeX in %s", node.astext(), location=node)
    return mathml


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(typeset(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="equation">{typeset(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
