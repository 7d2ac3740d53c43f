"""Where the steps are taken, on all unknowns or on a reduced basis, and how that is chosen."""
