"""What reading had to assume or leave out, in words.

A warning is of input that is probably a mistake and bears on the advice; the rest are notes.
"""

import re
from collections.abc import Iterator

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.model.data import observed
from jaxassess.model.data.sample_tables import read_all
from jaxassess.model.data.settings import Ages, Measurements, unnumbered
from jaxassess.model.fleets import catch_shares
from jaxassess.model.fleets.settings import DISCARD_KEYS, FleetSettings, SurveySettings
from jaxassess.model.growth.settings import upper_edges
from jaxassess.model.schedules import gaps
from jaxassess.model.schedules.settings import Blocks, Scaled, parts_of, varies_by_year
from jaxassess.model.settings import Assessment
from jaxassess.model.states.settings import MEAN_RECRUITMENT_YEARS
from jaxassess.model.time import dating
from jaxassess.settings.base import walk
from jaxassess.tables.table import AgeingError, Table

_OTHER_UNITS = 100  # a ratio of weights that no difference in timing or gear explains


def _schedules(settings: Assessment) -> Iterator[tuple[str, object]]:
    """Each setting that is by age, with its key."""
    yield from ((f"biology.{name}", value) for name, value in settings.biology)
    for key, observer in settings.observers():
        for name in (
            "selectivity",
            "length_selectivity",
            "weight",
            "retention",
            "discard_mortality",
            *DISCARD_KEYS,
        ):
            yield f"{key}.{name}", getattr(observer, name, None)


def _tables(settings: Assessment) -> Iterator[tuple[str, Table]]:
    """Each table of a schedule, with the key of that schedule."""
    for key, schedule in [*_schedules(settings), ("recruitment.sd", settings.recruitment.sd)]:
        for part in parts_of(schedule):
            table = part.pattern if isinstance(part, Scaled) else part
            if isinstance(table, Table):
                yield key, table


def _places(settings: Assessment, marked: np.ndarray) -> str:
    years = year_spans(settings.years[0] + np.flatnonzero(marked.any(axis=1)))
    if marked.shape[1] == 1:
        return years
    return f"{years}, age {year_spans(settings.ages[0] + np.flatnonzero(marked.any(axis=0)))}"


def _doubtful_zeros(settings: Assessment) -> Iterator[str]:
    for key, table in _tables(settings):
        role, values = key.rpartition(".")[2], table.values
        if table.years is not None:
            values, false_zeros, _ = gaps.completed(table, role, settings.year_range)
            if false_zeros.any():
                yield (
                    f"{key} is 0 in {_places(settings, false_zeros)}, which was taken as missing "
                    "and filled from the nearest years."
                )
        after_younger = (values == 0).all(axis=0) & (np.cumsum(values.sum(axis=0)) > 0)
        if key.startswith("fleets.") and role == "weight":  # harmless if they are never caught
            fleet = settings.fleets[key.removeprefix("fleets.").removesuffix(".weight")]
            after_younger = after_younger & ~observed.unselected(settings, fleet).all(axis=0)
        if role in gaps.WEIGHTS + gaps.SPAWNING and after_younger.any():
            ages = year_spans(settings.ages[0] + np.flatnonzero(after_younger))
            yield (
                f"{key} is 0 at age {ages} though not for younger fish. It is used as it is; if "
                "it means missing, fill it in."
            )


def _aged_without_catch(settings: Assessment, data: observed.Observations) -> Iterator[str]:
    for name in settings.fleets:
        if (ages := data.ages.get(f"fleets.{name}.ages")) is not None:
            none = data.series[f"fleets.{name}.catch"].values == 0
            if (aged := none & ~np.isnan(ages.values).all(axis=1, keepdims=True)).any():
                yield (
                    f"fleets.{name}.catch is 0 in {_places(settings, aged)}, when its fish were "
                    "aged. If the catch is not known, list those years in unknown_catch_years."
                )


def _closed_years(settings: Assessment) -> Iterator[str]:
    for name, fleet in settings.fleets.items():
        closed = np.array(fleet.catch.years)[(fleet.catch.values == 0).all(axis=1)]
        if fleet.catch_is_by_age and len(closed):
            yield (
                f"fleets.{name}.catch is 0 at every age in {year_spans(closed)}. That is taken as "
                "missing, so F carries on through those years. If the fishery was closed, write a "
                "very small catch instead."
            )


def _unused_columns(settings: Assessment) -> Iterator[str]:
    """Several tables may share a file, so a column is unused only if none of them reads it."""
    by_file: dict[object, list[Table | AgeingError]] = {}
    for key, node in walk(settings):
        if isinstance(node, Table | AgeingError):
            is_frame = node.source.endswith(" data frame")
            by_file.setdefault(key if is_frame else node.source, []).append(node)
    for first, *others in by_file.values():
        unused = [name for name in first.unused if all(name in each.unused for each in others)]
        if unused and not all(getattr(each, "picked", False) for each in (first, *others)):
            names = ", ".join(f"'{name}'" for name in unused)
            yield (
                f"{first.source}: did not use the column{'s' * (len(unused) > 1)} {names}. If that "
                "is right, remove what is not needed, or name the values with `column`."
            )


