"""What is about to be solved, in words."""

from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.run import Run


def description(discrete: DiscreteCase) -> list[str]:
    """The model, the mesh with its parts, and the steps."""
    space = discrete.system.space
    domain = space.domain
    constants, size = discrete.case.problem.describe(domain, discrete.material, discrete.measure)
    ranks = f"{space.comm.size} rank{'s' if space.comm.size > 1 else ''}"
    return [
        f"model: {constants}",
        f"mesh: {domain.cell_count:,} {domain.cell} cells of degree {space.degree}, "
        f"{space.size:,} unknowns on {ranks}, {size}",
        *discrete.diagnostics.facts,
        _time_line(discrete),
    ]


def _time_line(discrete: DiscreteCase) -> str:
    grid = discrete.grid
    scheme = discrete.case.scheme
    if grid.listed:
        return (
            f"time: {grid.steps:,} outputs from t = {grid.listed[0]:g} to the end at {grid.end:g}, "
            f"tolerance {scheme.tolerance:g}"
        )
    spacing = f"of {grid.tau:g} to t = {grid.end:g}"
    if scheme.tolerance:
        return f"time: {grid.steps:,} output steps {spacing}, tolerance {scheme.tolerance:g}"
    start = discrete.timeline.start
    exponents = ", ".join(f"{sigma:.6g}" for sigma in start.exponents)
    return (
        f"time: {grid.steps:,} steps {spacing}, {scheme.family.upper()} "
        f"with theta = ({scheme.thetas[0]:g}, {scheme.thetas[1]:g}), start {start.name}"
        + (f" ({exponents})" if exponents else "")
    )


def method_lines(simulation: Run) -> list[str]:
    """How a tolerance is to be met, if there is one."""
    facts = simulation.engine_summary()
    if "contour_nodes" in facts:
        return [f"method: the transform, at {facts['contour_nodes']} points of a contour"]
    if "attempts" in facts:
        again = "" if facts["attempts"] == 1 else f"; attempt {facts['attempts']}, with finer ones"
        return [f"method: variable steps, as {facts['time_method_reason']}{again}"]
    if "substeps" in facts:
        unit = "of the equal steps that meet the outputs" if simulation.grid.listed else "output"
        return [
            f"method: subdivision, as {facts['time_method_reason']}; trying "
            f"{facts['substeps']:,} steps to each {unit}"
        ]
    return []


def engine_line(simulation: Run) -> str:
    """The engine, why it was chosen, and its linear solver."""
    facts = simulation.engine_summary()
    basis = f", {facts['basis_size']} basis vectors" if "basis_size" in facts else ""
    return (
        f"engine: {facts['engine']} ({facts['engine_reason']}){basis}; linear solver: "
        f"{facts['linear_solver']}"
    )
