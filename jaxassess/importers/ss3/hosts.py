"""Our fleets and surveys that take the samples of one of Stock Synthesis's."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3 import timing
from jaxassess.importers.ss3.data import AGES, LENGTHS, SIZES, ListedFleet
from jaxassess.importers.ss3.scale import rounded
from jaxassess.importers.ss3.timing import Observation, Part, When
from jaxassess.importers.ss3.translation import Place, Translation

_STARTS = {0: "", 1: "discard_", 2: "landed_"}  # of our keys, by their partition


class Host(NamedTuple):
    key: str
    settings: dict[str, Any]
    when: When


@dataclass
class Sampler:
    own: Translation
    fleet: ListedFleet
    hosts: list[Host]
    discards: bool  # whether its catch has parts

    def sample_size(self, kind: str, row: Record) -> float:
        rules = self.fleet.rules.get((kind, int(row.part)) if kind == LENGTHS else kind)
        # Lengths have a least sample size only under the multinomial.
        has_least = rules is not None and not (kind == LENGTHS and rules.peek("likelihood"))
        return max(
            row.size * self.own.adjustment(self.fleet, kind),
            rules.least_size if rules and has_least else 0.0,
        )

    def observations(self, kind: str) -> list[Observation]:
        adjusted = partial(self.sample_size, kind) if kind in (LENGTHS, SIZES) else None
        found = timing.observations(self.own.data, self.fleet, kind, adjusted)
        if kind not in (LENGTHS, AGES) or not self.own.is_continuous:
            return found
        return [each._replace(parts=self._by_time_spent(each.parts)) for each in found]

    def _by_time_spent(self, parts: tuple[Part, ...]) -> tuple[Part, ...]:
        """They pool the fish that are met all through a season in proportion to its length."""
        seasons = self.own.data.seasons
        spans = [seasons[each.when.season] if each.when.timing is None else 1.0 for each in parts]
        pairs = zip(parts, spans, strict=True)
        return tuple(p._replace(weight=rounded(p.weight * span / spans[0])) for p, span in pairs)

    def by_part(self, given: Iterable[Observation]) -> dict[int, list[Observation]]:
        """Where nothing is discarded, what is landed is all."""
        found: dict[int, list[Observation]] = {}
        for each in given:
            if (part := int(each.row.part)) in _STARTS and (self.discards or part != 1):
                found.setdefault(part, []).append(each)
        return found

    def host_in(self, season: int) -> Host:
        return next((each for each in self.hosts if each.when.season == season), self.hosts[0])

    def add(
        self,
        kind: str,
        part: int,
        component: str,
        used: list[Observation],
        given: dict[str, Any],
        **pooling: Any,
    ) -> str:
        """Gives a data set to the host of its season, and returns its name."""
        when, stem = timing.commonest(used), _STARTS[part] * self.discards + kind
        host = self.host_in(when.season)
        key = next(key for n in count(1) if (key := stem + f"_{n}" * (n > 1)) not in host.settings)
        host.settings[key] = (
            given | when.of_a_sample(host.when) | {"pooled": timing.pools(used, when, **pooling)}
        )
        self.own.components[name := f"{host.key}.{key}"] = component
        self.own.places |= {each.row: Place(name, each.year) for each in used}
        return name
