"""The kernels also compile without numba's undocumented parts."""

import os
import subprocess
import sys

from sdaflow.kernels import numba_internals

WITHOUT_INTERNALS = """
import sys
import numba, numpy as np
sys.modules["numba.core.compiler_lock"], kept = None, sys.modules["numba.core.compiler_lock"]
from sdaflow.kernels import numba_internals
sys.modules["numba.core.compiler_lock"] = kept
from sdaflow.kernels.ranking import doubled_ranks
values = np.array([[5, 1, 5]], np.float32)
print(numba_internals.AVAILABLE, *doubled_ranks(values, np.argsort(values))[0])
"""


def test_this_numba_has_the_parts_that_save_time():
    assert numba_internals.AVAILABLE


def test_a_numba_that_lacks_one_gives_the_same_numbers(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", WITHOUT_INTERNALS], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["False", "5", "2", "5"], done.stderr
