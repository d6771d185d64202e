"""The list of parameters: their names, priors and starts, in the order of the vector."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.model.own.tracing import Adapter, Traced, trace
from jaxassess.model.parameters import priors
from jaxassess.model.parameters.layout import Layout, Link
from jaxassess.model.schedules.schedule import Schedule
from jaxassess.model.states.chains import Chain
from jaxassess.model.time.covariates import Covariate
from jaxassess.model.time.process import Process
from jaxassess.population.pytree import leaf
from jaxassess.settings.base import require
from jaxassess.settings.own import OwnCode
from jaxassess.settings.priors import POSITIVE, Prior, Scalar, Tie

# The phase of the fit in which a parameter is let go. Variances come last, because the joint
# density has a spike where deviations and their sd are both zero.
STRUCTURE, DETAIL, VARIANCE = 1, 2, 3
_FLAT = Prior(prior="flat").within(POSITIVE)


class EstimatedScalar(NamedTuple):
    """An estimated scalar."""

    name: str
    prior: Prior
    neutral: float  # on its natural scale: the prior's centre, or a guess from the data
    phase: int
    active: bool
    # It would be at its conditional estimate but for Laplace's method, and is flat in its log.
    replaces_conditional: bool = False

    @property
    def start(self) -> float:
        return self.neutral if self.prior.start is None else self.prior.start

    @property
    def start_inside(self) -> float:
        """`start`, moved off a bound as the search would."""
        lower, upper = self.prior.lower, self.prior.upper
        if lower < self.start < upper:
            return self.start
        step = np.exp(priors.unconstrain(self.start, lower, upper))
        if np.isfinite(upper - lower):
            return lower + (upper - lower) * step / (1 + step)
        return lower + step if np.isfinite(lower) else upper - step

    def to_vector(self, value: float) -> float:
        upper = np.inf if self.name == "fmsy" else self.prior.upper  # its edge bends it instead
        return priors.unconstrain(value, self.prior.lower, upper)


class Effect(NamedTuple):
    """An innovation, a log F, a state, or the log of a held scalar."""

    name: str
    start: float
    phase: int
    active: bool


class ListedChain(NamedTuple):
    chain: Chain
    starts: np.ndarray  # [year, column]
    stem: str  # of its states' names
    labels: Sequence[str]  # of its columns


@dataclass
class ParameterTable:
    """Lists the parameters as `build` meets them. It is thrown away when that returns."""

    scalars: list[EstimatedScalar] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)
    held: dict[str, float] = field(default_factory=dict)
    blocks: dict[str, Sequence[Effect]] = field(default_factory=dict)
    links: dict[str, tuple[Link, bool]] = field(default_factory=dict)  # and whether it has data
    covariates: list[Covariate] = field(default_factory=list)
    processes: list[Process] = field(default_factory=list)
    chains: list[ListedChain] = field(default_factory=list)
    # Each selectivity that has been built, by its key, for the fleets and surveys that follow it.
    schedules: dict[str, Schedule] = field(default_factory=dict)
    code: dict[tuple[str, Adapter], Traced] = field(default_factory=dict)

    def scalar(
        self, name: str, given: Scalar, guess: float, phase: int, active: bool = True
    ) -> str:
        """`guess` is the start, unless the prior has a start or a centre of its own."""
        if name in self.fixed or any(name == other.name for other in self.scalars):
            raise InputError(f"{name}: names two settings; rename a fleet or a survey")
        if isinstance(given, Tie):
            how = None
            for how, own in given.children():
                self.scalar(f"{name}.{how}", own, float(how == "times"), phase, active)
            self.links[name] = Link(name, given.same_as, how), active
            return name
        if not isinstance(given, Prior):
            self.fixed[name] = given
            return name
        neutral = guess if given.typical is None else given.typical
        if np.isfinite(given.upper - given.lower) and not given.lower < neutral < given.upper:
            neutral = (given.lower + given.upper) / 2
        self.scalars.append(EstimatedScalar(name, given, neutral, phase, active))
        return name

    def shared(self, name: str, given: Scalar, guess: float, phase: int, active: bool) -> str:
        """As `scalar`, for one that other settings may name too."""
        for position, other in enumerate(self.scalars):
            if other.name == name:
                self.scalars[position] = other._replace(active=other.active or active)
                return name
        return self.scalar(name, given, guess, phase, active)

    def hold(self, name: str, start: float) -> str:
        self.held[name] = start
        return name

    def start_from_the_data(self, name: str) -> bool:
        """Lets a q whose prior says nothing start at its conditional estimate, if it is one."""
        for position, other in enumerate(self.scalars):
            if other.name == name and other.prior == _FLAT:
                self.scalars[position] = other._replace(replaces_conditional=True)
                return True
        return False

    def in_place_of_conditional(self, name: str, active: bool) -> str:
        self.scalars.append(EstimatedScalar(name, _FLAT, 1.0, STRUCTURE, active, True))
        return name

    def process(self, process: Process, innovations: Sequence[Effect]) -> str:
        self.processes.append(process)
        self.blocks[process.name] = innovations
        return process.name

    def chain(self, chain: Chain, starts: np.ndarray, stem: str, labels: Sequence[str]) -> str:
        self.chains.append(ListedChain(chain, starts, stem, labels))
        return chain.name

    def traced(
        self, place: str, own: OwnCode, adapter: Adapter, *examples: Any
    ) -> tuple[Traced, bool]:
        """The user's code, and whether it is new to this table and so still to be checked."""
        if is_new := (place, adapter) not in self.code:
            self.code[place, adapter] = trace(place, own, adapter, examples)
        return self.code[place, adapter], is_new

    @property
    def starts(self) -> dict[str, float]:
        found = self.fixed | {p.name: p.start_inside for p in self.scalars}
        for link, _ in self.links.values():  # what it follows may not have been met yet
            found[link.name] = link.value({link.source: 1.0} | found)
        return found

    def ordered_links(self) -> tuple[Link, ...]:
        """Also lets a parameter be estimated from the data of those that follow it."""
        known, found = [*self.fixed, *(each.name for each in self.scalars)], dict[Link, None]()
        for link, has_data in self.links.values():
            chain = [link]
            while (source := chain[-1].source) in self.links:
                chain.append(self.links[source][0])
                require(chain[-1] not in chain[:-1], f"{link.name}.same_as", "leads back to itself")
            cause = f"'{source}' is not a stated parameter; {suggest(source, known)}"
            require(source in known, f"{chain[-1].name}.same_as", cause)
            require(source != "fmsy", f"{chain[-1].name}.same_as", "cannot follow fmsy")
            found |= dict.fromkeys(reversed(chain))
            if has_data and source not in self.fixed:
                self.shared(source, 0.0, 0.0, 0, active=True)
        return tuple(found)

    def start_values(self, arguments: Sequence[tuple[str, str]]) -> dict[str, np.ndarray]:
        starts = self.starts
        return {keyword: np.asarray(starts[name], float) for keyword, name in arguments}

    @property
    def effects(self) -> tuple[Effect, ...]:
        held = [Effect(name, np.log(start), STRUCTURE, False) for name, start in self.held.items()]
        return (*held, *(effect for block in self.blocks.values() for effect in block))

    def layout(self, own_priors: tuple[tuple[int, Traced], ...]) -> Layout:
        return Layout(
            links=self.ordered_links(),
            lower=leaf([p.prior.lower for p in self.scalars]),
            upper=leaf([p.prior.upper for p in self.scalars]),
            prior=priors.Priors(
                table=leaf(priors.coefficients([p.prior for p in self.scalars])), own=own_priors
            ),
            active=leaf([p.active for p in self.scalars]),
            flat_in_log=leaf([p.replaces_conditional for p in self.scalars]),
            fixed=leaf(list(self.fixed.values())),
            names=tuple(p.name for p in self.scalars),
            fixed_names=tuple(self.fixed),
            held_names=tuple(self.held),
            blocks=tuple((name, len(block)) for name, block in self.blocks.items()),
        )
