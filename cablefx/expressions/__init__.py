"""Formulas that users type: parsing, evaluation, separation into time and space."""
