"""Solve problems of the kinds that published studies have, and compare with the best known values.

    python tests/benchmarks/paper_models.py PAPERS.py [GROUP_OR_MODEL ...] [--method global]

PAPERS.py has the models, and the JSON file beside it has their cases.
"""

import argparse
import json
import runpy
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from large_models import timed

import fblmodel as fbl


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("papers", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--method")
    parser.add_argument("--time-limit", type=float)
    given = parser.parse_args()
    models = runpy.run_path(given.papers)["PAPERS"]
    for case in json.loads(given.papers.with_suffix(".json").read_text()):
        if given.names and not {case["group"], case["model"]} & set(given.names):
            continue
        model = models[case["model"]](fbl, SimpleNamespace(**case["k"]))
        title = f"{case['model']} {list(case['k'].values())}"
        try:
            result, seconds = timed(
                partial(fbl.solve, model, given.method, time_limit=given.time_limit)
            )
        except fbl.Error as error:
            print(f"{title}: {error}", flush=True)
            continue
        lag = (result.objective / case["objective"] - 1) * (1 if case["sense"] == "min" else -1)
        known = "proven" if case["proven"] else "best known"
        print(
            f"{title}: {lag:+.1e} behind the {known}, {result.status}, {seconds:.1f} s", flush=True
        )


if __name__ == "__main__":
    main()
