"""One-dimensional meshes whose cells stand for the tubes of a neuron."""
