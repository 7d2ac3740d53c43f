"""Newton's method for the equations that a reaction makes nonlinear."""
