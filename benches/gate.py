#!/usr/bin/env python3
"""Runs the benchmarks of a base revision and of the working tree in turn, and names those that have slowed.

Exit code 0: none slowed, or there is nothing to compare with. 1: some slowed. 2: the gate could not run.
"""

import argparse
import json
import math
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WRAPPER = ROOT / "benches" / "aligned-rustc"
# What the timed code is built from.
SOLVER = ["crates/kernels/src", "crates/block/src", "crates/driver/src", "crates/rbskm/src", "Cargo.lock", "Cargo.toml"]
# Every benchmark runs this often, so that a few disturbed runs of the base cannot hide a slowdown.
FIRST_ROUNDS = 3
# A suspect is not cleared sooner, for the same reason.
FEWEST_ROUNDS = 6
# A benchmark has slowed only if it still seems so after this many rounds. A virtual machine can change at random
# between two speeds that differ by more than the threshold; that then convicts a few benchmarks in a million.
MOST_ROUNDS = 25


class GateError(Exception):
    """The gate could not run."""


@dataclass(frozen=True)
class Form:
    """How closely to look."""

    threshold: float
    seconds: float
    left_out: str


FULL = Form(threshold=15, seconds=0.4, left_out="faer")
# A shared machine cannot time several threads, and few users run the scalar kernels.
SHORT = Form(threshold=50, seconds=0.04, left_out=r"faer|portable|threads-(?!1$)")


@dataclass
class Times:
    """The nanoseconds of one benchmark on each side, round by round."""

    base: list[float] = field(default_factory=list)
    work: list[float] = field(default_factory=list)

    def ratios(self) -> tuple[float, float]:
        """Work over base, by two measures that noise misleads in different ways.

        The best times ignore any number of disturbed runs, but trust a single lucky one. The median of neighbouring
        runs ignores luck, and cancels a slow spell of the machine.
        """
        pairs = zip(self.base, self.work, strict=True)
        return min(self.work) / min(self.base), statistics.median(work / base for base, work in pairs)


def examine(names: Sequence[str], time: Callable[[str, str, int], float], limit: float) -> dict[str, Times]:
    """Times each benchmark by `time(side, name, round)`, and repeats those that seem slower than `limit` allows."""

    def is_open(times: Times) -> bool:
        if len(times.base) < FIRST_ROUNDS:
            return True
        if len(times.base) < FEWEST_ROUNDS:
            return max(times.ratios()) > math.sqrt(limit)
        return max(times.ratios()) > limit

    results = {name: Times() for name in names}
    for turn in range(MOST_ROUNDS):
        for name, times in results.items():
            if is_open(times):
                sides = [("base", times.base), ("work", times.work)]
                for side, kept in reversed(sides) if turn % 2 else sides:
                    kept.append(time(side, name, turn))
    return results


def slowed(results: dict[str, Times], limit: float) -> list[str]:
    """The benchmarks that are past `limit` by both measures."""
    return [name for name, times in results.items() if min(times.ratios()) > limit]


def run(command: Sequence[str | Path], folder: Path = ROOT, shown: bool = False, **variables: str) -> str:
    """The output of `command`. What it says on standard error is `shown` at once, or else only if it fails."""
    errors = None if shown else subprocess.PIPE
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, stdout=subprocess.PIPE, stderr=errors, text=True
    )
    if done.returncode:
        raise GateError(f"{' '.join(map(str, command))} failed\n{done.stderr or ''}".rstrip())
    return done.stdout.strip()


def commit_of(revision: str) -> str | None:
    try:
        return run(["git", "rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}"])
    except GateError:
        return None


def default_base() -> str | None:
    """The newest commit whose solver differs from that of the working tree, if this clone has it."""
    if commit_of("HEAD") is None:
        return None
    if run(["git", "status", "--porcelain", "--", *SOLVER]):
        return commit_of("HEAD")
    return commit_of(run(["git", "log", "-1", "--first-parent", "--format=%H", "--", *SOLVER]) + "^")


def build(source: Path, target: Path, **variables: str) -> Path:
    command = ["cargo", "build", "--release", "-p", "rbskm-benches", "--no-default-features", "--bench", "speed"]
    command += ["--target-dir", str(target)]
    lines = run([*command, "--message-format", "json-render-diagnostics"], source, True, **variables).splitlines()
    built = (json.loads(line) for line in lines)
    return next(Path(each["executable"]) for each in built if each.get("target", {}).get("kind") == ["bench"])


def build_base(commit: str, target: Path) -> Path:
    source, stamp = target / "gate" / "base", target / "gate" / "commit"
    if not (source.is_dir() and stamp.is_file() and stamp.read_text() == commit):
        stamp.unlink(missing_ok=True)
        shutil.rmtree(source, ignore_errors=True)
        source.mkdir(parents=True)
        archive = target / "gate" / "base.tar"
        run(["git", "archive", "--output", archive, commit])
        # Cargo goes by the files' times. With those of an old commit, it would keep what it built for another base.
        run(["tar", "-xmf", archive, "-C", source])
        archive.unlink()
        stamp.write_text(commit)
    # In one target folder, two copies of a workspace overwrite each other's crates and take them for up to date. A
    # wrapper at another path gives the workspace's crates other file names. Dependencies stay shared.
    wrapper = shutil.copy(WRAPPER, source / "base-rustc")
    return build(source, target, RUSTC_WORKSPACE_WRAPPER=str(wrapper))


