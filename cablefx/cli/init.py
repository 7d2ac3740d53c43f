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
        print("Write one of these with `cablefx init NAME`:")
        for name, path in examples().items():
            print(f"  {name:18}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
        return 0
    source, folder = example(arguments.example), arguments.output or Path()
    text = source.read_text("utf-8")
    files = {source.name: _FILE_KEY.sub(lambda key: f'{key[1]}{Path(key[2]).name}"', text).encode()}
    files |= {
        Path(name).name: (source.parent / name).read_bytes() for _, name in _FILE_KEY.findall(text)
    }
    try:
        for name, content in files.items():
            if (folder / name).exists() and (
                name == source.name or (folder / name).read_bytes() != content
            ):
                raise InputError(
                    f"{folder / name}: this file exists. Move it, or choose another folder with "
                    "--output."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise unwritable(folder, error) from None
    print(f"Wrote {', '.join(str(folder / name) for name in files)}.")
    print(f"Run it with: cablefx run {shlex.quote(str(folder / source.name))}")
    return 0
