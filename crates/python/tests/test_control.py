"""Callbacks, warnings, signals, threads and processes."""

import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import rbskm

# Seconds after which a test gives up. No test that passes waits for them.
PATIENCE = 60
# Steps so short that they get nowhere, so only something from outside ends the solve.
ENDLESS = {"beta": 2, "delta": 2, "projector": "average", "step_length": 1e-9, "max_iter": 2**62}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and POSIX signals")


def test_the_callback_sees_every_step(system):
    a, _, truth = system
    seen = []
    result = rbskm.solve(a, a @ truth, method="rk", callback=seen.append)
    assert {progress.iteration for progress in seen} >= set(range(1, result.iterations + 1))
    assert (seen[-1].column, seen[-1].stage) == (0, "named")
    assert seen[-1].rows_read >= result.iterations


@pytest.mark.parametrize("boolean", [bool, np.bool_])
def test_true_cancels_all_columns_without_a_warning(system, boolean):
    a, b, _ = system
    result = rbskm.solve(a, np.c_[b, b], method="rk", callback=lambda progress: boolean(progress.iteration == 3))
    assert [(column.status, column.iterations) for column in result.columns] == [("cancelled", 3), ("cancelled", 0)]
    assert not result.is_solved


def test_other_replies_do_not_cancel(system):
    a, b, _ = system
    assert rbskm.solve(a, b, callback=lambda _: 12).is_solved


def test_an_exception_of_the_callback_is_passed_on(system):
    a, b, _ = system
    calls = []

    def fail(progress):
        calls.append(progress)
        raise LookupError("from the callback")

    with pytest.raises(LookupError, match="from the callback") as raised:
        rbskm.solve(a, np.c_[b, b], callback=fail)
    assert raised.traceback[-1].name == "fail"
    assert len(calls) == 1


@pytest.mark.parametrize(("limit", "status"), [("max_iter", "iteration_limit"), ("time_limit", "time_limit")])
def test_falling_short_warns_at_the_callers_line(system, limit, status):
    a, b, _ = system
    for solve in (lambda: rbskm.solve(a, b, **{limit: 0}), lambda: rbskm.Solver(a, **{limit: 0}).solve(b)):
        with pytest.warns(rbskm.ConvergenceWarning, match=status) as caught:
            result = solve()
        assert (result.is_solved, result.status, caught[0].filename) == (False, status, __file__)
        assert result.advice in str(caught[0].message)


def test_one_column_that_falls_short_decides_the_status(system):
    a, b, _ = system
    with pytest.warns(rbskm.ConvergenceWarning, match="1 of 2 columns"):
        result = rbskm.solve(a, np.c_[0 * b, b], max_iter=0)
    assert [result.status, result.columns[0].status] == ["iteration_limit", "converged"]


def test_threads_solve_at_the_same_time(system):
    a, b, truth = system
    barrier = threading.Barrier(2, timeout=PATIENCE)

    def solve(scale):
        first = [barrier.wait]
        return rbskm.solve(a, scale * b, callback=lambda _: first and first.pop()()).x

    with ThreadPoolExecutor(2) as pool:
        assert_allclose(list(pool.map(solve, [1, 2])), [truth, 2 * truth], atol=1e-8)


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_solves_after_the_parent_has_started_threads(rng):
    dense, truth = rng.standard_normal((6000, 100)), rng.standard_normal(100)
    a, b = sp.csr_array(dense), dense @ truth
    used, unused = rbskm.Solver(a, threads=2), rbskm.Solver(a, threads=2)
    used.solve(b)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(
        target=lambda: sender.send([used.solve(b), unused.solve(b), rbskm.solve(dense, b, threads=2)]), daemon=True
    )
    child.start()
    sender.close()
    assert receiver.poll(PATIENCE)
    assert_allclose([result.x for result in receiver.recv()], [truth] * 3, atol=1e-6)
    child.join(PATIENCE)
    assert child.exitcode == 0


def run(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@posix
def test_ctrl_c_ends_a_solve_that_has_released_the_gil():
    # The timer's thread cannot send the signal while the solve holds the GIL.
    program = f"""
import os, signal, threading, rbskm
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    rbskm.solve([[1, 2], [3, 4]], [[1, 2], [1, 2]], **{ENDLESS})
except KeyboardInterrupt:
    print("interrupted")
"""
    assert run(program) == "interrupted\n"


def test_scipy_is_not_needed():
    program = "import rbskm, sys; print(rbskm.solve([[2]], [4]).x, 'scipy' in sys.modules)"
    assert run(program) == "[2.] False\n"


@pytest.mark.parametrize("callback", ["None", "lambda _: None"])
def test_the_interpreter_can_exit_during_a_solve(callback):
    program = f"""
import threading, time, rbskm
keywords = dict({ENDLESS}, callback={callback})
thread = threading.Thread(target=rbskm.solve, args=([[1, 2], [3, 4]], [1, 1]), kwargs=keywords, daemon=True)
thread.start()
time.sleep(0.2)
print(thread.is_alive())
"""
    assert run(program) == "True\n"