def build_both(revision: str | None) -> tuple[Path | None, Path]:
    """The benchmarks of the base, if there are any, and those of the working tree."""
    commit = commit_of(revision) if revision else default_base()
    if revision and commit is None:
        raise GateError(f"this clone has no revision {revision}; if it is shallow, fetch more of the history")
    target = Path(json.loads(run(["cargo", "metadata", "--no-deps", "--format-version", "1"]))["target_directory"])
    base = None
    if commit is None:
        print("No base: this copy lacks the history, as a shallow clone does.")
    elif not run(["git", "ls-tree", commit, "benches/speed"]):
        print(f"The base {commit[:10]} has no benchmarks.")
    else:
        print(f"Base: {run(['git', 'log', '-1', '--format=%h %s', commit])}", flush=True)
        try:
            base = build_base(commit, target)
        except GateError:
            # The commit that repairs a broken build must be able to pass.
            if revision:
                raise
            print("The base does not build.")
    # This comes last, so that the programs left in target/release are those of the working tree.
    return base, build(ROOT, target, RUSTC_WORKSPACE_WRAPPER=str(WRAPPER))


def listed(binary: Path, scratch: Path) -> list[str]:
    lines = run([binary, "--bench", "--list", "--format", "terse"], CRITERION_HOME=str(scratch)).splitlines()
    return [line.removesuffix(": benchmark") for line in lines if line.endswith(": benchmark")]


def measure(binary: Path, name: str, seconds: float, home: Path) -> float:
    """The nanoseconds for an iteration in criterion's fastest sample: noise only ever adds time."""
    durations = ["--warm-up-time", str(seconds / 4), "--measurement-time", str(seconds), "--sample-size", "15"]
    run([binary, "--bench", "--exact", name, "--nresamples", "1001", *durations], CRITERION_HOME=str(home))
    found = list(home.glob("**/new/sample.json"))
    if len(found) != 1:
        raise GateError(f"criterion left {len(found)} results for {name}")
    sample = json.loads(found[0].read_text())
    shutil.rmtree(home)
    return float(min(time / count for time, count in zip(sample["times"], sample["iters"], strict=True)))


def compare(base: Path, work: Path, wanted: Callable[[str], bool], form: Form, scratch: Path) -> int:
    # Paths of equal length give both sides the same layout of stack and heap.
    binaries = {"base": Path(shutil.copy(base, scratch / "base")), "work": Path(shutil.copy(work, scratch / "work"))}
    old, new = (list(filter(wanted, listed(binary, scratch))) for binary in binaries.values())
    if not new:
        raise GateError("no benchmark matches the filter")
    for name in sorted(set(old) ^ set(new)):
        print(f"Not compared, since only the {'base' if name in old else 'working tree'} has it: {name}")

    def time(side: str, name: str, turn: int) -> float:
        # The length of this name changes the layout from round to round, so that a lucky one does not last.
        return measure(binaries[side], name, form.seconds, scratch / ("results" + "-" * 16 * (turn % 8)))

    limit = 1 + form.threshold / 100
    results = examine([name for name in new if name in old], time, limit)
    print(f"{'benchmark':40}{'base, µs':>12}{'work, µs':>12}{'ratio':>8}{'rounds':>8}")
    for name, times in results.items():
        best = f"{min(times.base) / 1e3:12.3f}{min(times.work) / 1e3:12.3f}"
        print(f"{name:40}{best}{times.ratios()[0]:8.2f}{len(times.base):8}")
    culprits = slowed(results, limit)
    for name in culprits:
        print(f"SLOWED: {name} takes {results[name].ratios()[0]:.2f} times as long")
    print(f"{len(culprits)} of {len(results)} benchmarks slowed by more than {form.threshold:g}%.")
    return 1 if culprits else 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("filter", nargs="?", default="", help="a regular expression that names must contain")
    sides = parser.add_mutually_exclusive_group()
    sides.add_argument("--base", metavar="REVISION", help="default: the newest commit with another solver")
    sides.add_argument("--binaries", nargs=2, type=Path, metavar=("BASE", "WORK"), help="compare these; build nothing")
    parser.add_argument("--short", action="store_true", help="brief runs of the single-threaded SIMD benchmarks")
    defaults = f"default: {FULL.threshold}, or {SHORT.threshold} with --short"
    parser.add_argument("--threshold", type=float, metavar="PERCENT", help=defaults)
    args = parser.parse_args()
    form = SHORT if args.short else FULL
    if args.threshold is not None:
        if not 0 < args.threshold < math.inf:
            parser.error("--threshold must be positive")
        form = Form(args.threshold, form.seconds, form.left_out)
    try:
        pattern = re.compile(args.filter)
    except re.error as error:
        parser.error(f"the filter is no regular expression: {error}")

    def wanted(name: str) -> bool:
        return bool(pattern.search(name)) and not re.search(form.left_out, name)

    try:
        base, work = args.binaries or build_both(args.base)
        with tempfile.TemporaryDirectory() as scratch:
            # Each benchmark runs once, and checks its answer, whether or not it will be compared.
            run([work.resolve(), "--test", args.filter], CRITERION_HOME=scratch)
            if base is None:
                print("The benchmarks run, but NOTHING WAS COMPARED.")
                return 0
            return compare(base, work, wanted, form, Path(scratch))
    except (GateError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
