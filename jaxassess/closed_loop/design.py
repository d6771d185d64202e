"""The settings of an evaluation, checked against its models. Nothing is compiled here."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess import memory
from jaxassess.assessment_file import load, read_toml
from jaxassess.closed_loop.settings import (
    BASE,
    ESTIMATORS,
    Mse,
    ProcedureSettings,
    ScenarioSettings,
    Tuning,
)
from jaxassess.errors import InputError, suggest
from jaxassess.model.assessment import Model, settings_of
from jaxassess.model.data import observed
from jaxassess.model.fleets.settings import FleetSettings
from jaxassess.model.settings import MAX_YEARS, Assessment
from jaxassess.rules.base import INDEX_YEARS
from jaxassess.rules.forty_ten import FortyTen
from jaxassess.settings.advice import AdviceSettings, Intermediate
from jaxassess.settings.base import describe, require, validate, within
from jaxassess.tables.table import Table

_RECENT_YEARS, _FEWEST_YEARS = 5, 3
_BYTES_A_CELL = 900  # a row of the table of runs, with its text
_MOST_CORNERS = 256  # of the ranges to be tuned over, at each of which the rule must be valid
_TERMS = {"short": (0, 5), "medium": (5, 10), "long": (10, None)}


class Design(NamedTuple):
    settings: Mse
    model: Model
    estimators: dict[str, Model]  # by the name of each procedure that refits one
    sampling: dict[str, range]  # the future years of each data set

    @property
    def years(self) -> range:
        first = self.model.years[-1] + 1
        return range(first, first + self.settings.years)

    @property
    def scenarios(self) -> dict[str, ScenarioSettings]:
        return {BASE: ScenarioSettings()} | self.settings.scenarios

    @property
    def periods(self) -> dict[str, range]:
        """The whole run comes first."""
        stated = {name: range(a, b + 1) for name, (a, b) in self.settings.periods.items()}
        usual = {name: self.years[slice(*ends)] for name, ends in _TERMS.items()}
        return {"all": self.years} | (
            stated or {name: span for name, span in usual.items() if span}
        )

    def agreed_years(self, name: str) -> tuple[Intermediate, ...]:
        """The intermediate years that `[advice]` states, unless the procedure has its own."""
        if "first_catches" in self.settings.procedures[name].model_fields_set:
            return ()
        return settings_of(self.estimators.get(name, self.model)).advice.intermediate or ()

    def index_of(self, procedure: ProcedureSettings) -> str | None:
        """The data set that its rule sees: the one it names, or else the first that goes on."""
        if procedure.survey is not None:
            return f"surveys.{procedure.survey}.index"
        known = (name for name, years in self.sampling.items() if years and name.endswith(".index"))
        return next(known, None)


def data_tables(settings: Assessment) -> dict[str, tuple[Table, tuple[int, ...]]]:
    """Each data set's table, and the years that are left out of it."""
    found: dict[str, tuple[Table, tuple[int, ...]]] = {}
    for key, observer in settings.observers():
        for name in ("catch", "index"):
            if (table := getattr(observer, name, None)) is not None:
                found[f"{key}.{name}"] = table, getattr(observer, "exclude_years", ())
        for name, given in observer.samples.items():
            found[f"{key}.{name}"] = given.file, given.exclude_years
    return found | {f"{key}.data": (each.data, ()) for key, each in settings.other_data()}


def sampled_years(table: Table, excluded: tuple[int, ...]) -> np.ndarray:
    years = np.array(table.years)
    return years[~np.isnan(table.values).all(axis=1) & ~np.isin(years, excluded)]


def _sampling(settings: Assessment, given: Mse) -> dict[str, range]:
    """A data set of the last five years goes on at its usual interval, unless another is stated."""
    tables, last, found = data_tables(settings), settings.years[1], {}
    names = [name for name in tables if not name.endswith(".catch")]
    for key in given.sampling:
        known = [*dict.fromkeys(name.rpartition(".")[0] for name in names), *names]
        require(key in known, f"mse.sampling.{key}", f"is not a data set; {suggest(key, known)}")
    for name, (table, excluded) in tables.items():
        years = sampled_years(table, excluded)
        seen, gaps = years.max(initial=last - _RECENT_YEARS), np.diff(years[-_RECENT_YEARS:])
        usual = int(np.median(gaps) if len(gaps) else 1) * (seen > last - _RECENT_YEARS)
        step = given.sampling.get(name, given.sampling.get(name.rpartition(".")[0], usual))
        step = 1 if name.endswith(".catch") else step * (not name.endswith(".equilibrium_catch"))
        planned = range(seen + step, last + given.years + 1, step) if step else range(0)
        found[name] = planned[sum(year <= last for year in planned) :]
    return found


