"""The tutorials' links and notebook, and their runner. `make docs` runs their code."""

import re
import runpy
from pathlib import Path

import pytest
from helpers import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts" / "docs" / "tutorials.py"))


def test_the_notebook_is_that_of_the_page():
    stored = SCRIPT["NOTEBOOK"]
    made = SCRIPT["notebook"](stored.with_suffix(".md"))
    assert stored.read_text(encoding="utf-8") == made, "Run scripts/docs/tutorials.py --update"


@pytest.mark.parametrize("page", SCRIPT["PAGES"], ids=lambda page: page.name)
def test_links_and_pictures_exist(page):
    for target, anchor in re.findall(r"\]\(([^)# ]+)#?([^) ]*)", page.read_text(encoding="utf-8")):
        linked = page.parent / target
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


@pytest.mark.parametrize("block", ["```sh\nfalse\ntrue\n```\n", "```python\n1 / 0\n```\n"])
def test_a_failing_block_fails_the_page(block):
    Path("page.md").write_text(block, encoding="utf-8")
    with pytest.raises(SystemExit, match="its code failed"):
        SCRIPT["follow"](Path("page.md"), Path())
