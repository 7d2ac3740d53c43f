"""`model.reaction`: a source F(u, x, t)."""
