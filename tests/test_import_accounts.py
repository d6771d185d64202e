"""No value in another program's files is lost silently."""

import re

import pytest

import jaxassess as ja
from jaxassess.assessment_file import assessment_files
from jaxassess.importers import convert
from jaxassess.model.assessment import definition_of
from tests import foreign
from tests.conftest import ROOT
from tests.test_project import imports
from tests.unoptimised import one_off

NUMBER = re.compile(r"(?<!\S)-?[\d.]+(e-?\d+)?(?!\S)")

# Values that can have no effect: by the comment that ends their line, their places in it.
TIME_WITHOUT_CHANGES, PRIOR_OF_NO_KIND, PHASE = (9, 10, 11, 13), (3, 4), (6,)
IDLE_IN_SS3 = {
    # Parameter lines. We have our own phases, and find our own start for R0 and q.
    "fixed": (0, 1, 5, *PRIOR_OF_NO_KIND, *PHASE, *TIME_WITHOUT_CHANGES),
    "estimated": (*PRIOR_OF_NO_KIND, *PHASE, *TIME_WITHOUT_CHANGES),
    "with a prior": (*PHASE, *TIME_WITHOUT_CHANGES),
    "with blocks": (*PRIOR_OF_NO_KIND, *PHASE, 9, 10, 11),
    "block": (*PRIOR_OF_NO_KIND, *PHASE),
    "initial F": (*PRIOR_OF_NO_KIND, *PHASE),
    "log R0": (2, *PHASE, *TIME_WITHOUT_CHANGES),
    "log q": (2, *PRIOR_OF_NO_KIND, *PHASE, *TIME_WITHOUT_CHANGES),
    # With one season, a fleet's catch and samples are of the whole year.
    "catch": (1, 4),  # and hybrid F takes it as known
    **dict.fromkeys(("equilibrium catch", "discards", "mean size", "landed lengths"), (1,)),
    "landed ages": (1, 6, 7),  # a length of 0 or less means all
    "survey": (1, 3),  # it has no catch, so no time or units for one
    "index rules": (0, 3),
    "q options": (2, 3, 4, 5),
    "length rules": (5, 6),  # no Dirichlet-multinomial, and no sample as small as the least
    "age rules": (5, 6),
    "size selectivity": (3,),
    "age selectivity": (3,),
    "size at age": (1, 6),  # its month is that of the survey's first sample
    "settlement": (0,),
    "lambda": (4,),
    "selectivity priors": (0,),  # Stock Synthesis reads the flag, and does nothing with it
    "months": (0,),  # it scales the seasons to a year
}
# Placeholders, and options of the search, of reports, or of what this model does not have.
WHOLLY_IDLE_IN_SS3 = {"idle", "end", "rules of an absent index"}
# The changed value means the same: the same bin or block of years, or the option still on.
NEAR_ENOUGH = {
    # A fleet's samples in one half of the season share the month of the first.
    "ages at length": (1, 6, 7),
    "survey lengths": (1,),
    **dict.fromkeys(("priors of fixed parameters", "more options", "mean sizes"), (0,)),
    "largest": (0,),
    "their years": (1,),
    "sizes at age": (0,),
    "how lengths are named": (0,),
}
COHORT_FACTOR = ("control.ss", 47)  # Stock Synthesis uses it only if it changes with time
IDLE_LINES_IN_ASAP = {
    "lines for other forms of selectivity": [*range(68, 75), *range(77, 81)]
    + [*range(134, 141), *range(143, 147)],
    "guesses, phases and the CVs of absent penalties": [75, 76, 141, 142, *range(160, 168)]
    + [232, 234, 236, 239, 240, 241, 243, 245, 247, 248, 249, 250, 252, 253],
    "discards, of which there are none": [86, 182, *range(195, 207), *range(219, 231)],
    "a link to no fleet, and a projection that is off": [128, 260],
    "a year with no index": [149],
}

pytestmark = one_off


def reading(kind, files, folder):
    try:
        draft, model = convert.read(kind, foreign.write(folder, files))
    except ja.InputError as error:
        return str(error)
    return assessment_files(definition_of(model).given), draft.notes


def unnoticed(kind, files, folder, wanted):
    """Of the values that `wanted(file, number, line, place)` picks, those that change nothing."""
    whole = reading(kind, files, folder)
    assert not isinstance(whole, str), whole
    for name, text in files.items():
        lines = text.split("\n")
        for row, line in enumerate(lines):
            for place, word in enumerate(NUMBER.finditer(line.partition("#")[0])):
                if not wanted(name, row + 1, line, place):
                    continue
                value = float(word[0])
                other = value + 1 if value.is_integer() else 0.9 * value
                changed = f"{line[: word.start()]}{other:.10g}{line[word.end() :]}"
                edited = "\n".join([*lines[:row], changed, *lines[row + 1 :]])
                if reading(kind, files | {name: edited}, folder) == whole:
                    yield name, row + 1, line, place


def two_sexes():
    return {
        path.name: path.read_text() for path in (ROOT / "tests/samples/ss3_two_sexes").iterdir()
    }


@pytest.mark.slow
def test_each_value_of_a_stock_synthesis_model_counts(tmp_path):
    changed = set()

    def wanted(name, number, line, place):
        kind = line.rpartition("# ")[2]
        if kind in WHOLLY_IDLE_IN_SS3 or place in (IDLE_IN_SS3 | NEAR_ENOUGH).get(kind, ()):
            return False
        if (name, number) == COHORT_FACTOR:
            return False
        # Each parameter's value, and the rest of one line of each kind.
        key = (kind, place, number if place == 2 else 0)
        return key not in changed and not changed.add(key)

    assert list(unnoticed("ss3", two_sexes(), tmp_path, wanted)) == []
    assert len(changed) > 300


def test_each_value_of_an_asap_model_counts(tmp_path):
    idle = {number for numbers in IDLE_LINES_IN_ASAP.values() for number in numbers}

    def wanted(name, number, line, place):
        return number not in idle and (place < 2 or number % 4 == 0)

    assert list(unnoticed("asap", foreign.asap(), tmp_path, wanted)) == []


def test_each_value_of_ices_files_counts(tmp_path):
    def wanted(name, number, line, place):
        is_a_label = number == 2 and name != "survey.dat"
        same_in_all_years = name in ("sw.dat", "nm.dat", "mo.dat", "pm.dat")
        return not is_a_label and not (same_in_all_years and (number, place) == (3, 1))

    assert list(unnoticed("ices", foreign.ices(), tmp_path, wanted)) == []


def test_a_parser_can_get_numbers_only_through_the_ledger():
    for path in (ROOT / "jaxassess/importers").rglob("*.py"):
        assert path.name == "ledger.py" or "jaxassess.importers.reader.Reader" not in imports(path)


@pytest.mark.slow
def test_a_dropped_change_to_the_history_follows_the_model_to_its_report(cli, tmp_path):
    files = foreign.ss3()
    with_gamma_prior = "-99 99 7 7 1 5 1 "
    files["control.ss"] = files["control.ss"].replace("-99 99 7 0 0 0 1 ", with_gamma_prior)
    source, model, results = foreign.write(tmp_path / "in", files), tmp_path / "a", tmp_path / "b"
    assert cli("import", "ss3", source, "--out", model)[0] == 0
    assert cli("fit", model, "--out", results)[0] == 0
    assert cli("report", results)[0] == 0
    (warning,) = (each for each in ja.load_results(results).fit.warnings if "dropped" in each)
    assert "control.ss, line 43: 5" in warning
    assert "control.ss, line 43: 5" in (results / "report.html").read_text()
