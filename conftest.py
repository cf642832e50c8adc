"""How the tests compute. NumPy reads these on import, so they must precede `tests/conftest.py`."""

import os
import platform

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run one process a core

# The records in tests/released were made with AVX2. AVX-512 rounds the last bit otherwise, and planning by
# descent magnifies that beyond their tolerance.
if platform.machine() in ("x86_64", "AMD64"):
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")
