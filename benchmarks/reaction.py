"""A step with a reaction against a linear one, on the reference case's 400 × 400 cells."""

from functools import partial

from benchmarks.measure import REFERENCE, cpu_seconds, in_turns, report

REACTION = "u - u^3"
# The rough first steps are timed apart. A turn is a whole number of the history's blocks.
FIRST_STEPS = 20
STEPS_IN_A_TURN = 20
TURNS = 5


def started(steps, reaction=None):
    import cablefx
    from cablefx.solver.preparation import prepare
    from cablefx.solver.stepping.simulation import Simulation

    settings = {"solver.engine": "compressed", "time.steps": steps}
    if reaction:
        settings["model.reaction"] = reaction
    return Simulation(prepare(cablefx.load(REFERENCE, settings)))


def step_seconds(simulation, count):
    def work():
        for _ in range(count):
            simulation.advance(simulation.grid.steps)

    return cpu_seconds(work) / count


def main():
    """With the reference case's short steps, and with long ones, which need more iterations."""
    for steps in (10_000, 200):
        runs = {"linear": started(steps), "reaction": started(steps, REACTION)}
        first = {name: step_seconds(run, FIRST_STEPS) for name, run in runs.items()}
        turns = {name: partial(step_seconds, run, STEPS_IN_A_TURN) for name, run in runs.items()}
        seconds = in_turns(turns, rounds=TURNS)
        report(f"one of {steps:,} linear steps, ms", 1e3 * seconds["linear"])
        report(
            f"  with {REACTION}, in linear steps",
            seconds["reaction"] / seconds["linear"],
            at_most=3,
        )
        report(f"  the same in the first {FIRST_STEPS}", first["reaction"] / first["linear"])
