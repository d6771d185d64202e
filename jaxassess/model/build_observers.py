"""Fleets and surveys, from their settings to arrays."""

import math
from typing import Any

import numpy as np

from jaxassess.model import starts
from jaxassess.model.compositions import Composition, Pooling
from jaxassess.model.frame import Frame
from jaxassess.model.indices import Index, Lognormal, Lumping
from jaxassess.model.layout import STRUCTURE, VARIANCE, Entry
from jaxassess.model.problem import Catches, Fleet, Survey
from jaxassess.model.processes import SPLIT, Ref
from jaxassess.model.schedules import Schedule
from jaxassess.settings import observed
from jaxassess.settings import observers as given
from jaxassess.settings.schedules import FollowsFleet
from jaxassess.tables.table import Floats, Table

_RECENT_YEARS = 5


def _lumping(
    frame: Frame, table: Table, plus_group: bool | None, minus_group: bool
) -> Lumping | None:
    ages = frame.settings.ages[0] + np.arange(frame.columns)
    first, last = (table.ages or (0,))[0], (table.ages or (0,))[-1]
    plus = last == frame.settings.ages[1] or (table.plus if plus_group is None else plus_group)
    sources: Any = np.array([minus_group & (ages < first), plus & (ages > last)], float)
    targets: Any = np.array([ages == first, ages == last], float)
    return Lumping(sources=sources, targets=targets) if sources.any() or frame.padded else None


def _pool(shares: Floats, mask: Any, threshold: float) -> tuple[Floats, Any, Pooling]:
    kept = mask & ((shares > threshold) | (shares == shares.max(axis=1, keepdims=True)))
    kept_from_here = np.cumsum(kept[:, ::-1], axis=1)[:, ::-1]
    passes_on, trailing = mask & ~kept & (kept_from_here > 0), mask & (kept_from_here == 0)
    last = kept & (kept_from_here == 1)
    pooled = shares + last * np.sum(shares * trailing, axis=1, keepdims=True)
    for age in range(1, shares.shape[1]):
        pooled[:, age] += passes_on[:, age - 1] * pooled[:, age - 1]
    arrays: Any = np.array([passes_on, trailing, last], float)
    return pooled * kept, kept, Pooling(passes_on=arrays[0], trailing=arrays[1], last=arrays[2])


def _ageing_error(frame: Frame, ages: given.Ages) -> Any:
    if (error := ages.ageing_error) is None:
        return None
    matrices = error.values / error.values.sum(axis=2, keepdims=True)
    if error.years is None:
        return matrices
    return matrices[np.minimum(np.searchsorted(error.years, frame.years), len(matrices) - 1)]


def composition_arrays(
    ages: given.Ages, shares: Floats, sizes: Floats, pooled: bool
) -> dict[str, Any]:
    """The fields of a `Composition` that follow from its [year, age] proportions."""
    mask, shares, pooling = ~np.isnan(shares), np.nan_to_num(shares), None
    sizes, constant = sizes * mask.any(axis=1), 0.0
    if ages.likelihood == "multivariate-logistic":
        if ages.floor is not None:
            shares = np.maximum(shares, ages.floor)
        elif pooled or np.any(shares[mask] <= ages.pool_below):
            shares, mask, pooling = _pool(shares, mask, ages.pool_below)
        shares = np.log(np.where(mask, shares, 1.0))
    elif ages.likelihood != "robust-normal":
        counts = (sizes[:, None] * shares)[shares > 0]
        constant = sum(map(math.lgamma, counts + 1)) - sum(map(math.lgamma, sizes + 1))
    arrays = {"observed": shares, "mask": 1.0 * mask, "sample_size": sizes[:, None]}
    return arrays | {"constant": np.float64(constant), "pooling": pooling}


