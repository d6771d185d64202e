"""SAM's parameters as our settings: which are shared, which are fixed, and where they start."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxassess.importers.sam.config import Config
from jaxassess.settings.at_age import UNUSED
from jaxassess.tables.table import Floats

FLAT: dict[str, Any] = {"prior": "flat"}
_LEAST_SD = 2e-4  # to start from. Near zero, rounding swamps the states' Hessian
_FARTHEST = 100.0  # on SAM's scales, which are logs and logits
Natural = Callable[[Any], Any]  # from SAM's scale to ours


@dataclass
class Estimates:
    """Those of a saved fit, with TMB's `map`. Plain files have none."""

    values: dict[str, Floats] = field(default_factory=dict)
    maps: dict[str, Floats] = field(default_factory=dict)  # a level for each; NaN if it is fixed
    _places: dict[tuple[str, int], str] = field(default_factory=dict)

    def value(self, name: str, key: int, natural: Natural) -> float | None:
        values = self.values.get(name, np.zeros(0))
        if not 0 <= key < len(values):
            return None
        is_free_sd = name.startswith(("logSd", "sepFlogSd")) and self.shared_key(name, key) >= 0
        least = np.log(_LEAST_SD) if is_free_sd else -_FARTHEST
        return float(natural(np.clip(values[key], least, _FARTHEST)))

    def shared_key(self, name: str, key: int) -> int:
        """The first of those that are one parameter with it; -1 if it is fixed."""
        levels = self.maps.get(name, np.zeros(0))
        if not 0 <= key < len(levels):
            return key
        return -1 if np.isnan(levels[key]) else int(np.argmax(levels == levels[key]))

    def is_mapped(self, name: str) -> bool:
        count = len(self.maps.get(name, ()))
        return any(self.shared_key(name, key) != key for key in range(count))

    def scalar(
        self, name: str, key: int, natural: Natural, place: str, prior: dict[str, Any] = FLAT
    ) -> Any:
        """The setting for one parameter, which results call `place`."""
        if (value := self.value(name, key, natural)) is None:
            return prior
        if (shared := self.shared_key(name, key)) < 0:
            return value
        first = self._places.setdefault((name, shared), place)
        start = float(np.clip(value, prior.get("lower", -np.inf), prior.get("upper", np.inf)))
        return prior | {"start": start} if first == place else {"same_as": first}


@dataclass
class Keys:
    """A matrix of SAM's keys, fleets by ages. Equal keys share a parameter, and -1 is none."""

    config: Config
    key: str
    values: np.ndarray
    estimates: Estimates
    parameter: str  # SAM's name for what they point to
    natural: Natural = np.exp

    def groups(self, row: int, columns: slice) -> list[int | str]:
        shared = np.vectorize(self.estimates.shared_key, otypes=[int])(self.parameter, self.values)
        own, elsewhere = shared[row, columns].tolist(), set(np.delete(shared, row, 0).flat)
        local = [key for key in dict.fromkeys(own) if key >= 0 and key not in elsewhere]
        return [
            UNUSED if key < 0 else local.index(key) + 1 if key in local else f"{self.key}_{key}"
            for key in own
        ]

    def setting(
        self, row: int, columns: slice, prior: dict[str, Any] = FLAT, needed_by: str | None = None
    ) -> Any:
        """None if no age has a key."""
        own, groups = self.values[row, columns].tolist(), self.groups(row, columns)
        if needed_by is not None and -1 in own:
            raise self.config.error(self.key, f"{needed_by} has data at an age whose key is -1")
        if max(own) < 0:
            return None
        starts = [self.estimates.value(self.parameter, key, self.natural) for key in own]
        if any(start is None and key >= 0 for start, key in zip(starts, own, strict=True)):
            return prior if set(groups) == {1} else prior | {"groups": groups}
        if len(set(starts)) == 1 and set(groups) in ({1}, {UNUSED}):
            return starts[0] if groups[0] == UNUSED else prior | {"start": starts[0]}
        return prior | {"groups": groups, "start": [start or 0.0 for start in starts]}
