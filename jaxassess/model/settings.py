"""The assessment file as a whole, and the sections that describe the stock."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, model_validator

from jaxassess.model.biology.settings import BiologySettings
from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.own.settings import ExtraData
from jaxassess.model.recruitment.settings import (
    InitialSettings,
    LeadingSettings,
    RecruitmentSettings,
    Variance,
)
from jaxassess.model.schedules.settings import (
    Follows,
)
from jaxassess.model.states.settings import FieldSettings, SummedCatch, Survival
from jaxassess.model.structure.settings import AreaNames, Move, SeasonLengths
from jaxassess.model.time.covariate_settings import CovariateSettings
from jaxassess.model.time.process_settings import DeviationSettings
from jaxassess.settings.advice import AdviceSettings
from jaxassess.settings.base import (
    Flag,
    Section,
    Span,
    Whole,
    walk,
)
from jaxassess.settings.priors import (
    Prior,
    prior,
)
from jaxassess.settings.sources import table_of
from jaxassess.tables.table import Table

FORMAT = 1
MAX_YEARS, MAX_AGES, MAX_FLEETS, MAX_SURVEYS, MAX_PARAMETERS = 1000, 300, 120, 240, 10_000
_RECENT_YEARS = 5


class Extent(Section):
    """What must be known, and within limits, before any table is read."""

    years: Span
    ages: Span
    sexes: Annotated[Whole, Field(ge=1, le=2)] = 1
    seasons: SeasonLengths = (1.0,)
    areas: AreaNames = ("1",)
    fleets: Any = None
    surveys: Any = None

    @model_validator(mode="after")
    def _within_limits(self) -> "Extent":
        sizes = {
            "years": (self.years[1] - self.years[0] + 1, MAX_YEARS),
            "ages": (self.ages[1] + 1, MAX_AGES + 1),
            "fleets": (len(self.fleets) if isinstance(self.fleets, dict) else 0, MAX_FLEETS),
            "surveys": (len(self.surveys) if isinstance(self.surveys, dict) else 0, MAX_SURVEYS),
        }
        for key, (size, limit) in sizes.items():
            if size > limit:
                shift = key == "ages"
                raise ValueError(f"{key}: {size - shift:,} is past the limit of {limit - shift:,}")
        if self.ages[0] < 0:
            raise ValueError("ages: the first age cannot be negative")
        if self.years[0] == self.years[1]:
            raise ValueError("years: expected [first, last], with at least two years")
        return self

    @property
    def year_range(self) -> range:
        return range(self.years[0], self.years[1] + 1)

    @property
    def age_range(self) -> range:
        return range(self.ages[0], self.ages[1] + 1)


class Fitting(Section):
    method: Literal["joint", "laplace"] = "joint"
    baranov_steps: Annotated[Whole, Field(ge=1, le=50)] | None = None
    estimate_gaps: Flag = False


class Units(Section):
    """Labels only: no number is converted."""

    biomass: str = ""
    numbers: str = ""


class Previous(Section):
    """Another assessment of the stock, which the report shows beside this one."""

    name: str = "Previous assessment"
    ssb: Annotated[Table, table_of("ssb")]

    @model_validator(mode="after")
    def _by_year(self) -> "Previous":
        if self.ssb.years is None or self.ssb.ages is not None:
            raise ValueError("ssb: expected one value a year")
        return self


class Assessment(Extent):
    format: Whole = FORMAT
    name: str = "Unnamed stock"
    imported_from: str = ""
    warnings: tuple[str, ...] = ()
    plus_group: Flag = True
    fbar_ages: Span | None = None
    harvest: Literal["continuous", "discrete", "mid-year"] = "continuous"
    dynamics: Literal["age-structured", "lagged"] = "age-structured"
    units: Units = Field(default_factory=Units)
    biology: BiologySettings
    recruitment: RecruitmentSettings = Field(default_factory=RecruitmentSettings)
    movement: tuple[Move, ...] = ()
    survival: Survival | None = None
    leading: LeadingSettings = Field(default_factory=LeadingSettings)
    initial: InitialSettings = Field(default_factory=InitialSettings)
    variance: Variance | None = None
    priors: dict[str, Annotated[Prior, PlainValidator(prior)]] = Field(default_factory=dict)
    fleets: Annotated[dict[str, FleetSettings], Field(min_length=1)]
    surveys: dict[str, SurveySettings] = Field(default_factory=dict)
    summed_catches: dict[str, SummedCatch] = Field(default_factory=dict)
    covariates: dict[str, CovariateSettings] = Field(default_factory=dict)
    extra_data: dict[str, ExtraData] = Field(default_factory=dict)
    fit: Fitting = Field(default_factory=Fitting)
    advice: AdviceSettings = Field(default_factory=AdviceSettings)
    previous: Previous | None = None

    def observers(self) -> Iterator[tuple[str, FleetSettings | SurveySettings]]:
        """Each fleet, then each survey, with its key."""
        yield from ((f"fleets.{name}", fleet) for name, fleet in self.fleets.items())
        yield from ((f"surveys.{name}", survey) for name, survey in self.surveys.items())

    def fields(self) -> Iterator[tuple[str, FieldSettings]]:
        """Each schedule that is fitted to data as a random field, with its key."""
        named = [(f"biology.{name}", value) for name, value in self.biology]
        named += [(f"fleets.{name}.weight", fleet.weight) for name, fleet in self.fleets.items()]
        return ((key, each) for key, each in named if isinstance(each, FieldSettings))

    def other_data(self) -> Iterator[tuple[str, SummedCatch | FieldSettings | ExtraData]]:
        """Each section that has `data` and is no fleet's or survey's own, with its key."""
        yield from ((f"summed_catches.{name}", each) for name, each in self.summed_catches.items())
        yield from self.fields()
        yield from ((f"extra_data.{name}", each) for name, each in self.extra_data.items())

    def followed_by(self, key: str, name: str) -> list[str]:
        """This fleet or survey, then each that its schedule of this `name` follows in turn."""
        observers, found = dict(self.observers()), [key]
        for _ in observers:
            own = getattr(observers[found[-1]], name)
            is_implied = own is None and name == "length_selectivity"
            own = observers[found[-1]].selectivity if is_implied else own
            if not isinstance(own, Follows):
                break
            found.append(own.key)
        return found

    def owner_of(self, key: str, name: str) -> tuple[str, FleetSettings | SurveySettings]:
        """The fleet or survey whose schedule of this `name` this one's is."""
        owner = self.followed_by(key, name)[-1]
        return owner, dict(self.observers())[owner]

    @property
    def has_walks(self) -> bool:
        """Whether any fleet's F is a random walk."""
        return any(fleet.fishing is not None for fleet in self.fleets.values())

    @property
    def has_states(self) -> bool:
        """Whether this is a state-space model."""
        return self.survival is not None or self.has_walks

    @property
    def has_catch_at_age(self) -> bool:
        return any(fleet.catch_is_by_age for fleet in self.fleets.values())

    @property
    def first_numbers_are_free(self) -> bool:
        """Of a state-space model. If not, they stray from an equilibrium."""
        stated = self.initial.model_fields_set or any(
            fleet.initial_f is not None for fleet in self.fleets.values()
        )
        return not self.has_curve or (self.has_catch_at_age and not stated)

    @property
    def has_structure(self) -> bool:
        """Whether it has seasons, areas or stated settlements."""
        return len(self.seasons) > 1 or len(self.areas) > 1 or bool(self.recruitment.settlements)

    @property
    def settling_times(self) -> list[tuple[float, int]]:
        """Each different timing and age. By default there is one, as the year begins.

        But fish that are spawned in a later season cannot be there before that begins.
        """
        first, listed = self.ages[0], self.recruitment.settlements
        stated = ((each.timing, first if each.age is None else each.age) for each in listed)
        starts = accumulate(self.seasons[:-1], initial=0.0)
        usual = max(each for each in starts if each <= self.biology.spawning_time + 1e-6)
        return list(dict.fromkeys(stated)) or [(usual * (first == 0), first)]

    @property
    def ssb_units(self) -> str:
        """None are known where spawners are counted by their fecundity."""
        is_a_weight = self.biology.fecundity is None and self.biology.eggs_at_length is None
        return self.units.biomass if is_a_weight else ""

    @property
    def has_curve(self) -> bool:
        return self.recruitment.form != "random-walk"

    @property
    def leading_years(self) -> tuple[int, int]:
        """By default the first; or the last five, where selectivity is a random walk."""
        first, last = self.years
        usual = (max(first, last - _RECENT_YEARS + 1), last) if self.has_walks else (first, first)
        return self.leading.years or usual

    @property
    def recruitment_varies(self) -> bool:
        sd = self.recruitment.sd
        return self.variance is not None if sd is None else sd != 0

    def fitted_jointly(self) -> "Assessment":
        """The same model, with any q that is not given back at its conditional estimate."""
        return self.model_copy(update={"fit": self.fit.model_copy(update={"method": "joint"})})

    @property
    def integrates_out(self) -> bool:
        """Whether Laplace's method is asked for, and has random effects to work on."""
        if self.has_states or self.fit.method != "laplace":
            return self.has_states
        effects = any(isinstance(node, DeviationSettings) for _, node in walk(self))
        free_f = any(f.catch_has_error or f.unknown_catch_years for f in self.fleets.values())
        return self.recruitment_varies or effects or self.initial.sd is not None or free_f