def _unused_data(settings: Assessment) -> Iterator[str]:
    yield from _unused_columns(settings)
    for key, node in walk(settings):
        if isinstance(node, Table | AgeingError):
            yield from node.warnings
        elif isinstance(node, Ages) and node.file.extras and not node.needs_sample_size:
            name = node.likelihood_name
            yield f"{key}: the {name} likelihood does not use the table's sample sizes."


def _curves_past_the_fish(settings: Assessment) -> Iterator[str]:
    """A midpoint that no fish reaches, as when it is in mm and the bins are in cm."""
    growth = settings.biology.growth
    reach = {"a50": (settings.ages[1] + 1.0, "the last age")}
    if growth is not None:
        reach["l50"] = (upper_edges(growth.bins)[-1], "the end of biology.growth.bins")
    for key, value in walk(settings):
        owner, _, name = key.rpartition(".")
        rises = re.search(r"\.(maturity|length_selectivity)", owner)
        if rises and name in reach and isinstance(value, float) and value > reach[name][0]:
            yield f"{key} is {value:g}, past {reach[name][1]}. Are they in the same units?"


def _sizes_in_other_units(settings: Assessment) -> Iterator[str]:
    growth, stock_weight = settings.biology.growth, settings.biology.weight
    for key, observer in settings.observers():
        for name, sample in observer.samples.items():
            if growth is not None and unnumbered(name).endswith(("size_at_age", "mean_length")):
                usual = np.median(sample.file.values[sample.file.values > 0])
                low, top = growth.bins[0], upper_edges(growth.bins)[-1]
                if not low <= usual <= top:
                    yield (
                        f"{key}.{name} is about {usual:.3g}, but biology.growth.bins run from "
                        f"{low:g} to {top:g}. Are they in the same units?"
                    )
        for name in ("weight", "landed_weight") if isinstance(observer, FleetSettings) else ():
            own = getattr(observer, name)
            if isinstance(own, Table) and isinstance(stock_weight, Table):
                ratio = np.nanmax(own.values) / np.nanmax(stock_weight.values)
                if not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
                    yield (
                        f"{key}.{name} is {ratio:.3g} times biology.weight. Are they in the same "
                        "units?"
                    )


def input_warnings(settings: Assessment) -> list[str]:
    data = read_all(settings)
    found = [*settings.warnings, *_doubtful_zeros(settings), *_aged_without_catch(settings, data)]
    found += [*_closed_years(settings), *_unused_data(settings), *_curves_past_the_fish(settings)]
    found += [*_sizes_in_other_units(settings), *dating.ranges_that_stop_short(settings)]
    return list(dict.fromkeys([*found, *dating.ranges_past_the_data(settings)]))


def _unused_rows(settings: Assessment) -> Iterator[str]:
    first, last = settings.years
    for key, table in _tables(settings):
        if table.years is None:
            continue
        if early := [year for year in table.years if year < first]:
            yield f"{key}: the rows for {year_spans(early)} are before the first year, so unused"
        found = gaps.completed(table, key.rpartition(".")[2], settings.year_range)
        if found.empty.any():
            yield f"{key}: is empty in {_places(settings, found.empty)}; the year before fills it"
        end = first + len(found.values) - 1
        projected = not key.startswith("surveys.") and key != "recruitment.sd"
        if end > last + 1 and not projected:
            yield f"{key}: the rows after {last + 1} are not used"
        if end > last and projected and settings.advice.biology_years is not None:
            yield f"{key}: projections use advice.biology_years, not the rows after {last}"
    for key, schedule in _schedules(settings):
        if isinstance(schedule, Blocks) and schedule.changes_later:
            yield f"{key}: blocks after {last} are not used; that year's block goes on"


def _unused_ages(key: str, ages: Ages) -> Iterator[str]:
    table = ages.file
    years, sizes = np.array(table.years), table.extras.get("sample_size")
    empty = ~(np.nansum(table.values, axis=1) > 0) & ~np.isnan(table.values).all(axis=1)
    if sizes is not None:
        empty |= np.any(sizes == 0, axis=1) & ~np.any(sizes > 0, axis=1)
    steps = np.unique(np.diff(table.lengths or ()).round(9))
    if table.ages and table.length_ends is None and len(steps) > 1:
        yield (
            f"{key}: its lengths are unevenly spaced, and each is taken as {steps[0]:g} wide; "
            "a length_end column can say otherwise"
        )
    if (empty := empty & ~np.isin(years, ages.exclude_years)).any():
        yield f"{key}: {year_spans(years[empty])} left out, for no fish or a sample size of 0"
    if sizes is not None and ages.sample_size is not None:
        yield f"{key}.sample_size is used only in years where the table has none"


