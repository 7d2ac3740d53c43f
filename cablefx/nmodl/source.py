"""A .mod file's text with its syntax tree, from NEURON's parser in a process of its own."""

import importlib.util
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cablefx.nmodl import parser_process
from cablefx.support.errors import InputError, excerpt
from cablefx.support.textfile import read_text

# A node of the syntax tree: its "kind", and its fields under the parser's names.
type Syntax = dict[str, Any]

# The largest published files, with schemes of hundreds of states, have a tenth of this.
_LIMIT_MB = 1
_SECONDS = 60
_MOST_KEPT = 200
_NOT_CODE = re.compile(
    r"\bCOMMENT\b.*?\bENDCOMMENT|(?<=\bVERBATIM\b).*?ENDVERBATIM|\bTITLE\b[^\n]*|[:?][^\n]*", re.S
)
_COMPLAINT = re.compile(r"(?:NMODL Parser Error : )?(.*?) *\[Location : (\d+)", re.S)
_trees: dict[str, str] = {}  # As JSON, by the text that they were parsed from.


@dataclass(frozen=True)
class Source:
    """The `text` of the file at `path`, and its syntax tree as JSON."""

    path: str
    text: str
    tree_text: str = ""

    @cached_property
    def blocks(self) -> list[Syntax]:
        """The file's top-level blocks."""
        return json.loads(self.tree_text)["blocks"]

    @cached_property
    def code(self) -> str:
        """The text with its lines, but without comments and without what VERBATIM encloses."""
        return _NOT_CODE.sub(lambda found: "\n" * found[0].count("\n"), self.text)

    def refusal(self, word: str, reason: str, block: str = "") -> InputError:
        """An error at the first `word` in the code, from the heading of a `block` on.

        The parser's trees do not tell their lines, so the line is found by that search.
        """
        start = 0
        for part in filter(None, (block, word)):
            pattern = r"\s+".join(map(re.escape, part.split()))
            if found := re.compile(rf"(?<!\w){pattern}(?!\w)").search(self.code, start):
                start = found.start()
        return InputError(f"{self.path}, line {self.code.count('\n', 0, start) + 1}: {reason}")


def read_sources(paths: Sequence[str]) -> list[Source]:
    """Read and parse some files. A text that was parsed before is not parsed again."""
    sources = [Source(path, read_text(Path(path), _LIMIT_MB) + "\n") for path in paths]
    for source in sources:
        if re.search(r"\bINCLUDE\b", source.code):
            reason = "INCLUDE is not supported. Put the other file's text in its place."
            raise source.refusal("INCLUDE", reason)
    if len(_trees) > _MOST_KEPT:
        _trees.clear()
    if new := [source for source in sources if source.text not in _trees]:
        _trees.update(zip((source.text for source in new), _parsed(new), strict=True))
    return [Source(source.path, source.text, _trees[source.text]) for source in sources]


def _parsed(sources: Sequence[Source]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        copies = [Path(folder, str(number)) for number in range(len(sources))]
        for copy, source in zip(copies, sources, strict=True):
            copy.write_text(source.text, encoding="utf-8")
        command = [sys.executable, "-I", "-S", parser_process.__file__, _library(), *copies]
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(
                list(map(str, command)),
                cwd=folder,
                capture_output=True,
                stdin=subprocess.DEVNULL,
                timeout=_SECONDS,
                check=False,
            )
        results = (copy.with_suffix(".json") for copy in copies)
        return [_tree_text(*pair) for pair in zip(sources, results, strict=True)]


def _library() -> Path:
    """NEURON's parser, found without importing `neuron`."""
    spec = importlib.util.find_spec("neuron")
    for folder in (spec and spec.submodule_search_locations) or ():
        for library in Path(folder, "nmodl").glob("_nmodl*"):
            return library
    raise InputError(
        "reading .mod files needs the parser of NEURON 9. Install it from cablefx's folder with "
        'pip install ".[nmodl]".'
    )


def _tree_text(source: Source, result: Path) -> str:
    if not result.exists():
        raise InputError(f"{source.path}: NEURON's parser failed on it. Check that it is NMODL.")
    text = result.read_text()
    tree = json.loads(text)
    if tree["kind"] != "Error":
        return text
    if not (found := _COMPLAINT.match(tree["message"])):
        raise InputError(f"{source.path}: {tree['message'].splitlines()[0]}. Simplify or mend it.")
    lines = source.text.splitlines()
    number = min(int(found[2]), len(lines))
    raise InputError(
        f"{source.path}, line {number}: {found[1]}, in {excerpt(lines[number - 1].strip())}. "
        "Correct it, so that NEURON would compile the file."
    )
