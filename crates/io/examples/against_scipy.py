"""Times the Matrix Market reader beside scipy.io.mmread on files of about 200 MB. Needs GNU time, NumPy and SciPy.

usage: against_scipy.py LOAD FOLDER [KIND ...]

LOAD is the release build of the example `load`. The files are written to FOLDER unless they are there already.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

RUNS = 5
KINDS = ["by-row", "by-column", "shuffled", "pattern", "dense"]

# Prints the seconds for mmread alone, and with the conversion to the compressed rows that our reader returns.
SCIPY = """
import sys, time, scipy.io, scipy.sparse
start = time.perf_counter()
a = scipy.io.mmread(sys.argv[1], spmatrix=False)
read = time.perf_counter()
a = a.tocsr() if scipy.sparse.issparse(a) else a
print(read - start, time.perf_counter() - start)
"""


def write(kind: str, path: Path) -> None:
    rng = np.random.default_rng(1)
    if kind == "dense":
        scipy.io.mmwrite(path, rng.standard_normal((19_000, 500)))
        return
    rows, cols, count = 1_000_000, 50_000, 15_800_000 if kind == "pattern" else 6_000_000
    positions = rng.integers(rows, size=count), rng.integers(cols, size=count)
    a = scipy.sparse.coo_array((rng.standard_normal(count), positions), shape=(rows, cols))
    a = {"by-row": a.tocsr, "shuffled": a.tocoo}.get(kind, a.tocsc)()
    scipy.io.mmwrite(path, a, field="pattern" if kind == "pattern" else "real")


def run(command: list[str]) -> list[float]:
    """The numbers that the command prints, and then its peak resident memory in bytes."""
    # GNU time, because a child of this process would inherit its peak.
    done = subprocess.run(["time", "-f", "%M", *command], capture_output=True, text=True, check=True)
    return [*map(float, done.stdout.split()), 1024 * float(done.stderr.split()[-1])]


def main(load: str, folder: str, *kinds: str) -> None:
    for kind in kinds or KINDS:
        path = Path(folder) / f"{kind}.mtx"
        if not path.exists():
            write(kind, path)
        runs = [run([load, str(path)]) + run([sys.executable, "-c", SCIPY, str(path)]) for _ in range(RUNS)]
        ours, size, peak, mmread, to_csr, scipy_peak = np.median(runs, axis=0)
        print(
            f"{kind}: file {path.stat().st_size / 1e6:.0f} MB, matrix {size / 1e6:.0f} MB; "
            f"rbskm {ours:.3f} s, peak {peak / 1e6:.0f} MB ({peak / size:.2f} times the matrix); "
            f"mmread {mmread:.3f} s, with tocsr {to_csr:.3f} s, peak {scipy_peak / 1e6:.0f} MB"
        )


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