def _unused_by_observer(key: str, observer: FleetSettings | SurveySettings) -> Iterator[str]:
    if isinstance(observer, FleetSettings):
        table = observer.catch
        given = np.array(table.years)[~np.isnan(table.values[:, 0])]
        if ignored := set(given.tolist()) & set(observer.unknown_catch_years):
            yield f"{key}.catch: the values for {year_spans(ignored)} are not used, being unknown"
        if observer.catch_is_by_age and (zeros := int(np.sum(table.values == 0))):
            yield f"{key}.catch: {zeros} zeros are taken as missing, since they have no logarithm"
        if "sd" in table.extras and observer.catch_sd is not None:
            yield f"{key}.catch_sd is used only in years where the table has no sd"
    elif observer.index is not None:
        for name in ("sd", "precision"):
            if "sd" in observer.index.extras and getattr(observer, name) is not None:
                yield f"{key}.{name} is used only in years where the table has no sd"
        if observer.index.ages is None and observer.plus_group is not None:
            yield f"{key}.plus_group is not used, since the index is not by age"
    for name, sample in observer.samples.items():
        if isinstance(sample, Ages):
            yield from _unused_ages(f"{key}.{name}", sample)
        elif (
            isinstance(sample, Measurements) and sample.cv and {"sd", "cv"} & {*sample.file.extras}
        ):
            yield f"{key}.{name}.cv is used only in years where the table has no sd or cv"


def _unused_settings(settings: Assessment) -> Iterator[str]:
    biology = settings.biology
    before = (biology.natural_before_spawning, biology.fishing_before_spawning)
    if biology.spawning_time > 0 and all(part is not None for part in before):
        yield "biology.spawning_time is not used, since both fractions before spawning are given"
    idle = settings.recruitment.model_fields_set & {"process", "years", "sum_to_zero"}
    if idle and not settings.recruitment_varies:
        yield f"recruitment.sd is 0, so its {', '.join(sorted(idle))} are not used"
    for key, table in _tables(settings):
        spawns = key.rpartition(".")[2] in gaps.SPAWNING
        if spawns and settings.ages[0] == 0 and np.any(table.values[:, 0] > 0):
            yield f"{key}: the value at age 0 is not used, since a fish cannot be its own parent"


def _assumptions(settings: Assessment) -> Iterator[str]:
    of_the_stock = [each for key, each in _schedules(settings) if not key.startswith("surveys.")]
    changes = settings.has_walks or any(map(varies_by_year, of_the_stock))
    if not settings.has_curve:
        yield (
            "recruitment is a random walk, with no stock-recruit curve, so there is no MSY; the "
            f"unfished stock and the proxies are at the mean recruitment of the last "
            f"{MEAN_RECRUITMENT_YEARS} years"
        )
    elif settings.leading.years is None and changes:
        yield (
            f"biology or selectivity changes with time, and MSY and Fmsy refer to "
            f"{year_spans(range(settings.leading_years[0], settings.leading_years[1] + 1))}; set "
            "leading.years to choose other years"
        )
    for name, covariate in settings.covariates.items():
        values = covariate.given(settings.year_range)
        words = {"mean": "its mean", "last": "its last value"}.get(str(covariate.future))
        yield (
            f"covariates.{name} is taken as {words or covariate.future} from "
            f"{settings.years[0] + len(values)} on, and in reference points"
        )
        if covariate.on == "natural_mortality" and settings.advice.biology_years is not None:
            yield f"covariates.{name}: projections use its values in advice.biology_years instead"
    fleets = settings.fleets
    for name, fleet in fleets.items():
        if fleet.catch_sd is not None and "catch_sd" not in fleet.model_fields_set:
            yield (
                f"fleets.{name}.catch has no sd. F is a state, so no catch can be exact, and "
                f"catch_sd is taken as {fleet.catch_sd:g}"
            )
    if len(fleets) > 1 and all(fleet.share is None for fleet in fleets.values()):
        catch = read_all(settings).catch(settings)[:-1]
        if np.isnan(catch[-catch_shares.RECENT_YEARS :]).any():
            rows = catch_shares.complete_rows(catch)[-catch_shares.RECENT_YEARS :]
            shares = zip(fleets, catch_shares.future_shares(settings, catch), strict=True)
            yield (
                "a recent catch is unknown, so the fleets' shares of MSY and of future catch are "
                f"from {year_spans(settings.years[0] + rows) or 'the years that each is known'}: "
                f"{', '.join(f'{name} {share:.0%}' for name, share in shares)}; "
                "set each `share` to choose others"
            )


def input_notes(settings: Assessment) -> list[str]:
    found = [note for _, node in walk(settings) if isinstance(node, Table) for note in node.notes]
    found += [*_assumptions(settings), *_unused_rows(settings), *_unused_settings(settings)]
    for key, observer in settings.observers():
        found += _unused_by_observer(key, observer)
    return list(dict.fromkeys(found))
