"""What every data set can do. Its weight acts on its density, its draws and its residuals."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.model.fleets.gear import Encounter
from jaxassess.model.structure.moments import Moment
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.pytree import leaf, pytree, returned, row_of, static


class StockYear(NamedTuple):
    """One year of a stock, as the function of an extra data set sees it. Arrays are by age.

    With two sexes they hold the females' ages and then the males'.
    """

    year: Array
    ages: Array
    numbers: Array  # at the start of the year
    fishing: Array  # F at age, of all fleets
    natural_mortality: Array
    weight: Array
    catch_at_age: Array  # [fleet, age], in numbers
    ssb: Array
    depletion: Array
    recruits: Array
    biomass: Array
    f: Array
    catch: Array  # by weight


class View(NamedTuple):
    """What a fleet or a survey meets of the stock."""

    numbers: Float[Array, "year age"]  # up to a factor by year
    amount: Float[Array, "#year #age"]  # in the units of its catch or its index
    years: StockYear | None = None  # the whole stock, for extra data
    met: Encounter | None = None  # for samples by sex, length or part of the catch
    others: tuple["View", ...] = ()  # at the other moments of a pooled data set

    @property
    def encounter(self) -> Encounter:
        assert self.met is not None
        return self.met


@returned
class Prediction(NamedTuple):
    """The distribution of a data set, given a stock."""

    centre: Float[Array, "row column"]  # the log of a lognormal's median; else fish in each bin
    spread: Array | None  # an sd, or what else the likelihood has for it
    log_catchability: Float[Array, "period column"] | None = None
    arguments: Any = None  # for a user's own function
    whitening: Float[Array, "year age age"] | None = None  # where errors are correlated

    def by_row(self, change: Callable[[Array], Array]) -> "Prediction":
        """With `change` applied to the parts that have a row for each of the data's."""
        has_rows = self.spread is not None and self.spread.ndim == 2
        spread = change(spread_of(self)) if has_rows else self.spread
        return self._replace(centre=change(self.centre), spread=spread)


def spread_of(prediction: Prediction) -> Array:
    """For a likelihood that always has one."""
    assert prediction.spread is not None
    return prediction.spread


def softened_gap(observed: Array, centre: Array, add: Array | None) -> Array:
    """Between logarithms. A share of the observed value is added to both, to bound a shortfall."""
    if add is None:
        return observed - centre
    return (1 + add) * (jnp.log1p(add) - jnp.log(jnp.exp(centre - observed) + add))


def from_student(residual: np.ndarray, freedom: Array) -> np.ndarray:
    """The normal deviates that are as far out in their tail as these are in Student's t."""
    from scipy import stats

    return np.sign(residual) * stats.norm.isf(stats.t.sf(np.abs(residual), float(freedom)))


def exp(values: Array) -> Array:
    """On the host, this stays in NumPy."""
    return leaf(np.exp(values)) if isinstance(values, np.ndarray) else jnp.exp(values)


@returned
class Conditional(NamedTuple):
    """A data set's own parameters, where they are best for this stock."""

    log_value: Float[Array, "period column"]
    log_sd: Float[Array, "period column"]  # how far the logarithm could be from that


class Cells(NamedTuple):
    """A data set beside its prediction, on the host. Each is [row, column] or spreads to it."""

    observed: np.ndarray
    predicted: np.ndarray
    residual: np.ndarray  # standardised
    sd: np.ndarray | float = np.nan
    quantile_residual: np.ndarray | float = np.nan
    sample_size: np.ndarray | float = np.nan


@pytree
class Lumping:
    """Ages outside a table's range that its first or last age also holds."""

    sources: Float[Array, "2 age"]
    targets: Float[Array, "2 age"]

    def apply(self, numbers: Float[Array, "row age"]) -> Float[Array, "row age"]:
        totals = (numbers[:, None, :] * self.sources).sum(axis=2, keepdims=True)
        return numbers + (totals * self.targets).sum(axis=1)


