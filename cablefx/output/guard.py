"""The guard through which commands write to an output folder, so that no results are lost.

Earlier results are moved to a numbered folder before new ones take their names. That folder is
removed again only if the new files repeat it. So the guard needs to know nothing of cases, and it
also keeps files that were edited, or written by an earlier release.
"""

import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from cablefx.output.files import remove_if_empty
from cablefx.output.locking import folder
from cablefx.output.reporter import Reporter
from cablefx.support import ownership
from cablefx.support.parallel import Comm, from_root, on_root

_EARLIER = "earlier-"
# The one line of a JSON file in which a repetition of the same work differs.
_WALL_TIME = re.compile(rb'^ *"seconds": [-+.e0-9]+,?$', re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Guard:
    """An output folder that this job holds. All ranks use it together.

    Attributes:
        confirm: Call it before writing; it fails if another job has taken the folder over.
        notes: A sentence for each set of earlier results that was moved, which says where to.
    """

    comm: Comm
    directory: Path
    reporter: Reporter
    confirm: Callable[[], None]
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def replacing(self, patterns: Sequence[str], *, overwrite: bool) -> Iterator[None]:
        """Clear the way for a block that writes the files matching some glob patterns.

        The earlier files are moved to a numbered folder, or with `overwrite` deleted.
        """
        self.confirm()
        kept = from_root(self.comm, lambda: _clear(self.directory, patterns, overwrite=overwrite))
        try:
            yield
            kept = from_root(self.comm, lambda: kept and _unless_repeated(kept, patterns))
        finally:
            if kept:
                self._tell(kept)

    def move_aside(self, patterns: Sequence[str]) -> list[str]:
        """Move our files that match some patterns to a numbered folder, and return the notes."""

        def move() -> Path | None:
            ours = ownership.owned(self.directory)
            own_patterns = [pattern for pattern in patterns if Path(pattern).parts[0] in ours]
            return _clear(self.directory, own_patterns, overwrite=False)

        self.confirm()
        if kept := from_root(self.comm, move):
            self._tell(kept)
        return self.notes

    def _tell(self, kept: Path) -> None:
        self.notes.append(f"the earlier results in this folder were moved to {kept}")
        self.reporter.warn(self.notes)


@contextmanager
def guarded(
    comm: Comm, directory: Path, patterns: Sequence[str], reporter: Reporter
) -> Iterator[Guard]:
    """Hold an output folder, and refuse at once if `patterns` name anything of the user's in it."""
    with folder.held(comm, directory, reporter.say) as confirm:
        on_root(comm, lambda: ownership.refuse_foreign(directory, _entries(patterns)))
        yield Guard(comm, directory, reporter, confirm)


def _entries(patterns: Sequence[str]) -> list[str]:
    """Return the names at the top of the output folder under which the patterns lie."""
    return list(dict.fromkeys(Path(pattern).parts[0] for pattern in patterns))


def _files(directory: Path, patterns: Sequence[str]) -> list[Path]:
    """Return the files that match the patterns, in that order and relative to `directory`."""
    found = (path for pattern in patterns for path in sorted(directory.glob(pattern)))
    return [path.relative_to(directory) for path in found if path.is_file()]


def _clear(directory: Path, patterns: Sequence[str], *, overwrite: bool) -> Path | None:
    """Claim the patterns, and move or delete their files. Return the folder they went to."""
    ownership.claim(directory, _entries(patterns))
    files = _files(directory, patterns)
    if overwrite or not files:
        for file in files:
            (directory / file).unlink()
        return None
    kept = _next_numbered(directory)
    # With a ledger of its own, it is an output folder like any other: a sweep resumes there.
    ownership.claim(kept, {file.parts[0] for file in files})
    for file in files:
        (kept / file).parent.mkdir(exist_ok=True)
        shutil.move(directory / file, kept / file)
    return kept


def _next_numbered(directory: Path) -> Path:
    """Name a folder past all the numbered ones, so that a higher number is always newer."""
    endings = (path.name.removeprefix(_EARLIER) for path in directory.glob(f"{_EARLIER}*"))
    last = max((int(ending) for ending in endings if ending.isdecimal()), default=0)
    return directory / f"{_EARLIER}{last + 1}"


def _unless_repeated(kept: Path, patterns: Sequence[str]) -> Path | None:
    """Remove a numbered folder whose every file was written again unchanged; else return it."""
    files = _files(kept, patterns)
    if not all(_is_repeated(kept / file, kept.parent / file) for file in files):
        return kept
    for file in [*files, Path(ownership.LEDGER)]:
        (kept / file).unlink()
    for path in (*(kept / name for name in _entries(patterns)), kept):
        remove_if_empty(path)
    return None


def _is_repeated(earlier: Path, new: Path) -> bool:
    def content(path: Path) -> bytes:
        data = path.read_bytes()
        return _WALL_TIME.sub(b"", data) if path.suffix == ".json" else data

    return new.is_file() and content(earlier) == content(new)
