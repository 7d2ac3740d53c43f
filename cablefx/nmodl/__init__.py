"""NMODL, the language of NEURON's mechanisms: from a .mod file to expression trees."""
