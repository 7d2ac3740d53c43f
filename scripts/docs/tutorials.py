"""Run the tutorials as a reader would, and collect the pictures that they show.

    python scripts/docs/tutorials.py FOLDER      the pictures, into FOLDER
    python scripts/docs/tutorials.py --update    the copies in docs/images, and the notebook

In a page, `sh` and `python` blocks are run, and a `toml` block is saved under the name that the
text before it ends with. A picture's title is the file that the code wrote.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGES = [DOCS / "tutorials" / f"{name}.md" for name in ("paper", "neuron", "fit")]
NOTEBOOK = DOCS / "tutorials" / "neuron.ipynb"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r'^!\[.*\]\(\.\./images/(\S+) "(.+)"\)\n', re.MULTILINE)
# Many times what a page takes, so that only a hang reaches it.
MOST_SECONDS = 600
# A palette of this size keeps a colour bar smooth, at a third of the bytes.
COLOURS = 256


def program(text):
    """A page's blocks as one Python program, so that later blocks see the earlier ones' names."""
    lines = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            lines.append(code)
        elif language == "sh":
            lines.append(f"_subprocess.run(['sh', '-exc', {code!r}], check=True)")
        elif language == "toml":
            (name,) = re.findall(r"`(\S+)`:\s*\Z", text[: block.start()])
            lines.append(f"_pathlib.Path({name!r}).write_text({code!r}, encoding='utf-8')")
        elif language != "text":
            sys.exit(f"A block of {language} cannot be run. Mark it as text if it is only shown.")
    return "\n".join(lines)


def follow(page, pictures):
    """Run a page in an empty folder, and copy the pictures that it shows into `pictures`."""
    text = page.read_text(encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-c", program(text)],
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=MOST_SECONDS,
            check=False,
        )
        if done.returncode:
            sys.exit(f"{done.stdout}\n{page}: its code failed.")
        for name, written in PICTURE.findall(text):
            shutil.copyfile(Path(folder, written), pictures / name)
    return done.stdout


def notebook(page):
    """The text of a page's notebook, whose cells show their pictures in place of saving them."""
    cells = []

    def add(kind, source, **more):
        lines = source.strip().splitlines(keepends=True)
        cell = {"cell_type": kind, "id": f"cell-{len(cells)}", "metadata": {}, "source": lines}
        cells.append(cell | more)

    parts = BLOCK.split(page.read_text(encoding="utf-8"))
    add("markdown", parts[0])
    for language, code, prose in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        if language == "sh":
            source = "".join(f"!{line}\n" for line in code.splitlines())
        else:
            source = re.sub(r"\.savefig\(.*\)\n\Z", "", code)
        add("code", source, execution_count=None, outputs=[])
        add("markdown", PICTURE.sub("", prose))
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    whole = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("folder", nargs="?", type=Path, help="where the pictures go")
    target.add_argument("--update", action="store_true", help="renew the committed files")
    parser.add_argument("--verbose", action="store_true", help="print what the code printed")
    arguments = parser.parse_args()
    pictures = arguments.folder or DOCS / "images"
    pictures.mkdir(parents=True, exist_ok=True)
    for page in PAGES:
        printed = follow(page, pictures)
        print(printed if arguments.verbose else f"Ran {page.name}", flush=True)
    if arguments.update:
        NOTEBOOK.write_text(notebook(NOTEBOOK.with_suffix(".md")), encoding="utf-8")
        for path in pictures.glob("tutorial-*.png"):
            Image.open(path).convert("RGB").quantize(COLOURS).save(path, optimize=True)


if __name__ == "__main__":
    main()
