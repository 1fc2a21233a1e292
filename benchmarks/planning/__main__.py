"""Crowd planning: `python -m benchmarks.planning [--write] [PART...]`.

It needs the research data in `$CDNAS_SHARED`, and exits with 1 if a target is missed.
"""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks.planning.budget import budget
from benchmarks.planning.paths import paths
from benchmarks.planning.promise import promise, promise_pipeline
from benchmarks.planning.workers import workers

parts = {part.__name__: part for part in (budget, promise, promise_pipeline, paths, workers)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default, all")
parser.add_argument("--write", action="store_true", help="update the tables in docs/")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(parts):
    parser.error(f"unknown part {unknown.pop()}")
threadpool_limits(1, user_api="blas")
raise SystemExit(False in [parts[name](arguments.write) for name in arguments.parts or parts])
