"""A state-space assessment from ICES (Lowestoft) files, and perhaps SAM's configuration."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.importers import lowestoft, sam, sam_config
from jaxassess.importers.draft import Draft, stock_name
from jaxassess.importers.ices_tables import aligned, landings_and_discards, whole_catch
from jaxassess.importers.ledger import Ledger
from jaxassess.importers.lowestoft import TuningSeries
from jaxassess.tables.table import Floats


def _fleet(
    draft: Draft, model: sam.Translation, numbers: Floats, weights: Floats
) -> dict[str, Any]:
    if not np.any(numbers[:, model.fished] > 0):
        raise InputError(f"{draft.source}: holds no catch at age")
    if np.any(numbers[:, ~model.fished] > 0):
        ages = year_spans(draft.ages[0] + np.flatnonzero(~model.fished))
        draft.note(f"The catch at age {ages} was dropped, since keyLogFsta gives it no F.")
    if zeros := int(np.sum(numbers[:, model.fished] == 0)):
        draft.note(f"{zeros} zeros in the catch at age are taken as missing, as SAM takes them.")
    if (unknown := np.isnan(numbers).all(axis=1)).any():
        years = year_spans(draft.years[0] + np.flatnonzero(unknown))
        draft.note(f"The catch of {years} is unknown, so F there follows from the other data.")
    fished = np.flatnonzero(model.fished)
    columns = slice(int(fished[0]), int(fished[-1]) + 1)
    kept = np.where(model.fished, numbers, np.nan)[:, columns]
    return {
        "catch": draft.table(kept, draft.ages[columns], listed=draft.years),
        "weight": draft.schedule(weights),
        **model.fleet(columns),
    }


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


def _surveys(draft: Draft, paths: list[Path]) -> list[TuningSeries]:
    found = []
    for path in paths:
        surveys, promised = lowestoft.read_surveys(draft.ledger, path)
        if promised not in (None, len(surveys)):
            draft.note(
                f"{path.name} promises {promised} surveys on line 2 but holds {len(surveys)}. Is "
                "it whole?"
            )
        found += [_on_the_stock(draft, survey) for survey in surveys]
    return found


def _survey_settings(
    draft: Draft, model: sam.Translation, surveys: list[TuningSeries]
) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for fleet, survey in enumerate(surveys, start=1):
        if np.sum(np.any(survey.values > 0, axis=1)) < 2:
            draft.note(
                f"Survey {survey.name} was dropped: it has fewer than two years that can be used."
            )
            continue
        index = draft.table(survey.values, survey.ages, listed=survey.years)
        own = found[draft.free_name(survey.name, found)] = {"index": index, **model.survey(fleet)}
        if own.get("timing") is not None:
            survey.dates.has_no_effect("span")  # beyond that timing
        if survey.ages is None and not model.is_stated:
            draft.note(
                f"Survey {survey.name}: an index of age -1 was taken as spawning biomass; the file "
                "does not say which quantity it is."
            )
    if not found:
        draft.note("No survey was found, so recent stock sizes will be poorly known.")
    return found


def _configuration(draft: Draft, path: Path | None) -> sam_config.Config:
    if path is None:
        draft.note(
            "These files hold data and no settings, so every setting is a default to review: SAM's "
            "usual structure, but with Beverton-Holt recruitment and weak priors. If the stock has "
            "a SAM configuration, give it with --config."
        )
        return sam_config.Config()
    config = sam_config.read(path)
    if unknown := config.refuse_what_cannot_be_honoured():
        draft.note(f"{path.name}: these keys are unknown, and hold nothing: {', '.join(unknown)}.")
    if any(config.whole("fixVarToWeight") or ()):
        draft.note(
            "fixVarToWeight does nothing, since these files hold no weights on observations."
        )
    return config


def read(path: Path, configuration: Path | None = None) -> Draft:
    paths, survey_paths, others = lowestoft.find_files(path)
    for role in ("stock weights", "natural mortality", "maturity"):
        if role not in paths:
            endings = lowestoft.ROLES[role]
            raise InputError(
                f"{path}: found no file of {role} (named like {endings[0]}.dat or "
                f"{endings[1].upper()})"
            )
    only_split = ("landed", "discarded") if "catch numbers" in paths else ("landed fraction",)
    needed = (role for role in paths if not role.startswith(only_split))
    ledger = Ledger()
    files = {role: lowestoft.read_matrix(ledger, paths[role], role) for role in needed}
    if (catch := files.get("catch numbers") or files.get("landed numbers")) is None:
        raise InputError(f"{path}: found no file of catch numbers (named like cn.dat or CANUM)")
    draft = Draft(path, stock_name(catch.path), catch.years, catch.ages, ledger)
    config = _configuration(draft, configuration)
    if others:
        say = draft.warn if any(map(lowestoft.holds_numbers, others)) else draft.note
        say(f"Not used: {', '.join(p.name for p in others)}.")
    names = {
        "natural_mortality": "natural mortality",
        "weight": "stock weights",
        "maturity": "maturity",
        "fishing_before_spawning": "F before spawning",
        "natural_before_spawning": "M before spawning",
    }
    biology = {
        key: aligned(draft, files[role], role) for key, role in names.items() if role in files
    }
    if len(biology) < len(names):
        draft.note(
            "A file of mortality before spawning is missing, so that share is taken as zero."
        )
    if draft.ages[0] == 0 and biology["maturity"][:, 0].any():
        draft.warn("Fish of age 0 do not spawn here, though the maturity file says that some do.")
    numbers, weights = whole_catch(draft, files)
    surveys = _surveys(draft, survey_paths)
    samplers = [sam.Sampler("the catch", draft.ages)] + [
        # One with no age of the stock's is dropped later, but still has its row in the keys.
        sam.Sampler(
            each.name,
            each.ages or None,
            float(np.mean(each.dates.span if each.ages else each.dates.peek("span"))),
        )
        for each in surveys
    ]
    model = sam.Translation(draft, config, samplers)
    fleet = _fleet(draft, model, numbers, weights)
    fleet |= landings_and_discards(draft, paths, numbers, weights)
    mortality = float(np.median(biology["natural_mortality"]))
    draft.settings |= model.stock(numbers, weights, mortality)
    draft.settings |= {
        "biology": {
            key: draft.schedule(values)
            for key, values in biology.items()
            if values.any() or "before" not in key
        },
        "fleets": {"fishery": fleet},
        "surveys": _survey_settings(draft, model, surveys),
    }
    return draft
