"""Settings of the process that the numerical work depends on."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def tune() -> None:
    """To be called before NumPy is imported."""
    # The matrices are small, and idle threads of the linear algebra would spin on Prefect's core.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # By default the collector would walk the libraries' million objects again and again.
    gc.set_threshold(20_000, 10, 20)
    # glibc would hand each freed array back to the system, and fault its pages in again.
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 32 << 20)
            ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 256 << 20)
