"""Synapses: conductances at single nodes, given by events or by a formula."""
