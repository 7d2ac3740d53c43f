"""What to do about whatever an output folder already holds."""

from dataclasses import dataclass, replace

from cablefx.model.case import Case, check_column_names, tables
from cablefx.model.neuron import LeakSizedNeuron, Neuron
from cablefx.output.restart import identity
from cablefx.output.restart.checkpoint import Checkpoint, state_file
from cablefx.output.schedule import SaveCost
from cablefx.output.summary import Summary
from cablefx.support import ownership
from cablefx.support.errors import InputError
from cablefx.support.parallel import from_root
from cablefx.support.state import Facts


@dataclass(frozen=True)
class Policy:
    """What the user asked to be done with earlier results in the output folder.

    Attributes:
        resume: Continue from a checkpoint, and leave a finished run alone.
        overwrite: Discard a checkpoint.
        named_the_folder: The folder was chosen for this run, and not by the case file.
    """

    resume: bool = False
    overwrite: bool = False
    named_the_folder: bool = False


@dataclass(frozen=True, eq=False)
class Earlier:
    """What a run goes on from: the summary of a `finished` one, a `checkpoint`, or neither."""

    finished: Summary | None = None
    checkpoint: Checkpoint | None = None
    save_cost: SaveCost | None = None

    @property
    def facts(self) -> Facts | None:
        """The facts in the finished run's summary or in the checkpoint; None with neither."""
        return self.finished or (self.checkpoint.facts if self.checkpoint else None)


def refuse_unsafe(case: Case, policy: Policy) -> None:
    """Refuse unusable column names, and a copied case that would replace its original's results."""
    folder = case.directory
    check_column_names(case.problem)
    if not (case.is_saved and case.path) or policy != Policy():
        return
    summary = from_root(case.comm, lambda: ownership.read_summary(folder))
    if summary is None:
        return
    own_files = (str(folder.resolve() / "case.toml"), summary.get("case_file"))
    if str(case.path.resolve()) not in own_files:
        raise InputError(
            f"{case.path}: this is a copy of a saved case, and it would replace the results in "
            f"{folder}. Choose another folder with --output or output.directory, or replace them "
            "with --overwrite."
        )


def holds_another_case(case: Case, marks: Facts) -> bool:
    """Whether the folder has a finished run with other keys, from another case file or none.

    Args:
        marks: What the new run will record of its own case.
    """
    summary = from_root(case.comm, lambda: ownership.read_summary(case.directory))
    if not summary or summary.get("status") != "done":
        return False
    own_files = (summary.get("case_file"), str(case.directory.resolve() / "case.toml"))
    if case.path and marks["case_file"] in own_files:
        return False
    has_same_keys = any(form in summary.get("identity", ()) for form in marks["identity"])
    sums = (summary.get("data_sums", []), marks.get("data_sums", []))
    return not (has_same_keys and identity.have_same_data(*sums))


def has_checkpoint(case: Case) -> bool:
    """Whether the case's output folder holds a checkpoint."""
    return from_root(case.comm, state_file(case.directory).exists)


def find_earlier(case: Case, policy: Policy) -> Earlier:
    """Return what a run can resume from. Refuse one that would lose or misuse a checkpoint."""
    folder = case.directory
    summary = from_root(case.comm, lambda: ownership.read_summary(folder))
    finished = summary if summary and summary.get("status") == "done" else None
    if finished and policy.resume:
        _require_same(case, finished, "finished run")
        threshold = finished.get("spike_threshold", 0.0 if "spikes" in finished else None)
        if threshold != case.spike_threshold:
            raise other_case(case, "output.spike_threshold has changed", "finished run")
        return Earlier(finished=finished)
    if not has_checkpoint(case):
        return Earlier()
    if policy.resume:
        checkpoint = Checkpoint(case.comm, folder)
        _require_same(case, checkpoint.facts, "checkpoint")
        engine = checkpoint.facts["engine"]
        if case.settings.engine not in ("auto", engine):
            change = f"solver.engine was {engine} and is now {case.settings.engine}"
            raise other_case(case, change, "checkpoint")
        # A checkpoint holds the cost of the one before it. Its own is in the summary, if any.
        cost = (summary or checkpoint.facts).get("checkpoint_cost")
        return Earlier(checkpoint=checkpoint, save_cost=SaveCost(**cost) if cost else None)
    if not (finished or policy.overwrite):
        raise InputError(
            f"{folder}: an unfinished run has its checkpoint here. "
            "Continue it with --resume, or discard it with --overwrite."
        )
    return Earlier()


def on_stored_mesh(case: Case, stored: Facts | None) -> Case:
    """Return the case with its neuron cut into elements by the rules of the `stored` run."""
    problem = case.problem
    if stored is None or not isinstance(problem, Neuron):
        return case
    if problem.merges != (merged := stored.get("merged", False)):
        problem = replace(problem, merge=merged)
    if problem.channels and not stored.get("sized_by_channels"):
        problem = LeakSizedNeuron(**{name: getattr(problem, name) for name in Neuron.field_names()})
    return case if problem is case.problem else replace(case, problem=problem)


def _require_same(case: Case, stored: Facts, what: str) -> None:
    current = identity.identity(case, tables(case))
    forms = [dict(form) for form in stored["identity"]]
    # Where the case leaves merging open, the stored run decides it.
    for form in forms:
        form.pop("mesh.merge", None)
        if "mesh.merge" in current:
            form["mesh.merge"] = stored.get("merged", False)
    if change := identity.difference(forms, current):
        raise other_case(case, change, what)
    order = identity.value_order(case)
    if stored.get("value_order", order) != order:
        raise other_case(case, "its boundary values are listed in another order", what)


def other_case(case: Case, change: str, what: str) -> InputError:
    """Build the error for a case that differs by `change` from the `what` stored in its folder."""
    return InputError(
        f"{case.path or 'the problem'} differs from the {what} in {case.directory}: {change}. "
        "Undo that, or start from the beginning with --overwrite or another --output."
    )
