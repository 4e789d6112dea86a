"""What it costs to ask for help, and to compile the kernels once."""

import sys
import tempfile
from pathlib import Path

from benchmarks.timing import FLEETWATCH, compile_bytecode, measure


def main(scale: float = 1.0) -> None:
    compile_bytecode()
    commands = (sys.executable, "-c", "import click"), (*FLEETWATCH, "--help")
    bare, helped = (min(measure(*c).seconds for _ in range(max(int(20 * scale), 1))) for c in commands)
    print(f"--help {1e3 * helped:.0f} ms, import click {1e3 * bare:.0f} ms: {helped / bare:.2f}×")
    with tempfile.TemporaryDirectory() as name:
        demo, cache = (*FLEETWATCH, "demo"), str(Path(name, "cache"))
        first, second = (measure(*demo, Path(name, turn), NUMBA_CACHE_DIR=cache) for turn in "12")
    said = ["Compiling" in run.errors for run in (first, second)]
    ratio = first.seconds / second.seconds
    print(f"first demo {first.seconds:.1f} s, second {second.seconds:.1f} s: {ratio:.1f}×")
    print(f"  says that it compiles: first run {said[0]}, second run {said[1]}")
