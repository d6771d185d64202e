"""Stock Synthesis's answers for a random model, and how far its import is from them."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import ss3_forecasts, stock_synthesis
from benchmarks.random_ss3 import biology, data_file, fishing, forecasts
from benchmarks.random_ss3.design import YEARS, Design, Dice, row
from jaxassess.importers.ledger import Ledger, Record, Source
from jaxassess.importers.ss3 import data as their_data
from jaxassess.importers.ss3 import model, results, verify
from jaxassess.importers.ss3.compositions import by_sex
from jaxassess.importers.ss3.translation import Place, Translation

Files = dict[str, str]
_AT_THE_START = ("-nohess", "-phase", "50", "-maxfn", "0")
_TOLERANCE = 1e-3
_COLLAPSED = 0.05  # below this share of its first SSB, each program has its own limit on F


def _starter(from_par: bool, all_priors: bool) -> str:
    options = row(
        int(from_par),
        0,
        1,
        0,
        0,
        0,
        int(all_priors),
        0,
        2,
        10,
        0,
        1,
        0,
        -1,
        -2,
        0,
        1e-4,
        0,
        1,
        0,
        1,
        0,
        0,
        0,
        0,
        0,
    )
    return f"data.ss\ncontrol.ss\n{options}\n3.30\n"


def _with_deviations(own: Design, estimates: str, years_ahead: int) -> str:
    """Which a control file cannot give. Those of recruitment are zero in the `years_ahead`."""

    def drawn(found: re.Match[str]) -> str:
        values = np.array(found[2].split(), float)
        noise = own.dice.random.normal(size=len(values)).clip(-2, 2)
        if found[1].startswith("F_rate"):
            values = values * np.exp(0.3 * noise)
        elif len(values):
            values = noise if found[1].startswith("parm") else 0.3 * (noise - noise.mean())
        if found[1] == "Fcast_recruitments":
            values[max(len(values) - years_ahead, 0) :] = 0
        return f"# {found[1]}:\n {row(values)}"

    return re.sub(
        r"# (recdev\w+|Fcast_recruitments|parm_dev\[\d+\]|F_rate\[\d+\]):\n([^#\n]*)",
        drawn,
        estimates,
    )


def _numbers(report: str) -> str:
    """Year, area, sex and the numbers at age as each year begins, for each settlement."""
    table = report.split("\nNUMBERS_AT_AGE report")[-1].split("\n\n")[0]
    rows = (line.split() for line in table.splitlines())
    wanted = (each for each in rows if each[8:9] + each[10:12] == ["1", "B", "TIME"])
    return "".join(row(each[7], each[0], each[2], each[12:]) + "\n" for each in wanted)


def _without_comments(text: str) -> str:
    return "".join(
        " ".join(words) + "\n"
        for line in text.splitlines()
        if (words := line.partition("#")[0].split())
    )


def judged(seed: int, with_forecast: bool = False) -> Files | None:
    """A model's files, with those of its answers. None if it is refused, or its stock collapses."""
    own = Design(seed)
    parts = (
        biology.biology,
        biology.recruitment,
        fishing.fishing,
        fishing.catchability,
        fishing.selectivity,
        fishing.weighting,
    )
    files = {"data.ss": data_file.text(own), "forecast.ss": forecasts.NONE}
    files |= {"forecast.ss": forecasts.text(own, Dice(seed + 2**32))} if with_forecast else {}
    files["control.ss"] = "".join(f"{line}\n" for part in parts for line in part(own) if line)
    files |= {"wtatage.ss": data_file.weights(own)} if own.is_empirical else {}
    all_priors = own.dice.chance(0.5)
    first = stock_synthesis.outputs(
        files | {"starter.ss": _starter(False, all_priors)}, *_AT_THE_START
    )
    if "Report.sso" not in first or "ss3.par" not in first:
        return None
    files |= {
        "starter.ss": _starter(True, all_priors),
        "ss3.par": _with_deviations(own, first["ss3.par"], forecasts.HORIZON * with_forecast),
    }
    found = stock_synthesis.outputs(files, *_AT_THE_START)
    if "data_expval.ss" not in found or re.search(
        r"TOTAL_LogL -?(nan|inf)|Crash_Pen [1-9][.\d]*\n", found["ss_summary.sso"]
    ):
        return None
    head, _, rest = found["ss_summary.sso"].partition("#_PARAMETERS")
    summary = [line for line in head.splitlines() if "Run_Date" not in line] + re.findall(
        r"^SSB_\d+ \S+", rest, re.MULTILINE
    )
    ssb = [float(line.split()[1]) for line in summary if line.startswith("SSB_")]
    if min(ssb) < _COLLAPSED * ssb[0]:
        return None
    if with_forecast:
        managed = r"^(?:ForeCatch|OFLCatch|SSB|Dead_Catch)_\w+ \S+"
        summary = [*dict.fromkeys([*summary, *re.findall(managed, rest, re.MULTILINE)])]
    return files | {
        "ss3.par": found["ss3.par"],
        "ss_summary.sso": "\n".join([summary[0].partition(";")[0], *summary[1:], ""]),
        "expected.ss": _without_comments(found["data_expval.ss"]),
        "numbers.txt": _numbers(found["Report.sso"]),
    }


