"""Pictures of results. Needs neither MPI, numba nor a display. Only `figures` imports matplotlib."""
