"""A Sphinx extension that draws equations when the site is built.

Each becomes an SVG inside its page, so a reader needs no network, script or font.
"""

from xml.etree import ElementTree

import ziamath
from docutils import nodes
from sphinx.util.logging import getLogger

EM = 100  # Draw at this size, and show at the size of the surrounding text.
SCALE = 1.1 / EM  # The serif of mathematics looks smaller than the text's sans.
TALLEST = 5  # In lines. ziamath stretches some brackets far beyond their contents.


def drawn(tex, inline):
    equation = ziamath.Latex(tex, size=EM, inline=inline, color="currentColor", margin=0)
    svg = equation.svgxml()
    _, top, width, height = (SCALE * float(length) for length in svg.get("viewBox").split())
    if height > TALLEST:
        getLogger(__name__).warning(f"Write this without \\left and \\right: {tex}")
    del svg.attrib["width"], svg.attrib["height"]
    size = f"width: {width:.3f}em; height: {height:.3f}em; vertical-align: {-top - height:.3f}em"
    svg.attrib |= {"style": size, "role": "img", "aria-label": " ".join(tex.split())}
    return ElementTree.tostring(svg, encoding="unicode")


def visit_inline(writer, node):
    writer.body.append(f'<span class="equation">{drawn(node.astext(), inline=True)}</span>')
    raise nodes.SkipNode


def visit_block(writer, node):
    writer.body.append(f'<div class="equation">{drawn(node.astext(), inline=False)}</div>')
    raise nodes.SkipNode


def setup(app):
    # Otherwise glyphs are shared through ids, which repeat when a page has many equations.
    ziamath.config.svg2 = False
    ziamath.config.precision = 1
    app.add_html_math_renderer("svg", (visit_inline, None), (visit_block, None))
    return {"parallel_read_safe": True}
