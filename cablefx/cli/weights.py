"""`cablefx weights`."""

from argparse import Namespace

import numpy as np

from cablefx.fractional import stability
from cablefx.fractional.weights import LOWEST_THETA, Formula
from cablefx.support import ownership
from cablefx.support.errors import InputError, at

_MOST_WEIGHTS = 10**6


def command(arguments: Namespace) -> int:
    """Describe a formula. A θ outside its family's range is shown too, to see it fail."""
    alpha, theta, family, count = (
        arguments.alpha,
        arguments.theta,
        arguments.family,
        arguments.count,
    )
    if not 0 <= alpha <= 1:
        raise InputError(f"--alpha: {alpha:g} is out of range. Give a number in [0, 1].")
    if not 1 <= count <= _MOST_WEIGHTS:
        raise InputError(
            f"--count: {count} is out of range. Give a number from 1 to {_MOST_WEIGHTS:,}."
        )
    formula = Formula(alpha, theta, family)
    # Past these the weights are not real, or grow without bound.
    if not (
        LOWEST_THETA <= theta <= (0.5 if family == "fbt" else 1)
        and (family == "fbt" or alpha * theta > -1)
    ):
        with at("--theta"):
            formula.check_range()
    weights = formula.weights(count)
    print(f"{family.upper()} formula with alpha = {alpha:g}, theta = {theta:g}\n")
    print(f"{'k':>7} {'weight':>24}")
    print("\n".join(f"{k:7} {weight:24.16e}" for k, weight in enumerate(weights)))
    print(f"\n{'x/pi':>7} {'Re omega(e^(ix))':>24}")
    for x, value in zip(
        fractions := np.linspace(0, 1, 9),
        stability.real_part(formula, np.pi * fractions),
        strict=True,
    ):
        print(f"{x:7.3f} {value:24.6e}")
    margin = stability.positivity_margin(formula)
    print(f"\nH(alpha, theta) = min cos(arg omega) = {round(margin, 6) + 0:.6f}")
    if stability.is_positive(formula):
        print(
            "The quadratic form is positive. Szego's constant = "
            f"{stability.szego_constant(formula):.8g}"
        )
    else:
        print("The quadratic form is not positive, so the scheme's stability is not proved.")
    try:
        formula.check_range()
    except InputError as error:
        print(f"Runs refuse this theta: {error}")
    if arguments.output:
        from cablefx.plots.studies import formula_panels

        ownership.claim(arguments.output, ["weights.csv", "weights.png"])
        rows = "".join(f"{k},{weight!r}\n" for k, weight in enumerate(weights.tolist()))
        (arguments.output / "weights.csv").write_text("k,weight\n" + rows)
        formula_panels(arguments.output / "weights.png", formula)
        print(f"Wrote weights.csv and weights.png in {arguments.output}")
    return 0
