"""python -m benchmarks.random_ss3 FIRST_SEED COUNT [FOLDER] [--forecast]

Judges so many models that Stock Synthesis accepts. It needs `JAXASSESS_SS3`. With a folder, each
model and its answers are kept there, as the tests have them. With `--forecast` each has a random
forecast, whose catches and reference points are compared too.
"""

import json
import sys
from collections import Counter
from itertools import count
from pathlib import Path

from benchmarks.random_ss3 import judge


def main(first: str, wanted: str, folder: str | None = None, *, forecast: bool = False) -> int:
    outcomes = Counter[str]()
    for seed in count(int(first)):
        if outcomes.total() == int(wanted):
            break
        if (files := judge.judged(seed, forecast)) is None:
            continue
        if folder is not None:
            Path(folder, f"{seed}.json").write_text(json.dumps(files, indent=0) + "\n")
        mismatches, warnings = judge.differences(files)
        outcome = (
            "match"
            if not mismatches
            else "differ, with a warning"
            if warnings
            else "DIFFER SILENTLY"
        )
        outcomes[outcome] += 1
        print(seed, outcome, *mismatches[:4], *warnings[:2], sep="; ", flush=True)
    print(dict(outcomes))
    return outcomes["DIFFER SILENTLY"] > 0


if __name__ == "__main__":
    sys.exit(
        main(*(a for a in sys.argv[1:] if a != "--forecast"), forecast="--forecast" in sys.argv)
    )
