"""A state-space assessment from ICES (Lowestoft) files, and perhaps SAM's configuration."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.importers import ices_tables, lowestoft
from jaxassess.importers.draft import Draft, stock_name
from jaxassess.importers.ices_tables import aligned, as_observed, on_the_stock
from jaxassess.importers.ledger import Ledger
from jaxassess.importers.lowestoft import Matrix, TuningSeries
from jaxassess.importers.sam import config as sam_config
from jaxassess.importers.sam.biology import is_a_process
from jaxassess.importers.sam.config import Config
from jaxassess.importers.sam.data import Observer, SamData
from jaxassess.importers.sam.parameters import Estimates
from jaxassess.importers.sam.translation import TIMED_TOTALS, translate
from jaxassess.importers.sam.weights import FILE_NAME, add_weights

_BIOLOGY = {
    "natural_mortality": "natural mortality",
    "weight": "stock weights",
    "maturity": "maturity",
    "fishing_before_spawning": "F before spawning",
    "natural_before_spawning": "M before spawning",
}
_OF_THE_LIKELIHOOD = ("weight", "cov", "cov-weight", "cor")  # attributes
Paths = dict[str, Path]  # by role


class _Files:
    """Reads each file once."""

    def __init__(self) -> None:
        self.ledger, self.paths = Ledger(), list[Path]()
        self.matrix = cache(self._matrix)

    def _matrix(self, path: Path, role: str) -> Matrix:
        self.paths.append(path)
        return lowestoft.read_matrix(self.ledger, path, role)

    def caught(self, paths: Paths) -> Matrix:
        role = "catch numbers" if "catch numbers" in paths else "landed numbers"
        return self.matrix(paths[role], role)


def _on_the_stock(draft: Draft, survey: TuningSeries) -> TuningSeries:
    """With its values on the years of the catch and the one after, and within its ages."""
    years = range(draft.years[0], draft.years[-1] + 2)
    used = {year for year, row in zip(survey.years, survey.values, strict=True) if any(row > 0)}
    if outside := used - set(years):
        draft.note(
            f"Survey {survey.name}: {year_spans(outside)} dropped, being outside the years of the "
            "catch and the one after."
        )
    values, ages = np.full((len(years), survey.values.shape[1]), np.nan), survey.ages
    for year in set(survey.years) & set(years):
        values[year - years[0]] = survey.values[year - survey.years[0]]
    if survey.ages is not None:
        ages = range(max(survey.ages[0], draft.ages[0]), min(survey.ages[-1], draft.ages[-1]) + 1)
        older = [i for i, age in enumerate(survey.ages) if age >= draft.ages[-1]]
        if len(ages) < len(survey.ages):
            draft.note(
                f"Survey {survey.name}: ages past the plus group joined it; any before the first "
                "age were dropped."
            )
        if ages and older:
            values[:, older[0]] = values[:, older].sum(axis=1)
        values = values[:, [survey.ages.index(age) for age in ages]]
    if zeros := int(np.sum(values == 0)):
        draft.note(
            f"Survey {survey.name}: {zeros} zeros were dropped, since a lognormal index cannot be "
            "zero."
        )
    return survey._replace(ages=ages, values=np.where(values > 0, values, np.nan))


def _read_surveys(ledger: Ledger, paths: list[Path]) -> tuple[list[TuningSeries], list[str]]:
    """And notes."""
    found, notes = list[TuningSeries](), []
    for path in paths:
        surveys, promised = lowestoft.read_surveys(ledger, path)
        if promised not in (None, len(surveys)):
            notes.append(
                f"{path.name} promises {promised} surveys on line 2 but holds {len(surveys)}. Is "
                "it whole?"
            )
        found += surveys
    return found, notes


def _survey(draft: Draft, config: Config, given: TuningSeries) -> Observer:
    own = _on_the_stock(draft, given)
    if own.ages is None and not config.is_stated:
        draft.note(
            f"Survey {own.name}: an index of age -1 was taken as spawning biomass; the file does "
            "not say which quantity it is."
        )
    # One with no age of the stock's is dropped later, but still has its row in the keys.
    values = own.values if own.values.size else np.full((len(own.values), 1), np.nan)
    timing = float(np.mean(own.dates.span if own.ages else own.dates.peek("span")))
    return Observer(own.name, "survey", own.ages or None, values, own.years, timing)


def _own_columns(draft: Draft, matrix: Matrix, values: np.ndarray) -> np.ndarray:
    """With a row for the year after the catch."""
    own = values[:, matrix.ages[0] - draft.ages[0] :][:, : len(matrix.ages)]
    return np.vstack([own, np.full(len(matrix.ages), np.nan)])


def _fleet(
    draft: Draft, config: Config, files: _Files, name: str, own: Paths, paths: Paths
) -> Observer:
    """It has its `own` files. The stock's `paths` stand in for any others, and fill their gaps."""
    every = {
        role: path for role, path in paths.items() if own is paths or "numbers" not in role
    } | own

    def read(role: str) -> Matrix:
        found = files.matrix(every[role], role)
        if "numbers" in role or paths.get(role, every[role]) == every[role]:
            return found
        usual, years = files.matrix(paths[role], role), len(draft.years)
        values = on_the_stock(draft, found, years)
        values = np.where(np.isnan(values), on_the_stock(draft, usual, years), values)
        return found._replace(
            years=draft.years, ages=draft.ages, values=values, lines=found.lines[:1] * years
        )

    only_split = ("landed", "discarded") if "catch numbers" in every else ("landed fraction",)
    needed = (
        r
        for r in every
        if r.startswith(("catch", "landed", "discarded")) and not r.startswith(only_split)
    )
    numbers, weights = ices_tables.whole_catch(draft, {role: read(role) for role in needed})
    discarding = ices_tables.landings_and_discards(draft, read, every, numbers, weights)
    if is_a_process(config, "catch_weight") and "catch weights" in every:
        weights = as_observed(draft, read("catch weights"))
    caught = files.caught(every)
    values = _own_columns(draft, caught, numbers)
    return Observer(
        name,
        "catch",
        caught.ages,
        values,
        caught.years,
        catch_weights=weights,
        discarding=discarding,
    )


