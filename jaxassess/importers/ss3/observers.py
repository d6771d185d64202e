"""Our fleets and surveys, from Stock Synthesis's."""

from typing import Any

from jaxassess.importers.ss3 import catches, compositions, indices, measurements, timing
from jaxassess.importers.ss3.biology import Weights
from jaxassess.importers.ss3.data import (
    AGES,
    INDEX,
    LENGTHS,
    MEAN_SIZE,
    SIZE_AT_AGE,
    SIZES,
    ListedFleet,
)
from jaxassess.importers.ss3.gears import SAMPLES, Gears
from jaxassess.importers.ss3.hosts import Host, Sampler
from jaxassess.importers.ss3.structure import area_name
from jaxassess.importers.ss3.timing import When
from jaxassess.importers.ss3.translation import Translation

_OF_THE_STOCK = 30  # the first of the units of spawners and recruits
_OF_FISH = (0, 1)  # the units of an index that sees through a selectivity


def _selects(fleet: ListedFleet) -> bool:
    is_seen = INDEX in fleet.rows and fleet.rules[INDEX].units in _OF_FISH
    catch = any(
        row.peek("values") for kind, rows in fleet.rows.items() if "catch" in kind for row in rows
    )
    return is_seen or (catch and fleet.fishes) or any(kind in fleet.rows for kind in SAMPLES)


def is_measured(own: Translation) -> bool:
    """Whether any data are of length or weight."""
    rows = [row for fleet in own.data.fleets for row in fleet.rows.get(AGES, ())]
    at_length = any(compositions.length_range(own, row) for row in rows)
    means = (
        row.peek("kind") == 1 for fleet in own.data.fleets for row in fleet.rows.get(MEAN_SIZE, ())
    )
    kinds = {kind for fleet in own.data.fleets for kind in fleet.rows}
    return at_length or any(means) or bool(kinds & {LENGTHS, SIZE_AT_AGE, SIZES})


def is_sized(own: Translation) -> bool:
    """Whether any selectivity in use is by length."""
    pairs = zip(own.data.fleets, own.control.size_selectivity, strict=True)
    return any(
        _selects(fleet) and (each.pattern or each.options.peek("discard")) for fleet, each in pairs
    )


