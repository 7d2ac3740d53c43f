"""Pictures, by matplotlib without a display. Nothing here needs DOLFINx or MPI."""
