"""The compiled parts of fitting: densities, the particle filter, exact gradients and the NUTS sampler."""
