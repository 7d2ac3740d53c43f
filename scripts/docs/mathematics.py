"""MkDocs hook: turn TeX into MathML, which browsers typeset without a script."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Browsers stretch and space bars and slashes as operators. TeX does neither, without \left.
BAR = re.compile(r'<mo(?: (?:fence|stretchy)="false")*>(&#x(?:0007C|0002F|02016);)</mo>')
# Nor does TeX put space around a minus that follows a bracket.
SIGN = re.compile(r"(&#x00028;</mo><mo)(>&#x02212;)")


def on_page_content(content, page, **_):
    def typeset(match):
        tag, tex = match[1], html.unescape(match[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:
            raise PluginError(f"{page.file.src_uri}: a command is unknown in the formula {tex}")
        mathml = BAR.sub(r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', mathml)
        mathml = SIGN.sub(r'\1 form="prefix"\2', mathml)
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
