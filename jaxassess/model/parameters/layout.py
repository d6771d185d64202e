"""Where each parameter lies in the vector."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxtyping import Array, Float

from jaxassess.model.parameters.priors import Priors
from jaxassess.population.pytree import pytree, static


class Link(NamedTuple):
    """A scalar that is another's value; with `how`, times or plus the scalar `name.how`."""

    name: str
    source: str
    how: str | None

    def value(self, scalars: Mapping[str, Any]) -> Any:
        source = scalars[self.source]
        if self.how is None:
            return source
        own = scalars[f"{self.name}.{self.how}"]
        return source * own if self.how == "times" else source + own


@pytree
class Layout:
    """What the vector holds: estimated scalars, held ones, then blocks of random effects."""

    lower: Float[Array, " estimated"]  # where it equals `upper`, the scalar is fixed at that
    upper: Float[Array, " estimated"]
    prior: Priors
    active: Float[Array, " estimated"]  # 0 where a peel leaves no data for it
    flat_in_log: Float[Array, " estimated"]  # 1 where the posterior takes no Jacobian for it
    fixed: Float[Array, " fixed"]
    names: tuple[str, ...] = static()
    fixed_names: tuple[str, ...] = static()
    held_names: tuple[str, ...] = static()  # logs that are set between searches, and not by them
    blocks: tuple[tuple[str, int], ...] = static()  # the name and size of each
    links: tuple[Link, ...] = static(default=())  # each after any that it follows

    @property
    def scalar_count(self) -> int:
        return len(self.names) + len(self.held_names)

    @property
    def size(self) -> int:
        return self.scalar_count + sum(size for _, size in self.blocks)

    def span(self, block: str) -> slice:
        """Where a process's innovations, or a fleet's log F, lie in the vector."""
        position = [name for name, _ in self.blocks].index(block)
        start = self.scalar_count + sum(size for _, size in self.blocks[:position])
        return slice(start, start + self.blocks[position][1])
