"""The main jobs on a small stock: python -m tests.as_accelerator OUT.npz

Run so, they take the path that an accelerator takes, on two virtual devices.
"""

import os
import sys

import jax
import numpy as np

import jaxassess as ja
from jaxassess import devices
from jaxassess.closed_loop import loop
from jaxassess.inference import nuts
from jaxassess.simulation import batch
from tests import stocks
from tests.unoptimised import unoptimised

LOOP = {"years": 3, "runs": 6, "procedures": {"full": {"rule": "forty-ten"}}}


def results(fit, lanes=None):
    keys = jax.random.split(jax.random.key(0), 7)
    data = jax.vmap(lambda key: ja.simulate(fit, key))(keys)
    many = ja.fit_many(fit.model, data, lanes=lanes, progress=False)  # one of them collapses
    return {
        "fit": np.array(list(fit.estimates.values())),
        "advice": ja.advise(fit, draws=100).tables["advice"]["mode"].to_numpy(),
        "draws": ja.sample(fit, draws=10, warmup=50, progress=False).draws["msy"].to_numpy(),
        "replicates": many["msy"].where(many["converged"]).to_numpy(),
        "loop": ja.mse(fit, LOOP, chunk_size=3, progress=False).tables["runs"]["catch"].to_numpy(),
    }


if __name__ == "__main__":
    os.environ["JAXASSESS_CACHE_DIR"] = f"{sys.argv[1]}.cache"  # the usual one has the CPU's path
    jax.config.update("jax_num_cpu_devices", 2)
    devices.is_accelerator = lambda: True
    jax.lax.platform_dependent = lambda *operands, default, cpu: default(*operands)
    with unoptimised():
        found = results(ja.fit(stocks.noisy_model(1)), lanes=4)
    wide = (nuts.RUN_BLOCKS, batch._SEARCHES, loop.RUN_MANY)
    used = [len({key[-1] for key in program.compiled}) for program in wide]
    np.savez(sys.argv[1], devices_used=used, **found)
