"""Some kernels have one form for AVX-512 and one for all else. This CPU runs one; the other is compiled here."""

import os
import pickle
import platform
import sys

import numpy as np
import other_form
import pytest
from support import python

from itompi.simd.jit import HAS_AVX512

AVX2 = "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt"
AVX512 = f"{AVX2},+avx512f,+avx512dq,+avx512bw,+avx512vl,+avx512cd"


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="numba compiles only for its own family")
def test_the_other_form_compiles_and_where_it_can_run_it_agrees(tmp_path):
    ours = other_form.positions()
    (tmp_path / "signatures").write_bytes(pickle.dumps([kernel.signatures[0] for kernel in other_form.kernels()]))
    name, features = ("haswell", AVX2) if HAS_AVX512 else ("skylake-avx512", AVX512)
    done = python(
        other_form.__file__,
        tmp_path,
        HAS_AVX512,
        NUMBA_CPU_NAME=name,
        NUMBA_CPU_FEATURES=features,
        PYTHONPATH=os.pathsep.join(sys.path),
    )
    assert done.stdout.split() == [str(not HAS_AVX512)]
    if HAS_AVX512:
        # Rounding can tip a rare kick from accepted to refused.
        differs = np.abs(np.load(tmp_path / "positions.npy") - ours).max(axis=2) > 1e-4
        assert differs.sum() <= 2
