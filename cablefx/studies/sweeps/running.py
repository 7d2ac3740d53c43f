"""A sweep from its checks to its table, for the command and for Python alike."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from cablefx.model.case import Case, tables
from cablefx.model.output_settings import time_limit
from cablefx.output.guard import guarded
from cablefx.output.reporter import Reporter, stop_if_signalled
from cablefx.output.restart import identity
from cablefx.output.restart.resume import Policy
from cablefx.output.running import naming_the_file
from cablefx.studies.sweeps import sharing
from cablefx.studies.sweeps.combinations import Checking, Combination, combinations
from cablefx.studies.sweeps.picture import SweepPicture, picture_of
from cablefx.studies.sweeps.records import Record, Row, notes_of, rows_of
from cablefx.studies.sweeps.store import FILES, PICTURE, Store, traces_text
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, StoppedError
from cablefx.support.parallel import from_root, on_root
from cablefx.support.stopwatch import Stopwatch
from cablefx.traces.kinds import traces_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A sweep stops after this share of checkpoint.walltime, to have time for its table and picture.
_WORKING_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class SweepResult:
    """The results of a sweep's runs, with the last key changing fastest.

    Attributes:
        rows: For each run, its row of sweep.csv by column.
        traces: For each run, "t" and then each probe and clamp current. Empty unless it is done.
        failures: A message for each run that failed.
        notes: Warnings.
    """

    rows: list[Row]
    traces: list[dict[str, Array]]
    failures: list[str]
    notes: list[str]
    _picture: SweepPicture | None = field(default=None, repr=False)

    def plot(self) -> "Figure":
        """Draw the finished runs' traces, and their peaks against the key, as in sweep.png."""
        if self._picture is None:
            raise InputError("plot: no run of this sweep has finished. Its `failures` say why.")
        return self._picture.draw(None, self.traces.__getitem__)


def run_sweep(
    case: Case,
    vary: object,
    policy: Policy | None,
    reporter: Reporter,
    watch: Stopwatch,
    *,
    keep_traces: bool,
) -> SweepResult:
    """Solve every combination; with a `policy`, into the case's folder. Only rank 0 writes."""
    comm = case.comm
    checking = partial(_checking, case, reporter)
    with naming_the_file(case):
        runs = combinations(case, vary, checking)
        store = _store(case, runs, policy, checking) if policy else None
    records: dict[int, Record] = {}
    traces: dict[int, dict[str, Array]] = {}
    with ExitStack() as holding:
        if store and policy:
            guard = holding.enter_context(guarded(comm, case.directory, FILES, reporter))
            records = from_root(comm, lambda: store.earlier(policy))
        waiting = [run for run in runs if run.number not in records]
        with naming_the_file(case):
            alone = bool(waiting) and sharing.check(comm, waiting, checking)
        reporter.say(_plan(len(runs), len(records), comm.size, alone=alone))
        if store and policy:
            if not records:
                holding.enter_context(guard.replacing(FILES, overwrite=policy.overwrite))
            guard.confirm()
            on_root(comm, store.begin)

        must_stop = _stopper(case, reporter, watch) if store else lambda: False
        reporter.count("run")
        reporter.progress(len(records), len(runs))
        for solved in sharing.rounds(comm, waiting, must_stop, alone=alone):
            mine = [solved] if solved and (alone or comm.rank == 0) else []
            records |= _from_all(case, {one.number: one.record for one in mine})
            done = {one.number: one.traces for one in mine if one.traces}
            if store:
                texts = comm.gather({number: traces_text(own) for number, own in done.items()})
                guard.confirm()
                on_root(comm, partial(_add, store, records, texts or []))
            else:
                traces |= _from_all(case, done)
            reporter.progress(len(records), len(runs))

        rows = rows_of(runs, records)
        finished = [(k, run) for k, run in enumerate(runs) if rows[k]["status"] == "done"]
        picture = picture_of(finished, records)
        if store:
            guard.confirm()
            on_root(comm, lambda: store.conclude(rows))
            if picture:
                path = case.directory / PICTURE
                on_root(comm, lambda: picture.draw(path, lambda k: _stored_traces(store, runs[k])))
            for _, run in finished if keep_traces else ():
                traces[run.number] = from_root(comm, partial(_stored_traces, store, run))
    failed = ((run, records.get(run.number, Record()).failure) for run in runs)
    return SweepResult(
        rows,
        [traces.get(run.number, {}) for run in runs],
        [f"{run}: {failure}" for run, failure in failed if failure],
        [*(guard.notes if store else ()), *notes_of(runs, records)],
        picture,
    )


def _checking(case: Case, reporter: Reporter, unit: str, count: int) -> Iterator[int]:
    """Count through one stage of the checks, with progress, and stop all ranks on a signal."""
    reporter.count(unit)
    for done in range(count):
        try:
            stop_if_signalled(case.comm, reporter)
        except StoppedError as stop:
            raise StoppedError(f"{stop} during the checks. No results have changed.") from None
        reporter.progress(done, count)
        yield done


def _store(case: Case, runs: Sequence[Combination], policy: Policy, checking: Checking) -> Store:
    identities: dict[int, identity.Identity] = {}
    for index in checking("case", len(runs)):
        run = runs[index]
        sections = tables(run.case)
        if policy.resume and not identity.has_text(sections):
            raise InputError(
                "resume: a sweep cannot tell whether functions, UFL or a mesh from Python have "
                "changed. Give them as expressions and files, or do without resume."
            )
        with run.naming():
            own = identity.identity(run.case, sections)
        if (threshold := run.case.output.spike_threshold) is not None:  # It decides the counts.
            own["output.spike_threshold"] = threshold
        order = ", ".join(identity.value_order(run.case))
        identities[run.number] = own | {"the order of the boundary values": order}
    return Store(case.directory, runs, identities)


def _plan(count: int, finished: int, ranks: int, *, alone: bool) -> str:
    parts = [f"{count:,} run{'s' * (count > 1)}"]
    if finished:
        parts.append(f"{finished:,} of them already finished")
    if ranks > 1 and finished < count:
        parts.append(f"shared among {ranks} ranks" if alone else f"each on all {ranks} ranks")
    return ", ".join(parts)


def _stopper(case: Case, reporter: Reporter, watch: Stopwatch) -> Callable[[], bool]:
    walltime = case.checkpoint.walltime
    seconds = _WORKING_SHARE * time_limit(walltime) if walltime else math.inf
    return lambda: bool(reporter.stop_signal()) or watch.elapsed > seconds


def _from_all[T](case: Case, mine: dict[int, T]) -> dict[int, T]:
    return {number: item for part in case.comm.allgather(mine) for number, item in part.items()}


def _add(store: Store, records: dict[int, Record], texts: list[dict[int, str]]) -> None:
    for of_a_rank in texts:
        for number, text in of_a_rank.items():
            store.add(number, records[number], text)


def _stored_traces(store: Store, run: Combination) -> dict[str, Array]:
    names = ["t", *traces_of(run.case.problem)]
    return dict(zip(names, store.traces(run.number), strict=True))