def _their_cells(
    own: Translation, given: Record, labels: dict[str, Any], place: Place
) -> tuple[Any, Any]:
    """Which of our columns a row of expected values is, and those values."""
    if "sex" not in given:
        return slice(None), given.values
    sexes, count = labels.get("sex", np.full(len(labels["age"]), "unsexed")), own.data.sexes
    halves = (
        by_sex(own, given)
        if "size" in given
        else dict(
            zip(
                ("female", "male") if count > 1 else ("unsexed",),
                given.values.reshape(count, -1),
                strict=True,
            )
        )
    )
    columns = np.isin(sexes, [*halves]) & (
        labels["length"] == place.lengths[0] if place.lengths else True
    )
    bins = len(np.unique(labels["length" if np.isnan(labels["age"][0]) else "age"]))
    values = np.concatenate(
        [np.add.reduceat(each, np.arange(bins)) for sex, each in halves.items() if sex in sexes]
    )
    return columns, values / (values.sum() if "size" in given else 1.0)


def _expected_values(own: Translation, found: verify.Comparison, path: Path) -> Iterator[str]:
    theirs, data_sets = (
        their_data.parse(Source(Ledger(), path, stream=True)),
        found.setup.problem.data_sets,
    )
    for fleet, other in zip(own.data.fleets, theirs.fleets, strict=True):
        for kind, rows in fleet.listed.items():
            for given, expected in zip(rows, other.listed.get(kind, ()), strict=False):
                if (place := own.places.get(given)) is None or (
                    data := data_sets.get(place.data_set)
                ) is None:
                    continue
                at, labels = place.year - own.years[0], data.labels(0)
                ours = data.to_table(
                    data.cells(found.run.predictions[data.name], None).predicted * data.mask
                )[at]
                columns, values = _their_cells(own, expected, labels, place)
                if len(seen := data.table_mask[at][columns] > 0) != np.size(values):
                    continue  # two ranges of lengths begin alike, and their likelihood must do
                gap = np.abs(ours[columns] - values)[seen].max(initial=0) / max(
                    np.max(np.abs(values)), 0.1
                )
                if not gap <= _TOLERANCE and not _is_refolded(own, fleet, kind):
                    yield f"{place.data_set} in {place.year} by {gap:.2%}"


def _is_refolded(own: Translation, fleet: their_data.ListedFleet, kind: str) -> bool:
    """Whether their expected values are of an index that we have moved."""
    rules = fleet.rules[their_data.INDEX]
    return kind == their_data.INDEX and (
        rules.errors == 1
        or (rules.units in (31, 32) and bool(own.draft.settings["recruitment"].get("given")))
    )


def _numbers_at_age(found: verify.Comparison, path: Path) -> Iterator[str]:
    """From age 2, since the two programs count unsettled recruits in different ways."""
    ours = found.run.numbers[: len(YEARS), ..., 2:]
    theirs = np.zeros_like(ours)
    for year, area, sex, *values in np.loadtxt(path):
        theirs[int(year) - YEARS[0], int(area) - 1, int(sex) - 1] += values[2:]
    if not (gap := np.max(np.abs(ours - theirs) / (theirs + 1e-3 * theirs.max()))) <= _TOLERANCE:
        yield f"numbers at age by {gap:.2%}"


def differences(files: Files) -> tuple[list[str], list[str]]:
    """The import's mismatches; and its warnings, but for the one that its own check would add."""
    with tempfile.TemporaryDirectory() as name:
        for file, text in files.items():
            Path(name, file).write_text(text)
        folder, theirs = Path(name), results.read(Path(name))
        assert theirs is not None
        own, usual = model.translated(folder, "check"), model.read(folder, verify=False)
        found = verify.compare(own, theirs)
        usual.close()
        more = [
            *_numbers_at_age(found, folder / "numbers.txt"),
            *_expected_values(own, found, folder / "expected.ss"),
        ]
        if theirs.managed:
            more += ss3_forecasts.mismatches(ss3_forecasts.gaps(folder, theirs.managed))
        return found.mismatches + more, usual.warnings