def _composition(
    frame: Frame, key: str, observer: given.Fleet | given.Survey
) -> Composition | None:
    if (ages := observer.ages) is None:
        return None
    table, sizes = observed.proportions(frame.settings, key, observer, ages)
    if ages.ageing_error is None and not ages.minus_group:
        table = np.where(observed.unselected(frame.settings, observer) > 0, np.nan, table)
    shares, sizes = frame.observations(table, by_age=True), np.nan_to_num(frame.observations(sizes))
    # Whether to pool follows the whole table, so that a peel keeps the structure.
    arrays = composition_arrays(ages, shares, sizes, bool(np.any(table <= ages.pool_below)))
    parameter, used = None, arrays["mask"].any() and ages.likelihood_weight > 0
    for name in ("theta", "sd"):
        if (value := getattr(ages, name)) is not None:
            parameter = frame.layout.scalar(f"{key}.ages.{name}", value, 1.0, VARIANCE, used)
    weight: Any = np.float64(ages.likelihood_weight)
    return Composition(
        **arrays,
        weight=weight,
        ageing_error=_ageing_error(frame, ages),
        lumping=_lumping(frame, ages.file, ages.plus_group, ages.minus_group),
        likelihood=ages.likelihood,
        parameter=parameter,
    )


def _lognormal(frame: Frame, series: observed.Series, weight: Any, **options: Any) -> Lognormal:
    by_age = series.values.shape[1] > 1
    values, sd = (frame.observations(part, by_age) for part in series)
    arrays: dict[str, Any] = {
        "log_observed": np.log(np.where(values > 0, values, 1.0)),
        "mask": 1.0 * (values > 0),
        "table_sd": None if np.isnan(series.sd).all() else np.nan_to_num(sd),
        "weight": np.float64(weight),
    }
    return Lognormal(**arrays, **options)


def _selectivity(
    frame: Frame, key: str, observer: given.Fleet | given.Survey, active: bool
) -> Schedule:
    proportions = None
    if observer.ages is not None:
        proportions = observed.proportions(frame.settings, key, observer, observer.ages).values
    return frame.schedule(
        f"{key}.selectivity",
        observer.selectivity,
        phase=STRUCTURE,
        active=active,
        deviations=observer.selectivity_deviations,
        proportions=proportions,
    )


def _weight(frame: Frame, key: str, observer: given.Fleet | given.Survey) -> Schedule | None:
    return None if observer.weight is None else frame.schedule(f"{key}.weight", observer.weight)


def catch_matrix(frame: Frame) -> Floats:
    """[year, fleet]; NaN where unknown, and after the data."""
    settings = frame.settings
    columns = [
        observed.catch(settings, f"fleets.{n}", f).values for n, f in settings.fleets.items()
    ]
    return frame.observations(np.hstack(columns))


def shares_of(catch: Floats) -> Any:
    """Each fleet's share of these rows of catch; None if there is none."""
    totals = np.nansum(catch, axis=0)
    return totals / totals.sum() if totals.sum() > 0 else None


def _catch_shares(frame: Frame, catch: Floats) -> Any:
    stated = [fleet.share for fleet in frame.settings.fleets.values() if fleet.share is not None]
    recent = catch[frame.years > frame.last_year - _RECENT_YEARS]
    options = (np.array([stated]), recent, catch, np.ones_like(catch))
    return next(shares for shares in map(shares_of, options) if shares is not None)[None]


def _needs_f_after_the_data(frame: Frame) -> bool:
    settings, biology = frame.settings, frame.settings.biology
    late = biology.spawning_time > 0 or biology.fishing_before_spawning is not None
    for survey in settings.surveys.values():
        tables = [survey.index, survey.ages.file if survey.ages else None]
        after = any(table and settings.years[1] + 1 in (table.years or ()) for table in tables)
        late |= after and bool(survey.timing)
    return late


