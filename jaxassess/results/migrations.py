"""Opening results that an earlier release saved.

Saved parameters go by name, so the order of the vector is free to change. Format 2 differs from
format 1 in one way: a fit by Laplace's method has a parameter for each q and variance that was
at its conditional estimate. Those are taken from the saved estimates and draws.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxassess.advice.basis import msy_doubt
from jaxassess.errors import InputError
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import portable
from jaxassess.model.setup import Setup
from jaxassess.tables.table import Floats

if TYPE_CHECKING:
    import xarray as xr

_ADDED_PRECISION = 100.0  # only a first scale for the sampler: no advice depends on these


class Rearrangement(NamedTuple):
    """From a saved vector to today's."""

    names: tuple[str, ...]
    kept: np.ndarray  # which of today's were saved
    sources: list[int]  # where each of those was

    @classmethod
    def of(cls, saved: Iterable[str], setup: Setup, path: Path) -> Rearrangement:
        at = {str(name): position for position, name in enumerate(saved)}
        kept = np.array([name in at for name in setup.names], bool)
        if kept.sum() != len(at) or not np.all(kept | setup.replace_conditionals):
            raise InputError(f"{path}: its parameters are not those of the inputs beside it")
        return cls(setup.names, kept, [at[name] for name in setup.names if name in at])

    @property
    def warnings(self) -> list[str]:
        text = (
            "This fit was saved by jaxassess 0.1, whose Laplace approximation was wrong with a q "
            "or a variance at its conditional estimate. Fit it again."
        )
        return [] if self.kept.all() else [text]

    def vectors(self, saved: Floats, natural: Mapping[str, Floats]) -> Floats:
        """[..., parameter]. `natural` has the values, by name, of any that were not saved."""
        x = np.zeros((*saved.shape[:-1], len(self.names)))
        x[..., self.kept] = saved[..., self.sources]
        for position in np.flatnonzero(~self.kept):
            x[..., position] = np.log(natural.get(self.names[position], 1.0))
        return x

    def flags(self, saved: np.ndarray) -> np.ndarray:
        return self.vectors(1.0 * saved, {}) > 0

    def hessian(self, saved: Floats) -> Floats:
        size = len(self.kept) - len(self.sources) + len(saved)  # states have no rows in it
        kept, sources = self.kept[:size], self.sources[: len(saved)]
        whole = np.diag(_ADDED_PRECISION * ~kept)
        whole[np.ix_(kept, kept)] = saved[np.ix_(sources, sources)]
        return whole


def posterior_tree(tree: xr.DataTree, setup: Setup, path: Path) -> xr.DataTree:
    import xarray as xr

    saved, draws = tree["unconstrained_posterior"]["x"], tree["posterior"]
    if tuple(saved["parameter"].to_numpy()) == setup.names:
        return tree
    moved = Rearrangement.of(saved["parameter"].to_numpy(), setup, path)
    natural = {
        name: draws[portable(name)].to_numpy() for name in setup.names if portable(name) in draws
    }
    axes = {"chain": saved["chain"], "draw": saved["draw"], "parameter": list(setup.names)}
    x = xr.Dataset({"x": (saved.dims, moved.vectors(saved.to_numpy(), natural))}, axes)
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    return xr.DataTree.from_dict(groups | {"unconstrained_posterior": x})


def first_release_advice(summary: dict[str, Any], fit: Fit) -> dict[str, Any]:
    """Its figures as they were saved, with a warning if they rest on no credible MSY."""
    doubt, warnings = msy_doubt(fit), list(summary["warnings"])
    if doubt is not None and summary["settings"]["target"] == "msy":
        warnings.append(
            f"This advice was saved by jaxassess 0.1, at an Fmsy that is not credible because "
            f"{doubt}. It may be far too high: run `jaxassess advise` on these results."
        )
    basis = {"status_against": "msy", "is_proxy": False, "no_credible_msy": doubt or ""}
    return summary | {"basis": basis, "warnings": warnings}
