"""MkDocs hook: turn TeX into MathML, which browsers typeset without a script."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# The converter lets plain brackets grow with their contents, which TeX does only for \left.
PLAIN_BRACKET = re.compile(r"<mo>(&#x000(?:28|29|5B|5D|7C|2F);)</mo>")


def on_page_content(content, page, **_):
    def typeset(match):
        tag, tex = match[1], html.unescape(match[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:
            raise PluginError(f"{page.file.src_uri}: a command is unknown in the formula {tex}")
        mathml = PLAIN_BRACKET.sub(r'<mo stretchy="false">\1</mo>', mathml)
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