class Observers:
    def __init__(self, own: Translation, weights: Weights) -> None:
        self.own, self.weights = own, weights
        self.gears, self.indices = Gears(own), indices.Indices(own)
        self.found: dict[str, dict[str, Any]] = {"fleets": {}, "surveys": {}}
        self.has_lengths = "growth" in own.draft.settings["biology"]

    def _new(
        self, form: str, fleet: ListedFleet, when: When, is_one_of_several: bool
    ) -> tuple[Host, dict[str, str]]:
        wanted = fleet.name + f"_season{when.season + 1}" * (
            is_one_of_several and len(self.own.data.seasons) > 1
        )
        name = self.own.draft.free_name(wanted, self.found[f"{form}s"])
        settings = self.found[f"{form}s"][name] = dict[str, Any]()
        return Host(f"{form}s.{name}", settings, when), {"form": form, "name": name}

    def _place(self, fleet: ListedFleet) -> dict[str, Any]:
        return {"area": area_name(self.own, fleet.options.area)}

    def _fleets(self, fleet: ListedFleet) -> list[Host]:
        own, found, by_season = self.own, [], catches.by_season(self.own, fleet)
        for season, given in by_season.items():
            host, reference = self._new("fleet", fleet, When(season, None), len(by_season) > 1)
            host.settings.update(
                given | self._place(fleet), season=season + 1 if len(own.data.seasons) > 1 else None
            )
            host.settings["weight"] = self.weights.get((fleet.number, season))
            # With weights by age, their catch takes no account of length.
            host.settings.update(
                self.gears.curves(fleet, reference, self.has_lengths and not self.weights)
            )
            if retention := self.gears.retention(fleet, reference):
                is_landed = 0.0 not in retention.values()
                host.settings.update(retention, catch_of="landings" if is_landed else None)
            own.components |= {
                f"{host.key}.catch": "Catch",
                f"{host.key}.equilibrium_catch": "Equil_catch",
            }
            own.fleet_names[fleet.number, season] = reference["name"]
            own.catches[host.key] = catches.hybrid_catch(own, fleet, season)
            found.append(host)
        return found

    def _survey(
        self, fleet: ListedFleet, when: When, is_one_of_several: bool, follows: Host | None
    ) -> Host:
        """One that sees the fish that this fleet selects, or that the one it `follows` lands."""
        host, reference = self._new("survey", fleet, when, is_one_of_several)
        host.settings.update(when.of_a_survey(self.own.data) | self._place(fleet))
        if follows is None:
            # Beside an index of spawners or recruits, their samples are not selected by length.
            by_length = self.has_lengths and fleet.rules[INDEX].units < _OF_THE_STOCK
            host.settings.update(self.gears.curves(fleet, reference, by_length))
            return host
        windows = {
            name: follows.settings.get(name)
            for name in ("selected_ages", "selected_lengths", "unselected")
        }
        followed = {"form": "fleet", "name": follows.key.removeprefix("fleets.")}
        discards = {"retention", "landed_fraction"} & follows.settings.keys()
        host.settings.update(windows, selectivity=followed, landed_only=bool(discards) or None)
        return host

    def _indices(self, fleet: ListedFleet, fleets: list[Host], is_alike: bool) -> list[Host]:
        """Those of fish. `is_alike` says whether they are seen as our `fleets` see them."""
        found, groups, units = [], indices.groups(self.own, fleet), fleet.rules[INDEX].units
        for group in groups:
            when = timing.commonest(group)
            fishing = next((each for each in fleets if each.when.season == when.season), None)
            if units in _OF_FISH:
                follows = (fishing or fleets[0]) if fleets and is_alike else None
                found.append(host := self._survey(fleet, when, len(groups) > 1, follows))
                host.settings["weight"] = (
                    self.weights.get((fleet.number, when.season)) if units else None
                )
            elif indices.UNITS[units] != "f":
                host = self._new("survey", fleet, when, len(groups) > 1)[0]
                host.settings.update(
                    self._place(fleet) if indices.UNITS[units] in ("ssb", "depletion") else {}
                )
            elif fishing is not None:
                host = self._new("survey", fleet, when, len(groups) > 1)[0]
                host.settings["selectivity"] = {
                    "form": "fleet",
                    "name": fishing.key.removeprefix("fleets."),
                }
            else:
                continue
            rest = dict(host.settings)
            host.settings.clear()
            host.settings.update(self.indices.settings(fleet, host.key, group) | rest)
        return found

    def add(self, fleet: ListedFleet) -> None:
        own, fleets, before = self.own, self._fleets(fleet), sum(map(len, self.found.values()))
        is_alike = not (self.weights and own.control.size_selectivity[fleet.number - 1].pattern)
        surveys, hosts = self._indices(fleet, fleets, is_alike), fleets * is_alike
        taken = [each for kind in SAMPLES for each in timing.observations(own.data, fleet, kind)]
        if taken and not (hosts or surveys):
            surveys = [self._survey(fleet, timing.commonest(taken), False, None)]
            surveys[0].settings["weight"] = self.weights.get((fleet.number, surveys[0].when.season))
        if taken:
            sampler = Sampler(
                own,
                fleet,
                hosts or surveys,
                bool(hosts) and self.gears.retaining_axis(fleet) is not None,
            )
            compositions.add_all(sampler)
            measurements.add_all(sampler)
        for host in surveys:
            if (
                not any(
                    isinstance(each, dict) and "file" in each for each in host.settings.values()
                )
                and "index" not in host.settings
            ):
                del self.found["surveys"][host.key.removeprefix("surveys.")]
        if not fleets and before == sum(map(len, self.found.values())):
            own.draft.note(
                f"{fleet.name} was dropped: it has no catch, index or samples that can be used."
            )

    def all(self) -> dict[str, dict[str, Any]]:
        own = self.own
        for fleet in own.data.fleets:
            self.add(fleet)
        self.indices.close()
        for line in own.control.mistaken:
            own.draft.warn(
                f"Stock Synthesis mistakes {line.label} for the asymptote of a retention by age, "
                "and turns it into a logit between -10 and 10. The import does the same."
            )
        idle = {fleet.number for fleet in own.data.fleets if not _selects(fleet)}
        unsized = {
            f.number
            for f in own.data.fleets
            if f.rules[INDEX].units >= _OF_THE_STOCK and not f.fishes
        }
        self.gears.close(idle, idle | unsized)
        for fleet in own.data.fleets:
            for kind, rule in fleet.rules.items():
                is_used = any(
                    kind in (name, (name, row.peek("part")))
                    for name, rows in fleet.rows.items()
                    for row in rows
                )
                if not is_used and not (isinstance(kind, tuple) and LENGTHS in fleet.rows):
                    rule.has_no_effect()
        used = {
            int(rule.peek("parameter", 0))
            for rule in own.data.every_rule()
            if rule.peek("likelihood", 0) > 1
        }
        for number, line in enumerate(own.control.dirichlet, start=1):
            if line not in own.names and number not in used:
                line.has_no_effect()
        return self.found
