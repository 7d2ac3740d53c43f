"""The child process that runs NEURON's parser: `parser_process.py LIBRARY FILE...`.

It loads the parser's library alone. Importing `neuron` would also load any compiled mechanisms in
the current folder. Each FILE's tree, or the parser's complaint, goes to FILE.json.
"""

import importlib.util
import json
import sys
from pathlib import Path
from typing import Any

# Far above any formula that people write, and far below what Python can recurse.
DEEPEST = 200
_WRAPPERS = ("WrappedExpression", "ParenExpression", "ExpressionStatement")
_WORDS = ("BinaryOperator", "UnaryOperator", "ReactionOperator")
# The parser cannot hand their fields to Python.
_WITHOUT_FIELDS = ("UnitState", "BABlockType")
_LEFT_OUT = ("parent", "token")


def _plain(node: Any, parser: Any, depth: int = 0) -> object:
    """A node as a dictionary of its fields and its "kind". Names and operators become text."""
    if isinstance(node, list):
        return [_plain(item, parser, depth) for item in node]
    if not isinstance(node, parser.ast.Ast):
        return node
    while (kind := type(node).__name__) in _WRAPPERS:
        node = node.expression
    if depth > DEEPEST:
        raise RuntimeError(f"it is nested more than {DEEPEST} deep, which is past the limit")
    if kind in _WORDS:
        return node.eval()
    if kind in ("Name", "String"):
        return _plain(node.value, parser, depth)
    names = [n for n in dir(type(node)) if isinstance(getattr(type(node), n), property)]
    names = [] if kind in _WITHOUT_FIELDS else [name for name in names if name not in _LEFT_OUT]
    return {"kind": kind} | {name: _plain(getattr(node, name), parser, depth + 1) for name in names}


def _parse(library: str, *files: str) -> None:
    spec = importlib.util.spec_from_file_location("_nmodl", library)
    assert spec is not None and spec.loader is not None
    parser = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(parser)
    for file in files:
        try:
            tree = _plain(parser.NmodlDriver().parse_string(Path(file).read_text("utf-8")), parser)
        except RuntimeError as error:
            tree = {"kind": "Error", "message": str(error)}
        Path(f"{file}.json").write_text(json.dumps(tree))


if __name__ == "__main__":
    _parse(*sys.argv[1:])
