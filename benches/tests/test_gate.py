"""The gate's verdict on made-up times."""

import random
import runpy
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

GATE = Path(__file__).parents[1] / "gate.py"
gate = runpy.run_path(str(GATE))
LIMIT = 1.5
NAMES = [f"case-{number}" for number in range(50)]


def verdict(time):
    return gate["slowed"](gate["examine"](NAMES, time, LIMIT), LIMIT)


def noisy(seed, slow=None):
    """A machine on which one run in five takes up to three times as long."""
    stream = random.Random(seed)

    def time(side, name, turn):
        noise = stream.uniform(1, 3) if stream.random() < 0.2 else stream.uniform(1, 1.1)
        return noise * (2 if (side, name) == ("work", slow) else 1)

    return time


class Verdict(unittest.TestCase):
    def test_noise_alone_never_fails(self):
        for seed in range(100):
            self.assertEqual(verdict(noisy(seed)), [])

    def test_two_speeds_further_apart_than_the_limit_never_fail(self):
        stream = random.Random(0)
        for _ in range(200):
            self.assertEqual(verdict(lambda side, name, turn: 1 if stream.random() < 0.35 else 1.7), [])

    def test_a_doubled_time_is_named_through_noise(self):
        verdicts = [verdict(noisy(seed, "case-7")) for seed in range(100)]
        self.assertGreaterEqual(verdicts.count(["case-7"]), 95)

    def test_one_lucky_run_of_the_base_does_not_convict(self):
        self.assertEqual(verdict(lambda side, name, turn: 0.4 if (side, turn) == ("base", 0) else 1), [])

    def test_one_disturbed_run_of_the_base_does_not_acquit(self):
        self.assertEqual(verdict(lambda side, name, turn: 2 if side == "work" or turn == 0 else 1), NAMES)

    def test_only_suspects_are_repeated(self):
        results = gate["examine"](NAMES, lambda side, name, turn: 2 if (side, name) == ("work", "case-0") else 1, LIMIT)
        self.assertEqual([len(results[name].work) for name in NAMES[:2]], [gate["MOST_ROUNDS"], gate["FIRST_ROUNDS"]])


# Answers as a criterion binary does. Each word of `cases` is a name and its nanoseconds, as in `dot=5`.
MOCK = """#!/bin/sh
for case in {cases}; do
  [ "$2" != --list ] || echo "${{case%=*}}: benchmark"
  if [ "$3" = "${{case%=*}}" ]; then
    mkdir -p "$CRITERION_HOME/new" && echo '{{"iters":[1],"times":['"${{case#*=}}]}}" >"$CRITERION_HOME/new/sample.json"
  fi
done
"""


class Command(unittest.TestCase):
    def run_on(self, base, work):
        with tempfile.TemporaryDirectory() as folder:
            binaries = [Path(folder, side) for side in ["base", "work"]]
            for binary, cases in zip(binaries, [base, work], strict=True):
                binary.write_text(MOCK.format(cases=cases))
                binary.chmod(0o700)
            command = [sys.executable, GATE, "--short", "--binaries", *binaries]
            return subprocess.run(command, capture_output=True, text=True)

    def test_it_names_what_slowed_and_fails(self):
        done = self.run_on("dot=10 axpy=10", "dot=20 axpy=14")
        self.assertEqual((done.returncode, done.stdout.count("SLOWED")), (1, 1), done.stderr)
        self.assertIn("SLOWED: dot takes 2.00 times as long", done.stdout)

    def test_benchmarks_of_one_side_are_listed_and_pass(self):
        done = self.run_on("dot=10 gone=10", "dot=10 new=99")
        self.assertEqual((done.returncode, done.stdout.count("Not compared")), (0, 2), done.stderr)
