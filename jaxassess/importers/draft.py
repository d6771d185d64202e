"""An assessment being put together from another program's files."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.importers.ledger import Ledger
from jaxassess.settings.years import relative_to
from jaxassess.tables.table import Floats, Table

_RECENT_YEARS = 5

COMMENTS = {
    "leading.years": "The years whose biology and selectivity MSY and Fmsy refer to.",
    "leading.msy": "Weak priors, set from the mean catch and M. Replace them with what you know.",
    "survival.sd": "Of the noise in log numbers, at each age after the first.",
    "fit.estimate_gaps": "Empty cells are random effects, as in SAM. That matters only beside a "
    "variance_power, or in a summed catch.",
    "leading.steepness": "Fixed in the source. To lead with MSY and Fmsy, replace both lines.",
    "warnings": "These are shown with every result. Delete one when you have dealt with it.",
    "initial.sd": "Numbers at age in the first year are estimated, with this log sd about "
    "equilibrium.",
    "recruitment.added_ssb": "Stock Synthesis adds this to SSB. It matters where SSB is small.",
    "fit.method": "Deviations and yearly F are integrated out, so their variances can be "
    "estimated.",
}


def stock_name(data_file: Path) -> str:
    """That of the file's folder, unless it is just "data", as in SAM's layout."""
    folder = data_file.resolve().parent
    return (folder.name.lower() == "data" and folder.parent.name) or folder.name


def lognormal(median: float, sd: float, **bounds: float) -> dict[str, Any]:
    return {
        "prior": "lognormal",
        "median": float(f"{median:.6g}"),
        "sd": float(f"{sd:.6g}"),
        **bounds,
    }


def penalty_on_log(centre: float, sd: float, **bounds: float) -> dict[str, Any]:
    """The prior whose mode is that of a normal penalty on the logarithm, as ADMB models use."""
    return lognormal(centre * math.exp(min(sd, 3.0) ** 2), min(sd, 3.0), **bounds)


def log_sd(cv: Any) -> Any:
    return np.sqrt(np.log1p(np.square(cv)))


@dataclass
class Draft:
    source: Path
    name: str
    years: range
    ages: range
    ledger: Ledger
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Of a change to the population's history. It follows the model into its results."""
        if text not in self.warnings:
            self.warnings.append(text)

    def close(self) -> None:
        """List what was read and never used."""
        warnings, notes = self.ledger.account()
        self.warnings, self.notes = [*self.warnings, *warnings], [*self.notes, *notes]
        self.settings["warnings"] = self.warnings or None

    def table(
        self,
        values: Floats,
        ages: Sequence[int] | None = None,
        plus: bool = False,
        listed: range = range(0),
        **extras: Floats,
    ) -> Table:
        """Rows from the first year on; those that are all missing are left out, unless `listed`."""
        values = np.array(values, float).reshape(len(values), -1)
        kept = ~np.isnan(values).all(axis=1) | np.isin(
            self.years[0] + np.arange(len(values)), listed
        )
        years = tuple(self.years[0] + int(row) for row in np.flatnonzero(kept))
        spread = {
            name: np.broadcast_to(np.reshape(each, (len(values), -1)), values.shape)[kept]
            for name, each in extras.items()
        }
        return Table(
            str(self.source),
            values[kept],
            years,
            None if ages is None else tuple(ages),
            plus,
            spread,
        )

    def schedule(self, values: Floats) -> Any:
        """The plainest setting that gives these [year, age] values."""
        if np.all(values == values.flat[0]):
            return float(values.flat[0])
        return values[0].tolist() if np.all(values == values[0]) else self.table(values, self.ages)

    def free_name(self, wanted: str, taken: Iterable[str]) -> str:
        stem = re.sub(r"\W+", "_", wanted).strip("_")[:40] or "unnamed"
        used = set(taken)
        names = (stem if n == 1 else f"{stem}_{n}" for n in range(1, len(used) + 2))
        return next(name for name in names if name not in used)

    def from_last(self, year: float) -> str:
        """A year that should move on with the data."""
        return relative_to(year, self.years[-1])

    def span(self, first: int, last: int) -> list[int | str]:
        """A range of years. One that reaches the last year goes on as data are added."""
        return [int(first), self.from_last(last) if last >= self.years[-1] else int(last)]

    @property
    def recent_years(self) -> list[str]:
        return [self.from_last(year) for year in (self.years[-_RECENT_YEARS:][0], self.years[-1])]

    def lead(self, catch: float, mortality: float, steepness: float | None = None) -> None:
        """MSY and Fmsy, unless the source fixes steepness."""
        pair = {"msy": lognormal(catch, 1.5), "fmsy": lognormal(mortality, 1.0)}
        fixed = {"r0": {"prior": "flat"}, "steepness": steepness}
        self.settings["leading"] = {**(pair if steepness is None else fixed)}
        self.settings["leading"]["years"] = self.recent_years

    def given(self) -> dict[str, Any]:
        order = (
            "imported_from",
            "sexes",
            "seasons",
            "areas",
            "warnings",
            "harvest",
            "plus_group",
            "fbar_ages",
            "biology",
            "recruitment",
            "movement",
            "survival",
            "initial",
            "leading",
            "priors",
            "fit",
            "fleets",
            "surveys",
            "summed_catches",
            "advice",
            "previous",
        )
        head = {
            "name": self.name,
            "years": [self.years[0], self.years[-1]],
            "ages": [self.ages[0], self.ages[-1]],
        }
        return head | {key: self.settings[key] for key in order if self.settings.get(key, {}) != {}}
