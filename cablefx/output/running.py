"""A run that writes its results and checkpoints, for the command and for Python alike."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, dataclass

from cablefx.model.case import Case, tables
from cablefx.model.neuron import Neuron
from cablefx.model.output_settings import assumptions
from cablefx.output.description import description, engine_line, method_lines
from cablefx.output.fields import require_writer
from cablefx.output.guard import guarded
from cablefx.output.locking.folder import RUN_PATTERNS
from cablefx.output.ordering import unknown_keys
from cablefx.output.recorder import Recorder, file_names
from cablefx.output.reporter import Reporter
from cablefx.output.restart import identity
from cablefx.output.restart.resume import (
    Earlier,
    Policy,
    find_earlier,
    holds_another_case,
    on_stored_mesh,
    other_case,
    refuse_unsafe,
)
from cablefx.output.schedule import Schedule
from cablefx.output.summary import Summary, summarise
from cablefx.solver.preparation import DiscreteCase, prepare
from cablefx.solver.run import Run
from cablefx.solver.runs import start
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError, at
from cablefx.support.state import Facts
from cablefx.support.stopwatch import Stopwatch


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended.

    Attributes:
        simulation: None if the folder held the finished run already.
        stopped_by: What stopped it early, with a checkpoint.
    """

    summary: Summary
    simulation: Run | None = None
    stopped_by: str | None = None


def naming_the_file(case: Case) -> AbstractContextManager[None]:
    """Put the case's file, if it has one, in front of any `InputError`."""
    return at(case.path) if case.path else nullcontext()


def run(case: Case, policy: Policy, reporter: Reporter, watch: Stopwatch) -> Outcome:
    """Solve a case into its folder. Nothing there changes until the case has proved valid."""
    with naming_the_file(case):
        require_writer(case.output)
    with guarded(case.comm, case.directory, file_names(case), reporter) as guard:
        refuse_unsafe(case, policy)
        earlier = find_earlier(case, policy)
        if earlier.finished and "data_sums" not in earlier.finished:
            return Outcome(earlier.finished)

        with naming_the_file(case):
            discrete = prepare(on_stored_mesh(case, earlier.facts))
            discrete.diagnostics.warn(assumptions(case.checkpoint))
            keys = unknown_keys(discrete.system.space)
            marks = _marks(discrete, keys)
            _require_same_data(case, marks, earlier)
            if earlier.finished:
                return Outcome(earlier.finished)
            saved = earlier.checkpoint.on(discrete.system, keys) if earlier.checkpoint else None
            reporter.say(*description(discrete))
            reporter.warn(discrete.diagnostics.warnings)
            simulation = start(discrete, saved)
        reporter.warn(discrete.diagnostics.warnings)
        reporter.say(*method_lines(simulation), engine_line(simulation))
        if saved:
            reporter.say(f"resuming after step {simulation.step:,}")
            watch.add_earlier(saved.facts["seconds"])

        if not (policy.overwrite or saved) and holds_another_case(case, marks):
            discrete.diagnostics.warn(guard.move_aside(RUN_PATTERNS))

        schedule = Schedule(case.comm, case.checkpoint, watch, earlier.save_cost)
        while True:
            with watch.phase("output"):
                guard.confirm()
                recorder = Recorder(simulation, keys)
            schedule.begin()
            stopped_by = _march(
                simulation, recorder, schedule, guard.confirm, reporter, watch, marks
            )
            if stopped_by or (finer := simulation.finer()) is None:
                break
            simulation = finer
            reporter.say(*method_lines(simulation))
        reporter.warn(discrete.diagnostics.warnings)
        summary = summarise(simulation, watch.seconds()) | dict(marks)
        if stopped_by:
            summary |= _cost_facts(schedule)
        recorder.conclude(summary)
        simulation.close()
        return Outcome(summary, simulation, stopped_by)


def _marks(discrete: DiscreteCase, keys: Array) -> Facts:
    """Return the facts by which a summary or a checkpoint is later matched to its case."""
    case = discrete.case
    forms = (tables(case), identity.resolved_tables(discrete))
    marks: dict[str, object] = {"identity": [identity.identity(case, form) for form in forms]}
    marks["value_order"] = identity.value_order(case)
    if isinstance(case.problem, Neuron):
        marks["merged"] = case.problem.merges
        if case.problem.channels:
            marks["sized_by_channels"] = case.problem.sizes_elements_by_channels
    if case.path:
        marks["case_file"] = str(case.path.resolve())
    if not identity.has_text(forms[0]):
        marks["data_sums"] = identity.data_sums(discrete, keys)
    return marks


def _require_same_data(case: Case, marks: Facts, earlier: Earlier) -> None:
    stored = earlier.facts
    if stored and not identity.have_same_data(
        stored.get("data_sums", []), marks.get("data_sums", [])
    ):
        what = "finished run" if earlier.finished else "checkpoint"
        raise other_case(case, "its mesh, or one of its functions, has other values", what)


def _cost_facts(schedule: Schedule) -> Facts:
    return {"checkpoint_cost": asdict(schedule.save_cost)} if schedule.save_cost else {}


def _march(
    simulation: Run,
    recorder: Recorder,
    schedule: Schedule,
    confirm_folder: Callable[[], None],
    reporter: Reporter,
    watch: Stopwatch,
    marks: Facts,
) -> str | None:
    """Step and record until the end or a request to stop. Return the reason for a stop, or None."""
    last = simulation.grid.steps
    reporter.progress(max(simulation.step, 0), last)
    while True:
        try:
            with watch.phase("stepping"):
                steps = simulation.advance(schedule.limit(simulation.step, last))
        except RunError:
            with suppress(RunError):
                recorder.flush_alone()
            raise
        with watch.phase("output"):
            recorder.record(steps)
            reporter.progress(simulation.step, last)
            if simulation.is_finished:
                confirm_folder()
                recorder.close()
                return None
            decision = schedule.decide(
                simulation.step, simulation.state_bytes, reporter.stop_signal()
            )
            if decision.flush:
                confirm_folder()
                recorder.flush()
            if decision.checkpoint:
                facts = {**marks, **_cost_facts(schedule), "seconds": watch.seconds()}
                recorder.save_checkpoint(facts)
                if reason := schedule.saved(simulation.state_bytes, reporter.stop_signal()):
                    recorder.close()
                    return reason
