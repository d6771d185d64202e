"""Tables that could be taken for something else, and models that do not suit their settings."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxassess as ja
from jaxassess.model.assessment import settings_of
from jaxassess.model.notes import input_warnings
from jaxassess.settings.sources import read_table
from tests import stocks

CASES = Path(__file__).parent / "cases" / "files"
STOCK = {"ages": range(1, 5), "lengths": tuple(range(10, 70, 2)), "sexes": 1}
ROLES = {"ages": "ages", "lengths": "count", "ages at length": "count"}


@pytest.fixture
def read(tmp_path):
    def table(text, kind, **options):
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n"))
        sample = kind if kind in ROLES else "ages" if kind == "measurement" else None
        context = STOCK | {"folder": tmp_path}
        return read_table({"file": "table.csv", **options}, ROLES.get(kind, kind), context, sample)

    return table


@pytest.mark.parametrize("name", ["value", "count", "proportion", "n", "N", "number"])
def test_long_ages_are_their_counts_and_not_their_labels(read, name):
    table = read(f"year,age,{name} / 2001,1,50 / 2001,2,30 / 2001,3,15 / 2001,4,5", "ages")
    assert table.values.tolist() == [[50, 30, 15, 5]] and not table.extras


@pytest.mark.parametrize(
    ("header", "lower"),
    [
        ("X20.22,X23.25,X26.28", (20, 23, 26)),
        ("X20.22.cm,X23.25.cm,X26.", (20, 23, 26)),
        ("x20_22,x23_25,x26_28", (20, 23, 26)),
        ("20\u201322,23\u201325,>25", (20, 23, 26)),
        ('"[20,23)","[23,26)","[26,Inf)"', (20, 23, 26)),
        ('"(20,22.5]","(22.5,25]","(25,27.5]"', (20, 22.5, 25)),
        ("X.20.23.,X.23.26.,X.26.Inf.", (20, 23, 26)),
        ("X20.22.4,X22.5.24.9,X25.27.4", (20, 22.5, 25)),
        ("X20.5,X22.5,X24.5", (20.5, 22.5, 24.5)),
        ("X20.32,X22.86,X25.4", (20.32, 22.86, 25.4)),
        ("X0.5,X1.5,X2.5", (0.5, 1.5, 2.5)),
        ("<20,20-22,>=23", (0, 20, 23)),
        ("200-240 mm,250-290 mm,300-340 mm", (200, 250, 300)),
    ],
)
def test_length_headers(read, header, lower):
    table = read(f"year,{header} / 2001,1,2,3", "lengths")
    assert table.lengths == lower and table.values.tolist() == [[1, 2, 3]]


def test_length_headers_from_r_in_an_assessment():
    model = ja.load(CASES / "length_headers" / "stock")
    assert settings_of(model).surveys["spring"].lengths.file.lengths == tuple(range(20, 66, 3))


@pytest.mark.parametrize(
    ("labels", "ends"),
    [
        (("20-22", "30-32", "40-42"), (22, 32, 42)),
        (("20-22", "23-25", "29-31"), (23, 26, 32)),
        (('"[20,22)"', '"[23,25)"', '"[29,31)"'), (22, 25, 31)),
        (("20", "30", "40+"), (30, 40, 70)),
        (("X20.22", "X30.32", "X40.42"), (22, 32, 42)),
    ],
)
def test_ages_at_length_keep_the_ends_of_their_ranges(read, labels, ends):
    rows = " / ".join(f"2001,{label},1,2" for label in labels)
    assert read(f"year,length,1,2 / {rows}", "ages at length").length_ends == ends


def test_expected_ages_are_those_of_the_stated_range():
    fit = ja.fit(ja.load(CASES / "ages_at_length_ranges"))
    rows = ja.residuals(fit).tables["residuals"].query("length == 20 and age == 1")
    assert rows["predicted"].iloc[0] == pytest.approx(0.985, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("lengths", "year,20-22,30-32 / 2001,1,2", "gap between the length bins '20-22' and"),
        ("lengths", "year,20-24,22-26 / 2001,1,2", "overlap"),
        ("lengths", "year,X.20,X20.22,X23.25 / 2001,1,2,3", "'X.20' means, since R has"),
        ("lengths", "year,X20.22,X23.25,X26.28,X29.3 / 2001,1,2,3,4", "a range that R has renamed"),
        ("lengths", "year,20 cm,250 mm / 2001,1,2", "some lengths are in cm and some in mm"),
        ("lengths", "year,length / 2001,250 / 2001,310", "Are they in the same units"),
        ("lengths", "year,length / 2001,20 / 2001,30 / 2002,20 / 2002,30", "no column holds"),
        ("lengths", "year,length,weight / 2001,20.1,3 / 2001,30.5,4", "whether 'weight' holds"),
        ("lengths", "year,length,sample_size / 2001,20,3 / 2001,30,4", "head it 'count'"),
        ("lengths", "year,length / 2001,20 / 2001,-9", "line 3: -9 is not a length"),
        ("ages", "year,1-2,3-4,5+ / 2001,1,2,3", "'1-2' is not an age.*wide_bins"),
        ("ages", "year,X1.2,X3.4 / 2001,1,2", "'X1.2' is not an age.*wide_bins"),
        ("ages", "year,age,n / 2001,1,3 / 2001,2-3,4", "line 3: '2-3' is not an age.*wide_bins"),
        ("ages", "year,Age (months),n / 2001,6,3", "is in months, but ages are in whole years"),
        ("ages", "year,6 months,18 months / 2001,6,3", "ages are in whole years"),
        ("catch", "year,month / 2001,6", "no column holds the catch; if 'month' does"),
        ("catch", "year,catch / 2001/02,6", "label a split year by one of its years"),
        ("weight", "age,length / 1,20 / 2,30", "no column holds the weight"),
        ("index", "X,year / 1,2001 / 2,2002", "no column holds the index"),
        ("index", "year,index,sd (kg/tow) / 2001,2,0.6", "the sd is of the logarithm"),
        ("index", "year,log_index / 2001,2", "no column holds the index"),
        ("catch", "year,Landings (t),Value (USD) / 2001,2,900", "cannot tell which column"),
        ("catch", "year,vessels,landings / 2001,2,11*", "cannot tell which column"),
        ("natural_mortality", "age,M (%) / 1,30", "not a percentage"),
        ("ages", "year,X..2,X3,X4 / 2001,1,2,3", r"'X\.\.2' is not an age"),
        ("lengths", "year,length (midpoint),n / 2001,22.5,3", "lower edge"),
        ("lengths", "year,mid_length,n / 2001,22.5,3 / 2001,27.5,1", "one headed 'length'"),
        ("index", "year,index,SD (t) / 2001,500,80", "the sd is of the logarithm"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_cause(read, kind, text, cause):
    with pytest.raises(ja.InputError, match=f"table.csv.*{cause}"):
        read(text, kind)


@pytest.mark.parametrize("option", ["column", "sd_column"])
@pytest.mark.parametrize("label", ["year", "age"])
def test_a_label_cannot_be_named_as_the_values(read, option, label):
    with pytest.raises(ja.InputError, match="labels the rows"):
        read("year,age,index / 2001,1,5", "index", **{option: label})


@pytest.mark.parametrize("first", ["index", "X", "Unnamed: 0", "...1", ""])
def test_row_numbers_are_not_values(read, first):
    table = read(f"{first},year,cpue / 4,2001,0.5 / 7,2002,0.25", "index")
    assert table.values.ravel().tolist() == [0.5, 0.25] and not table.unused


@pytest.mark.parametrize(
    ("kind", "text", "values", "extra"),
    [
        ("maturity", "age,Maturity (%) / 1,0.5 / 2,80", [0.005, 0.8], {}),
        ("maturity", "age,mature_pct / 1,0.5 / 2,1", [0.5, 1], {}),
        ("maturity", "age,Maturity (%) / 1,50% / 2,80%", [0.5, 0.8], {}),
        ("index", "year,index,CV (%) / 2001,7,20", [7], {"sd": np.log(1.04) ** 0.5}),
        ("index", "year,index,CV.... / 2001,7,20", [7], {"sd": np.log(1.04) ** 0.5}),
        ("index", "year,index,sd (%) / 2001,7,20", [7], {"sd": np.log(1.04) ** 0.5}),
        ("measurement", "year,discards (%),sd (%) / 2001,30,0.5", [0.3], {"sd": 0.005}),
        ("measurement", "year,Length (cm),sd (cm) / 2001,30,2", [30], {"sd": 2}),
    ],
)
def test_percentages_in_headers(read, kind, text, values, extra):
    table = read(text, kind)
    assert table.values.ravel() == pytest.approx(values)
    assert {name: each.item() for name, each in table.extras.items()} == pytest.approx(extra)


@pytest.mark.parametrize("other", ["prop", "total", "SE", "mean_weight", "biomass"])
def test_an_n_that_differs_by_age_is_the_count(read, other):
    table = read(f"year,age,n,{other} / 2001,1,30,0.75 / 2001,2,10,0.25", "ages")
    assert (table.values.tolist(), table.unused) == ([[30, 10]], (other,))


@pytest.mark.parametrize(
    ("kind", "text", "doubt"),
    [
        ("lengths", "year,length,n / 2001,20,5 / 2001,25,3 / 2001,35,2", "25 to 35 as one"),
        ("lengths", "year,length,mesh / 2001,20,5 / 2001,25,3", "took 'mesh' for the counts"),
        ("index", "year,index,cv (%) / 2001,20,1", "has no value above 1"),
        ("measurement", "year,discards (%),sd / 2001,10,2", "its sd was not taken as one"),
    ],
)
def test_what_had_to_be_guessed_gets_a_warning(read, kind, text, doubt):
    assert doubt in read(text, kind).warnings[0]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [(("discards (%)", "cv"), 'set units = "fraction"'), (("discards", "sd (t)"), "logarithm")],
)
def test_discards_in_units_that_their_settings_do_not_take(columns, cause):
    table = pd.DataFrame({"year": [2010], columns[0]: 10, columns[1]: 0.2})
    with pytest.raises(ja.InputError, match=cause):
        ja.load(CASES / "landed_weight_rescaled").replace({"fleets.trawl.discards": table})


def test_sizes_and_weights_in_other_units_get_a_warning():
    lengths = {"file": pd.Series({2011: 310.0}), "cv": 0.1}
    changes = {"fleets.boats.mean_length": lengths, "fleets.boats.weight": [900.0] * 8}
    found = input_warnings(settings_of(ja.load(CASES / "raw_lengths").replace(changes)))
    assert [text.split()[0] for text in found] == [*changes]


@pytest.mark.parametrize("name", ["cv", "sd"])
def test_errors_in_the_wrong_units_get_a_warning(read, name):
    assert "count for almost nothing" in read(f"year,index,{name} / 2001,7,20", "index").warnings[0]


def test_frames_as_pandas_leaves_them():
    fish = pd.DataFrame({"year": [2001] * 3 + [2002] * 3, "age": [1, 1, 2, 1, 2, 2], "w": 1.0})
    forms = (
        fish.groupby(["year", "age"]).size(),
        fish.groupby("year")["age"].value_counts(),
        fish.groupby(["year", "age"])["age"].count(),
        fish.groupby(["year", "age"]).sum().unstack(),
        fish.groupby(["year", "age"]).sum().reset_index("age"),
        pd.crosstab(fish["year"], fish["age"], margins=True, margins_name="Total").iloc[:, :-1],
        fish[["year", "age"]],
    )
    for form in forms:
        assert read_table(form, "ages", STOCK, "ages").values[:, :2].tolist() == [[2, 1], [1, 2]]


def test_one_row_for_each_fish_is_the_fit_to_their_counts():
    model = ja.load(CASES / "raw_lengths")
    counts = pd.DataFrame(0, [2011, 2012], range(10, 72, 2))
    counts.loc[2011, [30, 34]], counts.loc[2012, [28, 32, 40]] = [1, 2], 1
    binned = model.replace({"fleets.boats.lengths.file": counts})
    (ours, start), (theirs, _) = ja.objective(model), ja.objective(binned)
    assert float(ours(start)) == pytest.approx(float(theirs(start)), rel=1e-12)


def test_fish_recorded_in_classes_are_not_split_among_finer_bins(read):
    rows = " / ".join(f"2001,{length}" for length in [*range(15, 60, 5), 30])
    table = read(f"year,length / {rows}", "lengths")
    assert table.lengths == tuple(range(10, 70, 5))
    assert table.values.tolist() == [[0, 1, 1, 1, 2, 1, 1, 1, 1, 1, 0, 0]]


def test_fish_that_cannot_be_used_are_told_of(read):
    table = read("year,age,haul / 2001,0,1 / 2001,NA,1 / 2001,9,2 / 2001,1,2 / 2001,1,3", "ages")
    assert table.values.tolist() == [[2, 0, 0, 1]] and table.unused == ("haul",)
    assert "1 fish younger" in table.warnings[0] and "1 fish with no age" in table.notes[-1]


def test_aged_fish_are_their_own_sample_size_at_each_length():
    fish = pd.DataFrame({"year": 2011, "length": [20.5, 21.5, 21, 40], "age": [1, 2, 1, 5]})
    model = ja.load(CASES / "raw_lengths").replace({"fleets.boats.ages_at_length": fish})
    table = settings_of(model).fleets["boats"].ages_at_length.file
    assert (table.lengths, table.length_ends) == ((20, 40), (22, 42))
    assert table.extras["sample_size"][0, ::8].tolist() == [3, 1]


def test_a_column_that_no_table_reads_is_a_warning(tmp_path):
    folder = shutil.copytree(CASES / "raw_lengths", tmp_path / "stock")
    data = pd.read_csv(folder / "catch.csv").assign(cpue=2.0, notes="checked", species="cod")
    data.to_csv(folder / "catch.csv", index=False)

    def warnings(changes):
        return " ".join(input_warnings(settings_of(ja.load(folder).replace(changes))))

    assert "catch.csv: did not use the column 'cpue'." in warnings({})
    assert not warnings({"surveys.net.index": {"file": folder / "catch.csv", "column": "cpue"}})
    assert not warnings({"fleets.boats.catch": {"file": folder / "catch.csv", "column": "catch"}})
    frame = data[["year", "catch"]].assign(discards=1.0)
    assert "'discards'" in warnings({"fleets.boats.catch": frame})


def test_length_bins_that_stop_short_of_the_fish_get_a_warning():
    model = ja.load(CASES / "short_length_bins")
    assert "longer than the last length bin (52)" in ja.fit(model).warnings[0]
    late = model.replace({"biology.growth.bins": {"first": 50, "last": 96, "width": 2}})
    assert "shorter than the first length bin (50)" in ja.fit(late).warnings[0]
    wide = ja.fit(model.replace({"biology.growth.bins.last": 100}))
    ages, middles = np.arange(1, 9), np.arange(5, 102, 2.0)
    mean = 80 * (1 - np.exp(-0.15 * (ages + 0.5)))[:, None]
    key = np.diff(norm.cdf(middles[:-1] + 1, mean, 0.1 * mean), prepend=0, append=1)
    alive = np.exp(-0.2 * (ages - 1)) / np.where(ages == 8, 1 - np.exp(-0.2), 1)
    ssb0 = 1000 * alive @ key @ (1e-5 * middles**3 / (1 + np.exp((35 - middles) / 3)))
    assert not wide.warnings and wide.estimates["ssb0"].value == pytest.approx(ssb0)


def test_a_curve_that_no_fish_reaches_gets_a_warning():
    model = ja.load(CASES / "short_length_bins").replace({"biology.maturity_at_length.l50": 350})
    assert "maturity_at_length.l50 is 350, past" in input_warnings(settings_of(model))[0]


def test_landings_are_the_number_landed_times_their_weight():
    model = ja.load(CASES / "landed_weight_rescaled")
    fit, f = ja.fit(model), 0.3 * np.array([0.2, 0.5, 0.8, 1, 1, 1])
    caught = fit.numbers_at_age.to_numpy()[-1] * f / (f + 0.25) * (1 - np.exp(-f - 0.25))
    kept = np.array([0, 0.3, 0.8, 1, 1, 1])
    found = ja.project(fit, f=[0.3], noise=False)
    landings = (caught * kept) @ [0.3, 0.6, 1, 1.4, 1.7, 1.9]
    discards = (caught * (1 - kept)) @ [0.15, 0.3, 0.5, 0.7, 0.85, 0.95]
    assert found["landings"].values.flat[0] == pytest.approx(landings) and not fit.warnings
    assert found["catch"].values.flat[0] == pytest.approx(landings + discards)
    apart = ja.fit(model.replace({"fleets.trawl.weight": [0.1, 0.4, 0.8, 1.2, 1.5, 1.7]}))
    assert "landed_weight does not agree" in apart.warnings[0]


def test_a_survey_file_with_commas_is_imported_and_a_stray_one_is_a_warning(tmp_path):
    files = shutil.copytree(CASES / "ices_comma_survey" / "files", tmp_path / "files")
    text = (files / "survey.dat").read_text()
    (files / "survey.dat").rename(files / "autumn.dat")
    (files / "spring.csv").write_text("year,index\n2020,1\n2021,2\n")
    ja.import_assessment("ices", files, tmp_path / "commas")
    (files / "autumn.dat").write_text(text.replace(",", " "))
    ja.import_assessment("ices", files, tmp_path / "spaces")
    commas, spaces = (settings_of(ja.load(tmp_path / name)) for name in ("commas", "spaces"))
    (ours,), (theirs,) = commas.surveys.values(), spaces.surveys.values()
    assert ours.index.values.tolist() == theirs.index.values.tolist()
    assert "Not used: spring.csv." in commas.warnings


@pytest.mark.slow
def test_run_with_long_ages_gives_the_wide_forms_report(cli, tmp_path):
    reports = []
    for form in ("wide", "long"):
        ja.save(stocks.noisy_model(1), tmp_path / form / "stock")
        (path,) = (tmp_path / form / "stock").glob("*ages.csv")
        if form == "long":
            table = pd.read_csv(path).melt("year", var_name="age")
            table.sample(frac=1, random_state=1).to_csv(path, index=False)
        out = tmp_path / form / "results"
        cli("run", path.parent, "--out", out, "--draws", 50, "--warmup", 50, "--chains", 2)
        reports.append((out / "report.html").read_text())
    assert reports[0] == reports[1]
