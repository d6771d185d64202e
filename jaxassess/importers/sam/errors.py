"""The errors of SAM's catches and indices, as our settings."""

from typing import Any

import numpy as np

from jaxassess.importers.draft import Draft, lognormal
from jaxassess.importers.sam.config import Config
from jaxassess.importers.sam.data import Observer
from jaxassess.importers.sam.parameters import FLAT, Estimates, Keys
from jaxassess.model.fleets.settings import UNSTRUCTURED
from jaxassess.tables.table import Floats


def columns_of(draft: Draft, observer: Observer) -> slice:
    """Those of its ages in a matrix of keys; a total index has its keys in the first."""
    own, first = observer.ages, draft.ages[0]
    return slice(0, 1) if own is None else slice(own[0] - first, own[-1] - first + 1)


def _known_correlations(observer: Observer) -> list[dict[str, Any]]:
    """Years in a row that have one matrix share an entry."""
    found: list[dict[str, Any]] = []
    for year, matrix in sorted(observer.correlations.items()):
        rows = ((matrix + matrix.T) / 2).tolist()
        if found and found[-1]["years"][1] == year - 1 and found[-1]["matrix"] == rows:
            found[-1]["years"][1] = year
        else:
            found.append({"years": [year, year], "matrix": rows})
    return found


