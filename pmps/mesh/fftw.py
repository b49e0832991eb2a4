"""The one kind of FFT that pmps runs: a block of contiguous complex lines that fits in cache.

FFTW is three times faster on these than on real or strided data, and its estimated plans are as good as
measured ones. So there is no planning time and no wisdom to share, and every run rounds alike.
"""

from collections.abc import Callable

import numpy as np

from pmps.errors import PmpsError


def plan_lines(source: np.ndarray, target: np.ndarray) -> Callable[..., np.ndarray]:
    """A forward transform of each row. Call it with no arguments, or with two arrays like these."""
    from mpi4py_fft import fftw  # starts MPI

    if source.dtype.char not in fftw.fftlib:
        raise PmpsError(
            f"mpi4py-fft was built without FFTW for {source.real.dtype}. Use the other dtype, or install FFTW "
            "in both precisions and rebuild mpi4py-fft."
        )
    flags = (fftw.FFTW_ESTIMATE, fftw.FFTW_DESTROY_INPUT)
    return fftw.fftn(source, axes=(-1,), flags=flags, output_array=target)
