"""The distance from a solution to an exact one, in three norms."""
