"""The module's own allocator, in processes that have run nothing else."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

PRELUDE = """
import resource
import numpy as np
import rbskm

def megabytes(name):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(name)) / 1024

rng = np.random.default_rng(0)
"""


def run(program):
    subprocess.run([sys.executable, "-c", PRELUDE + program], check=True, timeout=120)


def test_a_long_solve_gives_its_memory_back():
    run("""
a = rng.standard_normal((4000, 4000))
b = a.sum(axis=1)
before = megabytes("VmRSS")
assert np.allclose(rbskm.solve(a, b).x, 1)
assert megabytes("VmHWM") > before + 60
assert megabytes("VmRSS") < megabytes("VmHWM") - 40
""")


def test_a_solve_fits_under_a_data_limit():
    run("""
a = rng.standard_normal((20000, 100))
b = a.sum(axis=1)
limit = int(megabytes("VmData") + 250) << 20
resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
assert np.allclose(rbskm.solve(a, b, threads=1).x, 1)
""")
