"""Linear problems solved exactly in time, by a contour integral of their transfer function."""
