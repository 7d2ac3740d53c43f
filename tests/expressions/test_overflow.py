"""An overflow that does no harm takes no slow path."""

import numpy as np

from cablefx.expressions import limits
from cablefx.expressions.limits import at_times
from cablefx.expressions.parse import parse


def test_a_divisor_that_overflows_needs_no_more_digits(monkeypatch):
    monkeypatch.setattr(limits, "_slow_value", None)
    values = at_times(parse("1/cosh(1e8*t - 3e7)^2"), np.array([0.1, 0.9]))
    assert values.tolist() == [0, 0]
