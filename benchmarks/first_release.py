"""Today's code beside the first release's: python -m benchmarks.first_release"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import pages, processes

COMMIT, ROUNDS = "842da44", 3
# It uses only the public interface, so it runs on both.
_PROBE = """
import json, sys, time
sys.path.insert(0, sys.argv[1])
import jax, optax
import jaxassess as ja

def seconds(work):
    started = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - started

model = ja.load("pacific_hake")
found = {"first fit of hake, with no cache": seconds(lambda: ja.fit(model).x)}
times = [seconds(lambda: ja.fit(model).x) for _ in range(170)]  # the later ones are optimised
found["compiled fit with standard errors"] = min(times)
objective, x = ja.objective(model)[0], ja.fit(model).x

def step(_, x):
    value, gradient = jax.value_and_grad(objective)(x)
    return x - 1e-14 * (gradient + value)

loop = jax.jit(lambda x: jax.lax.fori_loop(0, 500, step, x))
found["hake gradient, in a compiled loop"] = min(seconds(lambda: loop(x)) for _ in range(40))
print(json.dumps(found))
"""


def checkout(folder: Path, commit: str = COMMIT) -> Path:
    archive = subprocess.run(
        ["git", "archive", commit, "jaxassess"],
        cwd=pages.DOCS.parent,
        check=True,
        capture_output=True,
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def _probe(root: Path) -> dict[str, float]:
    arguments = ("-c", _PROBE, str(root))
    return json.loads(
        processes.output(sys.executable, *arguments, one_core=True, JAXASSESS_CACHE_DIR="")
    )


def table() -> str:
    with tempfile.TemporaryDirectory() as folder:
        roots = (checkout(Path(folder)), pages.DOCS.parent)
        pairs = [[_probe(root) for root in roots] for _ in range(ROUNDS)]
    rows = []
    for name in pairs[0][0]:
        ratios = [then[name] / now[name] for then, now in pairs]
        rows.append([name, (float(np.median(ratios)), min(ratios), max(ratios))])
    return pages.table(["measure", "times as fast"], rows)


if __name__ == "__main__":
    pages.publish("performance.md", {"first-release": table()})