def fleets(frame: Frame) -> tuple[tuple[Fleet, ...], Catches]:
    specs = list(frame.settings.fleets.values())
    catch, in_data = catch_matrix(frame), (frame.years <= frame.last_year)[:, None]
    with_error = np.array([spec.catch_has_error for spec in specs])
    unobserved = np.isnan(catch) & in_data
    estimated = unobserved | (with_error & (catch > 0))
    built = []
    for column, (name, spec) in enumerate(frame.settings.fleets.items()):
        key, data = f"fleets.{name}", None
        rows = sorted({year - frame.settings.years[0] for year in spec.unknown_catch_years})
        if spec.catch_has_error:
            rows, sd = list(range(frame.rows - 1)), None
            if spec.catch_sd is not None:
                sd = frame.layout.scalar(f"{key}.catch_sd", spec.catch_sd, 0.1, VARIANCE)
            data = _lognormal(frame, observed.catch(frame.settings, key, spec), 1.0, sd=sd)
        log_f = starts.log_f(catch[:, column], np.nansum(catch, axis=1)) * estimated[:, column]
        entries = [
            Entry(f"{key}.log_f[{frame.years[row]}]", log_f[row], STRUCTURE, estimated[row, column])
            for row in rows
        ]
        fished = bool(np.any(catch[:, column] > 0) or estimated[:, column].any())
        built.append(
            Fleet(
                selectivity=_selectivity(frame, key, spec, fished or not frame.is_peel),
                weight=_weight(frame, key, spec),
                ages=_composition(frame, key, spec),
                catch=data,
                name=name,
                f_offset=frame.layout.block(entries),
                f_years=tuple(rows),
            )
        )
    counted: Any = np.array([[spec.units == "numbers" for spec in specs]], float)
    known: Any = np.nan_to_num(catch) * ~with_error
    return tuple(built), Catches(
        known=None if with_error.all() else known,
        estimated=1.0 * estimated if any(fleet.f_years for fleet in built) else None,
        unobserved=1.0 * unobserved if any(spec.unknown_catch_years for spec in specs) else None,
        repeated=~in_data * np.ones(len(specs)) if _needs_f_after_the_data(frame) else None,
        counted=counted if counted.any() else None,
        shares=_catch_shares(frame, catch),
    )


def _index(frame: Frame, key: str, spec: given.Survey) -> Index | None:
    if spec.index is None:
        return None
    series = observed.index(frame.settings, key, spec, spec.index)
    seen: Any = np.any(frame.observations(series.values) > 0, axis=1) & (spec.likelihood_weight > 0)

    def variance(name: str, guess: float) -> Ref | None:
        if (value := getattr(spec, name)) is None:
            return None
        return frame.layout.scalar(f"{key}.{name}", value, guess, VARIANCE, seen.any())

    shared = Ref(SPLIT, 0) if frame.settings.variance is not None else None
    data = _lognormal(
        frame,
        series,
        spec.likelihood_weight,
        sd=variance("sd", 0.3) or variance("precision", 10.0) or shared,
        sd_is_precision=spec.precision is not None,
        extra_sd=variance("extra_sd", 0.1),
    )
    period = np.searchsorted(spec.catchability_breaks, frame.years, side="right")
    periods: Any = period == np.arange(len(spec.catchability_breaks) + 1)[:, None]
    catchability = None
    if spec.catchability is not None:
        names = catchability_names(key, spec, frame.settings.years[0])
        catchability = tuple(
            frame.layout.scalar(name, value, 1.0, STRUCTURE, (years & seen).any())
            for name, value, years in zip(names, spec.catchability, periods, strict=True)
        )
    process = None
    if (deviations := spec.catchability_deviations) is not None:
        process = frame.yearly(f"{key}.catchability_deviations", deviations, seen.any())
    at_age = spec.index.ages is not None
    low, high = spec.age_range or frame.settings.ages
    return Index(
        data=data,
        periods=1.0 * periods[:, :, None],
        ages=None if at_age else 1.0 * ((frame.ages >= low) & (frame.ages <= high)),
        lumping=_lumping(frame, spec.index, spec.plus_group, False) if at_age else None,
        catchability=catchability,
        catchability_by_age=at_age
        and "selectivity" not in spec.model_fields_set
        and not catchability,
        process=process,
    )


def catchability_names(key: str, spec: given.Survey, first_year: int) -> list[str]:
    if not spec.catchability_breaks:
        return [f"{key}.catchability"]
    return [f"{key}.catchability.{year}" for year in (first_year, *spec.catchability_breaks)]


def survey(frame: Frame, name: str, spec: given.Survey) -> Survey:
    key = f"surveys.{name}"
    index, ages = _index(frame, key, spec), _composition(frame, key, spec)
    active = any(
        data is not None and np.any(data.mask * data.weight)
        for data in (index.data if index else None, ages)
    )
    follows = None
    if isinstance(spec.selectivity, FollowsFleet):
        follows = list(frame.settings.fleets).index(spec.selectivity.name)
    timed = spec.timing is not None and (spec.timing > 0 or spec.units == "ssb")
    timing: Any = np.float64(spec.timing) if timed else None
    return Survey(
        selectivity=_selectivity(frame, key, spec, active) if follows is None else None,
        weight=_weight(frame, key, spec),
        timing=timing,
        index=index,
        ages=ages,
        name=name,
        units=spec.units,
        follows=follows,
    )