def _estimating_model(place: str, estimator: Any, truth: Model, folder: Path) -> Model:
    if isinstance(estimator, Model):
        return estimator
    if not isinstance(estimator, str | Path):
        raise InputError(f"{place}: expected a name or a model, found {describe(estimator)}")
    if estimator == "assessment":
        return truth
    try:
        return load(folder / estimator if (folder / estimator).exists() else estimator)
    except InputError as error:
        hint = "" if (folder / estimator).exists() else f". The words are {', '.join(ESTIMATORS)}"
        raise InputError(f"{place}: {error}{hint}") from None


def _layout(settings: Assessment, name: str, table: Table) -> tuple[object, ...]:
    """What two data sets must share for one to stand in for the other."""
    observer = dict(settings.observers()).get(name.rpartition(".")[0])
    if observer is not None and name.rpartition(".")[2] in observer.other_samples:
        return table.sexes, table.lengths, table.length_ends, table.ages
    units = None
    if isinstance(observer, FleetSettings) and name.endswith(".catch"):
        units = observer.counts_fish, observer.catch_of
    return table.ages and (settings.ages, observed.own_ages(table)), units


def _check_estimator(
    place: str, own: Assessment, truth: Assessment, given: ProcedureSettings
) -> None:
    cause = f"must end in {truth.years[1]}, as the true stock's data do"
    require(own.years[1] == truth.years[1], f"{place}.estimator", cause)
    theirs = data_tables(truth)
    for name, (table, _) in data_tables(own).items():
        require(name in theirs, f"{place}.estimator", f"needs {name}, which the true stock lacks")
        alike = _layout(own, name, table) == _layout(truth, name, theirs[name][0])
        require(alike, f"{place}.estimator", f"its {name} has other ages or units than the truth's")
    cause = "must have the fleets of the true stock"
    require(own.fleets.keys() == truth.fleets.keys(), f"{place}.estimator", cause)
    require(
        own.has_states or not own.integrates_out or given.hold_variances,
        f"{place}.hold_variances",
        "must be true, since Laplace's method is not refitted in the loop. The variances then stay "
        "at its estimates",
    )


def _check_procedure(design: Design, name: str, given: ProcedureSettings) -> None:
    place, truth = f"mse.procedures.{name}", settings_of(design.model)
    own = settings_of(design.estimators.get(name, design.model))
    most = len(own.year_range) - _FEWEST_YEARS
    cause = f"with management_lag, leaves too few of the {len(own.year_range)} years of data"
    require(given.years_between <= most, f"{place}.data_lag", cause)
    cause = f"must be fewer than the {design.settings.years} years"
    require(len(given.first_catches) < design.settings.years, f"{place}.first_catches", cause)
    require(len(design.agreed_years(name)) < design.settings.years, "advice.intermediate", cause)
    if given.refits:
        _check_estimator(place, own, truth, given)
    cause = 'there is no Fmsy where recruitment is a random walk; use "target" or a number'
    require(own.has_curve or given.rule.aims_at != "fmsy", f"{place}.rule.f", cause)
    surveys = [key for key, survey in truth.surveys.items() if survey.index is not None]
    if given.survey is not None:
        cause = f"has no index; {suggest(given.survey, surveys)}"
        require(given.survey in surveys, f"{place}.survey", cause)
    if given.rule.needs_an_index or given.estimator == "index":
        index = design.index_of(given)
        require(index and design.sampling[index], f"{place}.survey", "needs an index that goes on")
        assert index is not None
        seen = sampled_years(*data_tables(truth)[index]) <= truth.years[1] - given.years_between
        require(seen.sum() >= INDEX_YEARS, f"{place}.survey", f"needs {INDEX_YEARS} past values")


