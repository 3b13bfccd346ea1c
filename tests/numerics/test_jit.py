import os
import subprocess
import sys

from goce_dask.numerics import jit

CALLER = """
from goce_dask.numerics.jit import kernel
from callee import value
@kernel
def twice(): return 2 * value()
print(twice(), sum(twice.stats.cache_hits.values()))
"""


def test_the_cache_follows_a_callee_in_another_file(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def result(number):
        source = f"from goce_dask.numerics.jit import inline\n@inline\ndef value(): return {number}\n"
        (tmp_path / "callee.py").write_text(source)
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, tmp_path / "caller.py"]
        return subprocess.run(command, capture_output=True, text=True, check=True, env=environment).stdout

    assert [result(1), result(1), result(4)] == ["2 0\n", "2 1\n", "8 0\n"]


def test_a_strict_helper_stays_strict_under_a_fast_caller():
    @jit.inline
    def lost(a, b):
        return (a + b) - a

    @jit.fast_kernel
    def caller(a, b):
        return lost(a, b)

    caller(1e20, 1.0)
    assert lost(1e20, 1.0) == 0
