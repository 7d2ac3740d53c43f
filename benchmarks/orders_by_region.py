"""A real cell with four different orders against one with two, as whole processes."""

from functools import partial

from benchmarks.measure import in_turns, report
from benchmarks.neuron_cases import CELL
from benchmarks.sweep import processor_seconds

TWO = ["model.gamma=0.7", "model.kappa=0.8"]
FOUR = ["model.gamma={soma=0.95,default=0.7}", "model.kappa={apical=0.6,default=0.8}"]


def main():
    """With a tolerance in time, and by the scheme."""
    if not CELL.exists():
        print(f"skipped: there is no {CELL}. Set CELL to an SWC file.")
        return
    for name, settings in (("with", ["time.tolerance=1e-6"]), ("without", [])):
        contenders = {
            "two": partial(processor_seconds, "run", "--set", *TWO, *settings),
            "four": partial(processor_seconds, "run", "--set", *FOUR, *settings),
        }
        seconds = in_turns(contenders, rounds=3)
        ratio = seconds["four"] / seconds["two"]
        report(f"four orders over two, {name} time.tolerance", ratio, at_most=2)
