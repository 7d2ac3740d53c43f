"""MkDocs hook: make a site of pages that are written to be read as plain files.

It adds the front page, the Python reference, the fresh pictures, and a page for each file outside
docs/ that is linked to.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

import cablefx

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PICTURES = ROOT / "build" / "pictures"
RENAMED = {ROOT / "README.md": "index.md", DOCS / "README.md": "contents.md"}
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+(?=[#)])")
PICTURE = re.compile(r"<!-- picture of (\S+): \S+ -->")
LANGUAGES = {".cff": "yaml", ".py": "python", ".sbatch": "bash", ".sh": "bash", ".toml": "toml"}


def on_config(config):
    """Take the navigation from the headings and lists of docs/README.md."""
    config.nav = [{"Home": "index.md"}, {"Contents": "contents.md"}]
    for section in (DOCS / "README.md").read_text("utf-8").split("\n## ")[1:]:
        links = re.findall(r"^- \[(.+?)\]\((.+?)\)", section, re.MULTILINE)
        pages = [{title: address((DOCS / target).resolve())} for title, target in links]
        config.nav.append({section.partition("\n")[0]: pages})


def on_files(files, config):
    def put(uri, **source):
        if earlier := files.get_file_from_path(uri):
            files.remove(earlier)
        files.append(File.generated(config, uri, **source))

    waiting = {ROOT / "README.md", *DOCS.rglob("*.md")}
    done = set()
    while waiting:
        done.add(path := waiting.pop())
        put(address(path), content=markdown_of(path))
        waiting |= linked_outside(path) - done
    for picture in (PICTURES / "gallery").glob("*.png"):
        put(f"images/gallery/{picture.name}", abs_src_path=str(picture))
    for picture in (PICTURES / "tutorials").glob("*.png"):
        put(f"images/{picture.name}", abs_src_path=str(picture))


def address(path):
    """Return the place of a file of the project among the site's sources."""
    if path in RENAMED:
        return RENAMED[path]
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"files/{path.relative_to(ROOT)}" + ("" if path.suffix == ".md" else ".md")


def linked_outside(page):
    """Return the existing files outside docs/ to which a page links."""
    targets = LINK.findall(page.read_text("utf-8")) if page.suffix == ".md" else []
    paths = {(page.parent / target).resolve() for target in targets}
    return {path for path in paths if path.is_file() and not path.is_relative_to(DOCS)}


def markdown_of(path):
    """Return the site's page for a file, with links that hold at its new place."""
    text = path.read_text("utf-8")
    if path.suffix != ".md":
        language = LANGUAGES.get(path.suffix, "text")
        return f"# {path.relative_to(ROOT)}\n\n````{language}\n{text}````\n"

    def moved(link):
        return os.path.relpath(address((path.parent / link[0]).resolve()), folder)

    folder = Path(address(path)).parent
    text = PICTURE.sub(r"![The result of \1](images/gallery/\1.png)", LINK.sub(moved, text))
    if path == DOCS / "api.md":
        names = sorted(cablefx.__all__, key=lambda name: (name[0].isupper(), name))
        text += "".join(map(reference_of, names))
    return text


def reference_of(name):
    """Return the directive for a public name. Only a result's methods are meant for users."""
    options = "    options: { members: null }\n" if name in ("Result", "State") else ""
    return f"\n::: cablefx.{name}\n{options}"