@pytree
class DataSet:
    """A catch or an index has a row for each year. Samples have one for each that was taken."""

    is_composition: ClassVar[bool] = False
    runs_own_code: ClassVar[bool] = False
    row_fields: ClassVar[tuple[str, ...]] = ("observed", "mask")  # whose first axis is its rows

    observed: Float[Array, "row column"]  # on the scale that the likelihood works on
    mask: Float[Array, "row column"]
    weight: Array
    name: str = static()  # "fleets.NAME.catch", "surveys.NAME.ages" and so on
    spread_is_estimated: bool = static()
    # [period][column]: the name that each entry of `conditional` is reported by, if any.
    conditional_names: tuple[tuple[str | None, ...], ...] = static(default=())

    # When it is taken, and then when any pooled parts are. None is when its fleet or survey is.
    moments: tuple[Moment | None, ...] = static(default=())
    pools: Float[Array, "moment year year"] | None = None  # what each year adds to each row

    @property
    def observer(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def viewpoint(self) -> str:
        """The name of the view that it reads."""
        return self.name if self.moments else self.observer

    def pooled(self, view: View, seen: Callable[[View], Array]) -> Array:
        """[row, ...]: what is `seen` in the view, over all the parts of any pooled row."""
        if self.pools is None:
            return seen(view)

        def part(weights: Array, own: View) -> Array:
            found = seen(own)
            found = jnp.broadcast_to(found, (len(self.mask), *found.shape[1:]))
            return (weights @ found.reshape(len(weights), -1)).reshape(found.shape)

        return reduce(jnp.add, map(part, self.pools, (view, *view.others)))

    @property
    def precision(self) -> Array:
        """What the weight multiplies the precision of draws and residuals by.

        An estimated spread already measures the data's scatter, whatever their weight, and data
        that are left out with a weight of 0 keep the spread that was stated.
        """
        return self.weight**0 if self.spread_is_estimated else self.weight + (self.weight == 0)

    def labels(self, first_age: int) -> dict[str, np.ndarray]:
        """For each column of its table: the `age`, and any `length`, `sex` and `sample`."""
        columns = self.mask.shape[1]
        return {"age": first_age + np.arange(columns) if columns > 1 else np.full(1, np.nan)}

    @property
    def needs_the_gear(self) -> bool:
        """Whether it reads the view's `encounter`."""
        return False

    def to_table(self, by_row: Any) -> Any:
        """[year, column], as its table has them; zero where it has no row."""
        return by_row

    def from_table(self, by_year: Any) -> Any:
        """[row, column], from values that are laid out as its table is."""
        return by_year

    @property
    def table_mask(self) -> Float[Array, "year column"]:
        return self.to_table(self.mask)

    def as_written(self, values: Array, elsewhere: Array | float = np.nan) -> Array:
        """[year, column]: new values as a table would hold them, with zeros in a sampled year."""
        has_value = self.points if self.is_composition else self.table_mask
        return jnp.where(has_value > 0, self.to_table(values), elsewhere)

    def taken(self, rows: Array) -> Self:
        """The same data set with only these rows, none of them pooled."""

        def cut(part: Any) -> Any:
            return part.taken(rows) if hasattr(part, "taken") else row_of(part, rows)

        return replace(
            self, pools=None, **{name: cut(getattr(self, name)) for name in self.row_fields}
        )

    def in_years(self, years: Array) -> Self:
        """The same data set in only these years, which are positions on the timeline."""
        return self.taken(years)

    def constants(self, scalars: Scalars) -> dict[str, Array]:
        """What `predict` needs that is the same for any stock. It finds them among the scalars."""
        return {}

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        raise NotImplementedError

    @property
    def ages_go_together(self) -> bool:
        """Whether a year's values are one observation."""
        return self.is_composition

    @property
    def points(self) -> Float[Array, "#year #column"]:
        """1 for each independent observation: a cell, or a year's values."""
        mask = self.table_mask
        return mask.max(axis=1, keepdims=True) if self.ages_go_together else mask

    def pointwise(self, prediction: Prediction) -> Float[Array, "#year #column"]:
        """The negative log-likelihood of each of `points`, with the weight; 0 elsewhere."""
        raise NotImplementedError

    def negative_log_likelihood(self, prediction: Prediction) -> Array:
        return jnp.sum(self.pointwise(prediction))

    def gap_density(self, prediction: Prediction) -> Array | float:
        """The negative log density of empty cells that are random effects, at their mode.

        Integrating over them takes it away again. But where their variance depends on the states,
        it moves the mode about which Laplace's method works, and so the approximation.
        """
        return 0.0

    def check(self, prediction: Prediction) -> None:
        """On the host: raises `InputError` if a user's own code fails for this prediction."""

    def expected(self, prediction: Prediction) -> Float[Array, "row column"]:
        """What would be seen with no error."""
        raise NotImplementedError

    def draw(self, prediction: Prediction, key: Array) -> Float[Array, "row column"]:
        """New data, on their natural scale. Cells outside the mask mean nothing."""
        raise NotImplementedError

    def values(self) -> Float[Array, "row column"]:
        """The data on their natural scale."""
        return self.observed

    def with_values(self, values: Array) -> Self:
        """The same data set, holding these wherever it has a value."""
        return replace(self, observed=jnp.where(self.mask > 0, values, self.observed))

    def distance(self, prediction: Prediction, values: Array) -> Array:
        """How badly some data fit, for predictive checks."""
        raise NotImplementedError

    def cells(self, prediction: Prediction, random: np.random.Generator | None) -> Cells:
        """With `random`, also any quantile residuals."""
        raise NotImplementedError

    def sensitivity(self, prediction: Prediction, slope: Array) -> tuple[Array, Array]:
        """From a derivative in `observed`: that in the log of each value, and its pull."""
        raise NotImplementedError

    def conditional(self, prediction: Prediction) -> Conditional | None:
        return None

    def log_integral(self, prediction: Prediction) -> Array | float:
        """What integrating over its conditional parameters adds to the log posterior."""
        return 0.0

    def with_conditional_of(self, prediction: Prediction, source: Prediction) -> Prediction:
        """`prediction`, with the conditional parameters of another stock."""
        return prediction

    def with_conditional_drawn(self, prediction: Prediction, key: Array) -> Prediction:
        """`prediction`, with the conditional parameters drawn from their posterior."""
        return prediction

    def reported(self, scalars: Scalars, prediction: Prediction) -> dict[str, Array]:
        """Derived quantities of its own."""
        return {}

    def latest_catchability(self, prediction: Prediction) -> Array:
        """The last period's q; for an index at age, its geometric mean over the ages."""
        assert prediction.log_catchability is not None
        seen = jnp.max(self.mask, axis=0)
        total = jnp.sum(prediction.log_catchability[-1] * seen)
        return jnp.exp(total / jnp.maximum(jnp.sum(seen), 1.0))


def totals_first(data: Iterable[DataSet]) -> list[DataSet]:
    """The order in which data sets are listed and take their random numbers."""
    return sorted(data, key=lambda each: each.is_composition)
