"""Solves random small models, and judges every answer and claim by brute force.

    python -m benchmarks.fuzz_models --count 10000 [--seed N]

Run it from the root of a checkout. The exit status is 1 if any model failed.
"""

from __future__ import annotations

import argparse
import sys
import traceback

from tests.search.judging import judge


def main() -> int:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first model")
    arguments = parser.parse_args()
    failures = missed = 0
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        try:
            missed += not judge(seed)
        except Exception:
            failures += 1
            print(f"seed {seed}:\n{traceback.format_exc()}", flush=True)
    print(f"{arguments.count} models: {failures} failed; {missed} ended short of the best solution")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
