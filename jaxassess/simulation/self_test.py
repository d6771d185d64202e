"""The self-test: can the model recover the stock that it has estimated?"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.cores import core_count
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit
from jaxassess.model.assessment import Model
from jaxassess.progress import shows_progress
from jaxassess.simulation.result import SelfTest
from jaxassess.simulation.study import Scenario, study


def performance(replicates: pd.DataFrame) -> pd.DataFrame:
    """Bias, error and coverage over the fits that converged. A fixed quantity has no coverage."""
    good, rows = replicates[replicates["converged"]], []
    for name in (
        column.removesuffix("_true") for column in replicates if str(column).endswith("_true")
    ):
        truth, lower, upper = (good[f"{name}_{part}"] for part in ("true", "lower", "upper"))
        error = ((good[name] - truth) / truth.abs()).replace([np.inf, -np.inf], np.nan).dropna()
        varies = ((upper - lower) > 1e-9 * upper.abs()).any()
        rows.append(
            {
                "quantity": name,
                "median_relative_error": error.median() if len(error) else np.nan,
                "median_absolute_relative_error": error.abs().median() if len(error) else np.nan,
                "coverage": ((lower <= truth) & (truth <= upper)).mean() if varies else np.nan,
            }
        )
    return pd.DataFrame(rows)


@shows_progress()
def self_test(
    model: Model | Fit,
    *,
    replicates: int = 100,
    seed: int = 1,
    estimator: Model | None = None,
    folder: str | Path | None = None,
    client: Any = None,
    progress: bool = True,
) -> SelfTest:
    """Simulate from the mode, at its fitted F with new process and observation errors, and refit.

    `estimator` fits the data with another model. `folder` and `client` are as for `study`.
    """
    fit = as_fit(model)
    scenario = Scenario(fit, estimator, f="fitted")
    chunk = int(np.clip(replicates // (4 * core_count()), 1, 60))
    table = study(
        lambda _: scenario,
        [{}],
        replicates=replicates,
        seed=seed,
        folder=folder,
        chunk_size=chunk,
        client=client,
        progress=progress,
    )
    found, converged = performance(table), int(table["converged"].sum())
    warnings = [] if fit.converged else ["The fit that the data were drawn from has not converged."]
    if converged < replicates:
        reason = table["reason"][~table["converged"]].mode()[0]
        warnings.append(
            f"{replicates - converged} of {replicates} self-test fits did not converge, and its "
            f"figures are those of the rest. The commonest reason: {reason}"
        )
    summary = {"replicates": replicates, "converged": converged, "seed": seed, "warnings": warnings}
    return SelfTest(
        summary | found.set_index("quantity").to_dict("index"),
        {"performance": found, "replicates": table.drop(columns="point")},
    )