def _check_tuning(design: Design, tuning: Tuning) -> None:
    procedures = design.settings.procedures
    cause = f"is not one of the procedures; {suggest(tuning.procedure, procedures)}"
    require(tuning.procedure in procedures, "mse.tune.procedure", cause)
    taken = f"{tuning.procedure} tuned" in procedures
    require(not taken, "mse.tune.procedure", f"'{tuning.procedure} tuned' is already a procedure")
    rule = procedures[tuning.procedure].rule
    for name in tuning.parameters:
        cause = f"is not a number of the rule; {suggest(name, rule.tunable)}"
        require(name in rule.tunable, f"mse.tune.parameters.{name}", cause)
    for corner in itertools.islice(itertools.product(*tuning.parameters.values()), _MOST_CORNERS):
        given = rule.with_values(dict(zip(tuning.parameters, corner, strict=True)))
        validate(type(rule), given, "mse.tune.parameters", {})
    if tuning.period is not None:
        cause = f"is not a period; {suggest(tuning.period, design.periods)}"
        require(tuning.period in design.periods, "mse.tune.period", cause)


def _check(design: Design) -> None:
    given, truth = design.settings, settings_of(design.model)
    require(len(truth.year_range) + given.years <= MAX_YEARS, "mse.years", "are too many")
    cells = given.runs * given.years * len(given.procedures) * len(design.scenarios)
    what = f"mse.runs: × years × procedures × scenarios is {cells:,}, which"
    memory.require(_BYTES_A_CELL * cells, what, "ask for fewer")
    for name, span in given.periods.items():
        require(name != "all", "mse.periods.all", "that name is kept for the whole run")
        within(span, design.years, f"mse.periods.{name}")
    for name, change in given.scenarios.items():
        place = f"mse.scenarios.{name}"
        within(
            None if change.start is None else (change.start,) * 2, design.years, f"{place}.start"
        )
        flat = truth.recruitment.form in ("mean", "random-walk")
        cause = "needs a stock-recruit curve; change `recruitment` instead"
        require(change.productivity == 1 or not flat, f"{place}.productivity", cause)
    for name, procedure in given.procedures.items():
        _check_procedure(design, name, procedure)
    if given.tune is not None:
        _check_tuning(design, given.tune)


def _as_advised(given: ProcedureSettings, advice: AdviceSettings) -> ProcedureSettings:
    """What the procedure leaves unsaid is as `[advice]` states it."""
    changes: dict[str, Any] = {}
    is_assessed = given.refits or given.estimator == "shortcut"
    if (
        advice.intermediate
        and is_assessed
        and not given.model_fields_set & {"data_lag", "management_lag"}
    ):
        changes["management_lag"] = len(advice.intermediate)
    if isinstance(given.rule, FortyTen):
        keys = {"limit": "rule_limit", "threshold": "rule_threshold", "scales": "rule"}
        stated = {
            k: getattr(advice, own) for k, own in keys.items() if own in advice.model_fields_set
        }
        merged = stated | given.rule.with_values({})
        changes["rule"] = validate(
            FortyTen, merged, "mse: a forty-ten rule, with [advice]'s corners", {}
        )
    if given.rule.form == advice.council:
        stated = {
            key: getattr(advice, key) for key in advice.model_fields_set & {"abc_spr", "ofl_sd"}
        }
        changes["rule"] = type(given.rule).model_validate(stated | given.rule.with_values({}))
    return given.model_copy(update=changes)


def design_for(model: Model, settings: Mapping[str, Any] | str | Path) -> Design:
    """`settings` is the `[mse]` section, or a file that has one."""
    source, folder = "mse", Path()
    if isinstance(settings, str | Path):
        source, folder = f"{settings}: mse", Path(settings).parent
        if not isinstance(section := read_toml(Path(settings)).get("mse"), dict):
            raise InputError(f"{settings}: has no [mse] section")
        settings = section
    count = settings.get("years") if isinstance(settings, Mapping) else None
    last = model.years[-1] + (
        count if isinstance(count, int) else Mse.model_fields["years"].default
    )
    given = validate(Mse, settings, source, {"years": range(last, last + 1)})
    estimators = {
        name: _estimating_model(f"mse.procedures.{name}.estimator", each.estimator, model, folder)
        for name, each in given.procedures.items()
        if each.refits
    }
    procedures = {
        name: _as_advised(each, settings_of(estimators.get(name, model)).advice)
        for name, each in given.procedures.items()
    }
    given = given.model_copy(update={"procedures": procedures})
    design = Design(given, model, estimators, _sampling(settings_of(model), given))
    _check(design)
    return design
