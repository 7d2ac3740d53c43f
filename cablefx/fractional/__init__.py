"""Discrete fractional calculus, on NumPy and SciPy alone."""
