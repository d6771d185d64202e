"""The cost of lengths and two sexes, for docs/performance.md: python -m benchmarks.lengths"""

import sys

import jaxassess as ja
from benchmarks import pages, processes
from benchmarks.public_stocks import Stock, imported, public_folder

_ONE_CORE = """
import jaxassess as ja
from benchmarks import lengths, timings

fit = ja.fit(model := lengths.simple())
print(timings.gradient_seconds(model, fit.x, steps=20), timings.fastest(lambda: ja.fit(model).x, 1))
"""


def simple() -> ja.Model:
    if (root := public_folder()) is None:
        raise SystemExit("set JAXASSESS_PUBLIC_DATA to the folder of real stocks")
    return imported(root, Stock("ss3", "ss3/simple"))


def table() -> str:
    model = simple()
    gradient, fit = map(
        float, processes.output(sys.executable, "-c", _ONE_CORE, one_core=True).split()
    )
    found = ja.sample(model, draws=250, warmup=300).sampler
    rate = found["min_ess"] / found["seconds"]
    header = ["parameters", "gradient (ms)", "fit (s)", "least ESS a second", "divergences"]
    return pages.table(
        header, [[len(model.parameter_names), 1e3 * gradient, fit, rate, found["divergences"]]]
    )


if __name__ == "__main__":
    pages.publish("performance.md", {"lengths": table()})
