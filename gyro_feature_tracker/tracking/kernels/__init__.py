"""What the kernels of every method share: vector lanes, pyramids, patches and 2x2 matrices."""