class Errors:
    def __init__(
        self, draft: Draft, config: Config, estimates: Estimates, observers: list[Observer]
    ) -> None:
        self.draft, self.config, self.observers = draft, config, observers
        count, none = len(observers), np.full((len(observers), len(draft.ages)), -1)
        variances = none.copy()
        for fleet, observer in enumerate(observers):
            variances[fleet, columns_of(draft, observer)] = fleet if observer.kind != "sum" else -1

        def keys(key: str, default: np.ndarray, parameter: str, natural: Any = np.exp) -> Keys:
            return Keys(config, key, config.matrix(key, default), estimates, parameter, natural)

        self.variances = keys("keyVarObs", variances, "logSdLogObs")
        self.links = keys("predVarObsLink", none, "predVarObs", lambda x: 1 + np.exp(x))
        self.steps = keys("keyCorObs", none[:, 1:], "transfIRARdist", lambda x: 0.5 ** np.exp(x))
        self.structures = config.by_fleet("obsCorStruct", count, ["ID", "AR", "US"])
        config.by_fleet("obsLikelihoodFlag", count, ["LN"])
        flags = config.whole("fixVarToWeight", [1, count]) or [0]
        self.weights_are_variances = [flag == 1 for flag in flags] * (count // len(flags))
        if estimates.is_mapped("sigmaObsParUS"):
            draft.warn("The source fixes or ties some of sigmaObsParUS, but here they are free.")
        self._unlink_where_weighted()
        self.extra_rows, self.extra = self._extra_sds(estimates)
        self.has_links = bool((self.links.values >= 0).any())

    def _is_weighted(self, fleet: int) -> np.ndarray:
        own = self.observers[fleet]
        return np.zeros(own.values.shape, bool) if own.weights is None else own.weights > 0

    def _unlink_where_weighted(self) -> None:
        """In SAM a weight overrides the link, and a total index has none."""
        for fleet, own in enumerate(self.observers):
            links, seen = self.links.values[fleet, columns_of(self.draft, own)], own.values > 0
            weighted = (seen & self._is_weighted(fleet)).any(axis=0)
            if np.any((links >= 0) & weighted & (seen & ~self._is_weighted(fleet)).any(axis=0)):
                cause = f"cannot be honoured at an age of {own.name} that has weights in some years"
                raise self.config.error("predVarObsLink", cause)
            links[weighted | (own.ages is None)] = -1

    def _extra_sds(self, estimates: Estimates) -> tuple[list[tuple[int, int]], Keys]:
        """A row of keys for each fleet and year that has any."""
        listed, rows = self.config.whole("keyXtraSd") or [], dict[tuple[int, int], np.ndarray]()
        if len(listed) % 4:
            raise self.config.error("keyXtraSd", "expected rows of fleet, year, age and key")
        for number, year, age, key in np.reshape(listed, (-1, 4)).tolist():
            own = self.observers[number - 1] if 0 < number <= len(self.observers) else None
            if own is None or age not in (own.ages or ()) or year not in own.listed:
                continue  # as in SAM, it then does nothing
            column, cell = (
                age - self.draft.ages[0],
                (year - self.draft.years[0], age - (own.ages or [0])[0]),
            )
            if own.kind == "sum" or self.links.values[number - 1, column] >= 0:
                raise self.config.error("keyXtraSd", "cannot be honoured on a sum, or with a link")
            if own.values[cell] > 0 and not self._is_weighted(number - 1)[cell]:
                row = rows.setdefault((number - 1, year), np.full(len(self.draft.ages), -1))
                row[column] = key if row[column] < 0 else row[column]
        return [*rows], Keys(
            self.config, "keyXtraSd", np.array([*rows.values()]), estimates, "logXtraSd"
        )

    def _sd(self, fleet: int, columns: slice) -> Any:
        prior = FLAT if self.config.is_stated else lognormal(0.4, 1.0)
        own = self.observers[fleet]
        if self.weights_are_variances[fleet] and own.weights is not None:
            needs_one = ((own.values > 0) & ~self._is_weighted(fleet)).any()
            if not needs_one and not any(fleet in each.summed for each in self.observers):
                return None
        found = self.variances.setting(fleet, columns, prior, own.name)
        is_linked = self.links.values[fleet, columns] >= 0
        if not (is_linked.any() and self.variances.estimates.values):
            return found
        # Where the variance is linked to the prediction, SAM's parameter is the log of sd squared.
        keys = self.variances.values[fleet, columns]
        if set(keys[is_linked]) & set(self.variances.values[self.links.values < 0]):
            raise self.config.error("keyVarObs", "is shared by ages with and without a link")
        powers = np.where(is_linked, 0.5, 1.0)
        if isinstance(found, float):
            return (found**powers).tolist()
        start = np.power(found["start"], powers if "groups" in found else 0.5)
        return found | {"start": start.tolist()}

    def sds(self, fleet: int) -> dict[str, Floats]:
        """Any that go in its table."""
        weights = self.observers[fleet].weights
        return (
            {"sd": np.sqrt(weights)}
            if weights is not None and self.weights_are_variances[fleet]
            else {}
        )

    def settings(self, fleet: int) -> dict[str, Any]:
        own, columns = self.observers[fleet], columns_of(self.draft, self.observers[fleet])
        steps = slice(columns.start, columns.stop - 1)
        found: dict[str, Any] = {
            "catch_sd" if own.kind == "catch" else "sd": self._sd(fleet, columns),
            "variance_power": self.links.setting(fleet, columns, FLAT | {"lower": 1.0}),
        }
        if steps.stop > steps.start:
            found["known_correlations"] = _known_correlations(own) or None
            years = self.draft.years[0] + np.flatnonzero((own.values > 0).sum(axis=1) > 1)
            structure = self.structures[fleet] if set(years) - set(own.correlations) else "ID"
            if structure == "US":
                found["correlation"] = UNSTRUCTURED
            elif structure == "AR" and self.steps.values[fleet, steps].max() >= 0:
                prior = FLAT | {"lower": 0.0}
                found["correlation"] = self.steps.setting(fleet, steps, prior, own.name)
        if own.weights is not None and not self.weights_are_variances[fleet]:
            found["observation_weights"] = self.draft.table(own.weights, own.ages)
        found["sd_multipliers"] = [
            {"years": year, "factor": self.extra.setting(row, columns)}
            for row, (number, year) in enumerate(self.extra_rows)
            if number == fleet
        ] or None
        return found
