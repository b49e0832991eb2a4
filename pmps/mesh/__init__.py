"""From particles to binned Fourier modes on a slab-distributed mesh. The only home of numba kernels."""
