"""What is left of a fit that was stopped: its best values so far, printed and in stopped.toml."""

from collections.abc import Iterator
from contextlib import contextmanager

from cablefx.case.changes import changed
from cablefx.case.saving import case_text
from cablefx.model.case import Case
from cablefx.output.files import write_text
from cablefx.output.guard import Guard
from cablefx.studies.fitting.targets import held_reference_time
from cablefx.studies.fitting.watching import Trial, Watch, watched
from cablefx.support.errors import RunError, StoppedError
from cablefx.support.parallel import on_root

STOPPED_CASE = "stopped.toml"
_HEADING = "# The best values of a fit that was stopped. They are a first guess, not a result."


@contextmanager
def kept_if_stopped(case: Case, guard: Guard) -> Iterator[None]:
    """Watch the fit in the block. If a signal stops it, keep its best values and name them."""
    with watched(case, guard.reporter) as watch:
        try:
            yield
        except StoppedError as stop:
            lines = [f"{stop} after {watch.evaluations:,} evaluation(s).", *_best_lines(watch)]
            if watch.best:
                lines.append(_keep(case, watch.best, guard))
            raise StoppedError("\n".join(lines)) from None
        except KeyboardInterrupt as interrupt:
            # The ranks are not together here, so nothing can be written.
            for line in _best_lines(watch):
                interrupt.add_note(line)
            raise


def _best_lines(watch: Watch) -> list[str]:
    if not (best := watch.best):
        return []
    lines = [f"The best values so far, with an rms of {best.rms:.5g}, are not yet a result:"]
    lines += [f"  {key} = {value:.7g}" for key, value in best.values.items()]
    if others := sorted(watch.keys - set(best.values)):
        lines.append(
            f"They are the classical cable's: {', '.join(others)} had not been varied yet."
        )
    return lines


def _keep(case: Case, best: Trial, guard: Guard) -> str:
    """Write the case with the best values, and return a sentence on where it is or why not."""
    text = case_text(changed(case, {**best.values, **held_reference_time(case)}))
    if text is None:
        return "They are not saved, as the case holds objects from Python."
    path = guard.directory / STOPPED_CASE
    try:
        with guard.replacing([STOPPED_CASE], overwrite=False):
            on_root(case.comm, lambda: write_text(path, f"{_HEADING}\n\n{text}"))
    except (RunError, OSError) as error:
        return f"They could not be saved: {error}"
    return f"To go on from them, fit {path}"
