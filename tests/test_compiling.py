import subprocess
import sys

KERNEL = """
import sys
import numpy as np
from conebin.support.compiling import compiled, inner, is_cached

@inner()
def larger(a, b):
    return max(a, b)

@compiled()
def running_maximum(values):
    out = values.copy()
    for i in range(1, len(out)):
        out[i] = larger(out[i - 1], out[i])
    return out

print(is_cached(running_maximum), running_maximum(np.array([2, 1, 5, 3])).tolist())
print("numba.np.linalg" in sys.modules)
"""


def test_a_kernel_is_compiled_once_and_then_loaded_without_the_compiler(tmp_path):
    (script := tmp_path / "kernel.py").write_text(KERNEL)
    first, second = (subprocess.check_output([sys.executable, script], text=True) for _ in range(2))
    assert first.splitlines() == ["False [2, 2, 5, 5]", "True"]
    assert second.splitlines() == ["True [2, 2, 5, 5]", "False"]