def _sum(
    draft: Draft, files: _Files, path: Path, fleets: list[Observer], is_whole: bool
) -> Observer:
    """Of the fleets that the file names. The stock's `whole` catch counts where no fleet's does."""
    matrix = files.matrix(path, "catch numbers")
    values, listed = on_the_stock(draft, matrix, len(draft.years)), matrix.years
    named = lowestoft.attributes(path).get("sumof", "")
    spans = re.findall(r"(\d{1,3})L?(?::(\d{1,3}))?", named)
    summed = [at - 1 for first, last in spans for at in range(int(first), int(last or first) + 1)]
    if not set(summed) <= set(range(len(fleets))):
        raise InputError(f"{path}: sumof names a fleet that there is not: {named[:40]}")
    if is_whole:
        apart = np.any([np.any(each.values[:-1] > 0, axis=1) for each in fleets], axis=0)
        values[apart], rest = np.nan, draft.years[0] + np.flatnonzero(~apart)
        listed = range(rest[0], rest[-1] + 1) if len(rest) else range(0)
        draft.note(f"{path.name} is taken as the fleets' sum in {year_spans(rest) or 'no year'}.")
    values = _own_columns(draft, matrix, values)
    return Observer(path.stem, "sum", matrix.ages, values, listed, summed=tuple(summed))


def _remark_on_configuration(draft: Draft, config: Config) -> None:
    if config.path is None:
        draft.note(
            "These files hold data and no settings, so every setting is a default to review: SAM's "
            "usual structure, but with Beverton-Holt recruitment and weak priors. If the stock has "
            "a SAM configuration, give it with --config."
        )
        return
    doubtful, idle = config.refuse_what_cannot_be_honoured()
    for key in doubtful:
        draft.warn(sam_config.unknown_key_warning(config, key))
    for key in config.repeated:
        draft.warn(f"{config.path.name} gives {key} twice, so it has its default, as in SAM.")
    if idle:
        draft.note(
            f"{config.path.name}: these keys are unknown, and hold nothing: {', '.join(idle)}."
        )
    draft.note(
        "What a script sets in R cannot be seen in these files: weights on observations, changes "
        "to the configuration, and parameters fixed by `map`. If there are any, import the saved "
        f"fit with `import sam`; or give the weights as {FILE_NAME}."
    )


def _extent(
    files: _Files, config: Config, caught: list[Matrix], paths: Paths, surveys: list[TuningSeries]
) -> tuple[range, range]:
    """The catch's years and ages. SAM's own model takes in those of the surveys too."""
    years = [year for each in caught for year in (each.years[0], each.years[-1])]
    ages = [age for each in caught for age in (each.ages[0], each.ages[-1])]
    if config.is_stated:
        known = files.matrix(paths["natural mortality"], "natural mortality")
        seen = [
            y
            for each in surveys
            for y, row in zip(each.years, each.values, strict=True)
            if any(row > 0) and y in known.years
        ]
        years += [min(*seen, *years), max(*seen, *years, max(years) + 1) - 1]
        ages += [
            age for age in (config.one("minAge", -1), config.one("maxAge", -1)) if age in known.ages
        ]
    return range(min(years), max(years) + 1), range(min(ages), max(ages) + 1)


