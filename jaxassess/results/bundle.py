"""A fit, with whatever else was worked out from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from jaxassess.advice.result import Advice
from jaxassess.closed_loop.result import Evaluation
from jaxassess.diagnostics.result import Diagnostics
from jaxassess.display import TableSet
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior
from jaxassess.simulation.result import SelfTest

# Each set of tables: its key in the summary, its class and its folder.
TABLE_SETS: dict[str, tuple[type[TableSet], str]] = {
    "advice": (Advice, ""),
    "diagnostics": (Diagnostics, "diagnostics/"),
    "self_test": (SelfTest, "self_test/"),
    "mse": (Evaluation, "mse/"),
}
Part = Fit | Posterior | Advice | Diagnostics | SelfTest | Evaluation


@dataclass(frozen=True, eq=False)
class Results:
    """What a results folder holds. A part that was not run is None."""

    fit: Fit
    posterior: Posterior | None = None
    advice: Advice | None = None
    diagnostics: Diagnostics | None = None
    self_test: SelfTest | None = None
    mse: Evaluation | None = None

    @property
    def converged(self) -> bool:
        return self.fit.converged and (self.posterior is None or self.posterior.converged)

    @property
    def warnings(self) -> list[str]:
        parts = (self.fit, self.posterior, self.advice, self.diagnostics, self.self_test, self.mse)
        return [warning for part in parts if part is not None for warning in part.warnings]


def gather(*parts: Part | Results | None) -> Results:
    found: dict[str, Any] = {}
    for part in parts:
        if isinstance(part, Results):
            found |= {name: value for name, value in vars(part).items() if value is not None}
        elif isinstance(part, Posterior):
            found |= {"fit": part.fit, "posterior": part}
        elif part is not None:
            kinds = {Fit: "fit"} | {kind: name for name, (kind, _) in TABLE_SETS.items()}
            if type(part) not in kinds:
                raise InputError(f"a {type(part).__name__} is not part of a results folder")
            found[kinds[type(part)]] = part
    if "fit" not in found:
        raise InputError("results need a fit or a posterior")
    return Results(**found)
