"""A convergence study as a table for the console, as CSV, as LaTeX and as a picture."""

from pathlib import Path

from cablefx.output.files import write_text
from cablefx.output.table import csv_text
from cablefx.studies.convergence import Study

FILES = ("convergence.csv", "convergence.tex", "convergence.png")


def table(study: Study) -> list[str]:
    """Format a convergence study as lines for the console."""
    source = (
        "estimated from successive refinements"
        if study.is_estimated
        else f"against {study.reference}"
    )
    lines = [
        f"Error in {study.direction}, {source}: {study.norm}. "
        f"Expected order: {study.expected_order}.",
        f"{'steps':>10} {'dofs':>12} {_error_name(study):>17} {'order':>7}",
    ]
    for level in study.levels:
        order = "" if level.order is None else f"{level.order:.2f}"
        lines.append(f"{level.steps:>10} {level.dofs:>12} {level.error:>17.5e} {order:>7}")
    if study.is_estimated:
        finest = study.levels[-1].error
        lines.append(f"The error in {study.direction} of the finest run is about {finest:.1e}.")
    return lines


def write(study: Study, directory: Path, unit: str) -> None:
    """Write `FILES` in `directory`. `unit` is that of the errors, or empty if they have none."""
    csv_file, latex_file, picture = (directory / name for name in FILES)
    write_text(csv_file, _csv(study))
    write_text(latex_file, _latex(study))
    _draw(picture, study, unit)


def _error_name(study: Study) -> str:
    return "estimated error" if study.is_estimated else "error"


def _csv(study: Study) -> str:
    rows = ([level.steps, level.dofs, level.error, level.order] for level in study.levels)
    return csv_text([["steps", "dofs", "error", "order"], *rows])


def _latex(study: Study) -> str:
    lines = [
        f"% Refinement in {study.direction}: {study.norm}.",
        r"\begin{tabular}{rrrr}",
        r"\hline",
        rf"steps & unknowns & {_error_name(study)} & order \\",
        r"\hline",
    ]
    for level in study.levels:
        mantissa, exponent = f"{level.error:.3e}".split("e")
        error = rf"${mantissa} \times 10^{{{int(exponent)}}}$"
        order = "--" if level.order is None else f"{level.order:.2f}"
        lines.append(rf"{level.steps} & {level.dofs} & {error} & {order} \\")
    lines += [r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _draw(path: Path, study: Study, unit: str) -> None:
    from cablefx.plots.studies import convergence  # matplotlib loads only on the rank that draws.

    in_time = study.direction == "time"
    counts = [level.steps if in_time else level.dofs for level in study.levels]
    errors = [level.error for level in study.levels]
    xlabel = "steps" if in_time else "unknowns"
    ylabel = f"{_error_name(study)} ({unit})" if unit else _error_name(study)
    title = study.norm.capitalize().replace("l2", "$L^2$").replace("h1", "$H^1$")
    convergence(
        path, counts, errors, study.expected_order, xlabel=xlabel, ylabel=ylabel, title=title
    )
