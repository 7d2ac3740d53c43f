"""What the picture of a fit shows."""

from pathlib import Path
from typing import TYPE_CHECKING

from cablefx.studies.fitting import report
from cablefx.studies.fitting.results import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(fit: Fit, path: Path | None) -> "Figure":
    """Draw a fit's traces, residuals and values, and write the picture to `path` if given."""
    from cablefx.plots import fits  # matplotlib loads only on the rank that draws.

    rivals = fit.classical.traces if fit.classical else [None] * len(fit.traces)
    matches = [
        fits.Match(
            ours.name if ours.name.endswith(f":{ours.trace}") else f"{ours.name}, {ours.trace}",
            ours.unit,
            ours.times,
            ours.recorded,
            ours.fitted,
            rival.fitted if rival else None,
            is_integral=ours.trace in fit.case.problem.integrals,
        )
        for ours, rival in zip(fit.traces, rivals, strict=True)
    ]
    values = []
    for key, estimate in fit.parameters.items():
        name = key.removeprefix("membrane.").removeprefix("parameters.").removeprefix("model.")
        amount = f"{report.shown(estimate)} {report.unit_of(key)}".rstrip()
        remark = report.remark_on(estimate)
        values.append((name, f"{amount} ({remark})" if remark else amount))
    if fit.reference_time and not fit.case.problem.is_classical:
        values.append(("reference time", f"{fit.reference_time:.4g} ms"))
    headline = (fit.conclusion or "").partition(":")[0]
    return fits.picture(path, matches, values, headline)
