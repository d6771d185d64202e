"""Scalars that may differ by age: one for all, one for each, or one for each group of ages."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from jaxassess.settings.base import Section, describe, number
from jaxassess.settings.priors import POSITIVE, Domain, Scalar, scalar

UNUSED = 0  # the group of an age that the setting does not apply to


class Grouped(Section):
    """Ages in one group share a parameter. A group with a name is shared across the file."""

    value: Any
    groups: tuple[int | str, ...]
    starts: tuple[float | None, ...] | None = None  # by age; one that is in no group stays there

    def at(self, position: int) -> Any:
        """The scalar of one age; None if it has none."""
        start = None if self.starts is None else self.starts[position]
        if self.groups[position] == UNUSED:
            return start
        return self.value if start is None else self.value.model_copy(update={"start": start})

    @property
    def covers_every_age(self) -> bool:
        return all(self.at(position) is not None for position in range(len(self.groups)))

    def children(self) -> Iterable[tuple[str, Any]]:
        return [("", self.value)]


class Listed(Section):
    values: tuple[Any, ...]


AtAge = Scalar | Grouped | Listed


def read_groups(value: Any) -> tuple[int | str, ...]:
    def sound(group: Any) -> bool:
        return bool(group) if isinstance(group, str) else type(group) is int and group >= UNUSED

    if not isinstance(value, list | tuple) or not value or not all(map(sound, value)):
        raise ValueError(
            f"groups: expected a list of whole numbers or names, found {describe(value)}"
        )
    return tuple(value)


def _grouped(given: dict[str, Any], domain: Domain) -> Grouped:
    groups, starts = read_groups(given.pop("groups")), given.get("start")
    if not isinstance(starts, list | tuple):
        return Grouped(value=scalar(given, domain), groups=groups)
    if len(starts) != len(groups):
        raise ValueError(f"start: expected {len(groups)} values, as `groups` has")

    def checked(group: int | str, start: Any) -> float | None:
        if group != UNUSED:
            scalar(given | {"start": start}, domain)
        elif number(start) == 0 == domain.lower:
            return None
        return domain.check(number(start))

    found = tuple(map(checked, groups, starts))
    del given["start"]
    return Grouped(value=scalar(given, domain), groups=groups, starts=found)


def at_age(value: Any, domain: Domain) -> AtAge:
    if isinstance(value, list | tuple):
        return Listed(values=tuple(scalar(each, domain) for each in value))
    if isinstance(value, Mapping) and "groups" in value:
        return _grouped(dict(value), domain)
    return scalar(value, domain)


def at_age_in(domain: Domain) -> PlainValidator:
    return PlainValidator(lambda value: at_age(value, domain))


def length(given: object) -> int | None:
    """How many ages it lists; None if it is one scalar for all."""
    if isinstance(given, Grouped):
        return len(given.groups)
    return len(given.values) if isinstance(given, Listed) else None


def scalars_of(given: AtAge | None) -> tuple[Scalar, ...]:
    if isinstance(given, Listed):
        return given.values
    return () if given is None else (given.value if isinstance(given, Grouped) else given,)


PositiveAtAge = Annotated[AtAge, at_age_in(POSITIVE)]
