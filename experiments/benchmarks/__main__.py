"""Print the tables of docs/performance.md. Run it on an otherwise idle Linux machine."""

import argparse
import os
import platform

import jax
import numpy as np

from experiments.benchmarks.suites import SUITES, baseline

parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)} (default: all)")
names = parser.parse_args().suites or list(SUITES)
if unknown := set(names) - set(SUITES):
    parser.error(f"there is no suite {unknown.pop()!r}")

print(
    f"{os.cpu_count()} {platform.machine()} cores, {jax.default_backend()} backend, Python "
    f"{platform.python_version()}, JAX {jax.__version__}, NumPy {np.__version__}. "
    f"B = {baseline(200, 200):.1f} s."
)
for name in names:
    print()
    for number, row in enumerate(SUITES[name]()):
        print("|", " | ".join(row), "|", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")