def _catch_files(
    path: Path, config: Config, paths: Paths, others: list[Path]
) -> tuple[dict[str, Paths], list[Path]]:
    """Each fleet's by its name, and any of sums."""
    labelled = lowestoft.by_fleet(others)
    sums = [own["catch numbers"] for label, own in labelled.items() if label.startswith("sum")]
    fleets = {label: own for label, own in labelled.items() if not label.startswith("sum")}
    has_one = bool({"catch numbers", "landed numbers"} & paths.keys())
    wanted = sum(
        any(not word.startswith(("-", "NA")) for word in row)
        for row in config.entries.get("keyLogFsta", ())
    )
    if fleets and (wanted > 1 or not has_one):
        return fleets, sums
    if not has_one:
        raise InputError(f"{path}: found no file of catch numbers (named like cn.dat or CANUM)")
    return {"the catch": paths}, []


def read(path: Path, configuration: Path | None = None, weights: Path | None = None) -> Draft:
    paths, survey_paths, others = lowestoft.find_files(path)
    for role in ("stock weights", "natural mortality", "maturity"):
        if role not in paths:
            endings = lowestoft.ROLES[role]
            raise InputError(
                f"{path}: found no file of {role} (named like {endings[0]}.dat or "
                f"{endings[1].upper()})"
            )
    files, config = _Files(), Config() if configuration is None else sam_config.read(configuration)
    fleet_files, sums = _catch_files(path, config, paths, others)
    surveys, notes = _read_surveys(files.ledger, survey_paths)
    has_spare_row = len(config.entries.get("keyLogFsta", ())) > len(fleet_files) + len(surveys)
    is_whole = has_spare_row and len(fleet_files) > 1 and not sums and "catch numbers" in paths
    sums = [paths["catch numbers"]] if is_whole else sums
    caught = [
        *map(files.caught, fleet_files.values()),
        *(files.matrix(p, "catch numbers") for p in sums),
    ]
    extent = _extent(files, config, caught, paths, surveys)
    draft = Draft(path, stock_name(caught[0].path), *extent, files.ledger)
    _remark_on_configuration(draft, config)
    draft.notes += notes
    biology = {}
    for key, role in ((key, role) for key, role in _BIOLOGY.items() if role in paths):
        matrix = files.matrix(paths[role], role)
        biology[key] = (
            as_observed(draft, matrix)
            if is_a_process(config, key)
            else aligned(draft, matrix, role)
        )
        if not config.is_stated:
            biology[key] = ices_tables.without_false_zeros(draft, biology[key], role)
    if len(biology) < len(_BIOLOGY):
        draft.note(
            "A file of mortality before spawning is missing, so that share is taken as zero."
        )
    fleets = [_fleet(draft, config, files, name, own, paths) for name, own in fleet_files.items()]
    observers = [*fleets, *(_survey(draft, config, each) for each in surveys)]
    observers += [_sum(draft, files, each, fleets, is_whole) for each in sums]
    if weights := weights or next((each for each in others if each.name == FILE_NAME), None):
        add_weights(draft, observers, weights)
    elif any(config.whole("fixVarToWeight") or ()):
        draft.note("fixVarToWeight does nothing, since there are no weights on observations.")
    translate(draft, config, Estimates(), SamData(observers, biology))
    kinds = config.whole("keyBiomassTreat", [len(observers)]) or ()
    for own, kind in zip(surveys, kinds[len(fleets) :], strict=False):
        if kind in TIMED_TOTALS:
            own.dates.has_no_effect("span")  # beyond its timing
    _remark_on_what_is_unused(draft, files, [p for p in (*paths.values(), *others) if p != weights])
    return draft


def _remark_on_what_is_unused(draft: Draft, files: _Files, paths: list[Path]) -> None:
    if unused := [each for each in paths if each not in files.paths]:
        say = draft.warn if any(map(lowestoft.holds_numbers, unused)) else draft.note
        say(f"Not used: {', '.join(each.name for each in unused)}.")
    for path in files.paths:
        for name in lowestoft.attributes(path).keys() - {"sumof"}:
            say = draft.warn if name in _OF_THE_LIKELIHOOD else draft.note
            say(
                f"The import dropped the attribute @{name} of {path.name}, which is R code. Give "
                f"weights as {FILE_NAME}, or import the saved fit."
            )
