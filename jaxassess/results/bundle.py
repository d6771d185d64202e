"""A fit, with whatever else was worked out from it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

from jaxassess.advice.result import Advice
from jaxassess.closed_loop.result import Evaluation
from jaxassess.diagnostics.result import Diagnostics, joined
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
PARTS = ("fit", "posterior", *TABLE_SETS)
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
    def parts(self) -> list[str]:
        """The names of those that it has."""
        return [name for name in PARTS if getattr(self, name) is not None]

    @property
    def converged(self) -> bool:
        return self.fit.converged and (self.posterior is None or self.posterior.converged)

    @property
    def warnings(self) -> list[str]:
        parts = (self.fit, self.posterior, self.advice, self.diagnostics, self.self_test, self.mse)
        return [warning for part in parts if part is not None for warning in part.warnings]


def _by_name(part: Part | Results) -> dict[str, Any]:
    if isinstance(part, Results):
        return {name: getattr(part, name) for name in part.parts}
    if isinstance(part, Posterior):
        return {"fit": part.fit, "posterior": part}
    kinds = {Fit: "fit"} | {kind: name for name, (kind, _) in TABLE_SETS.items()}
    if type(part) not in kinds:
        raise InputError(f"a {type(part).__name__} is not part of a results folder")
    return {kinds[type(part)]: part}


def gather(*parts: Part | Results | None) -> Results:
    """Diagnostics add up. Of any other part there is one, and a later replaces an earlier."""
    found: dict[str, Any] = {}
    given_alone: dict[type, Part] = {}
    for part in parts:
        if part is None:
            continue
        own = _by_name(part)
        if "diagnostics" in found and "diagnostics" in own:
            own["diagnostics"] = joined(found["diagnostics"], own["diagnostics"])
        is_one_of_a_kind = not isinstance(part, Results | Diagnostics)
        if is_one_of_a_kind and given_alone.setdefault(type(part), part) is not part:  # type: ignore[arg-type]
            text = f"results hold one {type(part).__name__}, so only the last one given is kept"
            warnings.warn(text, stacklevel=3)
        found |= own
    if "fit" not in found:
        raise InputError("results need a fit or a posterior")
    return Results(**found)
