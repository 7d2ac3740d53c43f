"""`cablefx init`."""

import re
import shlex
from argparse import Namespace
from pathlib import Path

from cablefx.cli.examples import example, examples
from cablefx.support.errors import InputError
from cablefx.support.ownership import unwritable

_FILE_KEY = re.compile(r'^(file = ")([^"]+)"', re.MULTILINE)


def command(arguments: Namespace) -> int:
    """Copy an example and the files that it names into one folder."""
    if arguments.example is None:
        _list_examples()
        return 0
    source = example(arguments.example)
    folder = arguments.output or Path()
    files = _files_of(source)
    try:
        _refuse_to_replace(folder, files, source.name)
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise unwritable(folder, error) from None
    print(f"Wrote {', '.join(str(folder / name) for name in files)}.")
    verb = "fit" if b"\n[[recording]]" in files[source.name] else "run"
    print(f"Run it with: cablefx {verb} {shlex.quote(str(folder / source.name))}")
    return 0


def _list_examples() -> None:
    print("Write one of these with `cablefx init NAME`:")
    width = max(map(len, examples())) + 2
    for name, path in examples().items():
        first_line = path.read_text("utf-8").splitlines()[0]
        print(f"  {name:{width}}{first_line.removeprefix('# ')}")


def _files_of(source: Path) -> dict[str, bytes]:
    """The content of a case and its inputs by name, with its paths changed to suit one folder."""
    text = source.read_text("utf-8")
    flattened = _FILE_KEY.sub(lambda key: f'{key[1]}{Path(key[2]).name}"', text)
    files = {source.name: flattened.encode()}
    for _, path in _FILE_KEY.findall(text):
        files[Path(path).name] = (source.parent / path).read_bytes()
    return files


def _refuse_to_replace(folder: Path, files: dict[str, bytes], case_name: str) -> None:
    """Refuse to replace files, except an identical input file, since examples share some."""
    for name, content in files.items():
        path = folder / name
        if path.exists() and (name == case_name or path.read_bytes() != content):
            raise InputError(
                f"{path}: this file exists. Move it, or choose another folder with --output."
            )
