import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jaxassess as ja
from jaxassess.model.assessment import setup_of
from jaxassess.settings.sources import read_table
from jaxassess.tables.write import frame_text, read_frame, table_text

VALUES = np.array([[1250.5, 20, 0], [3.25, np.nan, 14000.75]])
CLEAN = "year,1,2,3\n2001,1250.5,20,0\n2002,3.25,,14000.75\n"
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "whitespace": "year   1  2 3\n 2001 1250.5\t20 0\n2002 3.25 NA 14000.75",
    "spaced ages": "Year Age 1 Age 2 Age 3\n2001 1250.5 20 0\n2002 3.25 - 14000.75",
    "decimal commas": "year;1;2;3\n2001;1250,5;20;0\n2002;3,25;;14000,75\n",
    "thousands": 'year,1,2,3\n2001,"1,250.5",20,0\n2002,3.25,\u2013,"14,000.75"\n',
    "european thousands": "sep=;\r\nYEAR;a1;a2;a3\r\n2001;1.250,5;20;0\r\n"
    "2002;3,25;n/a;14\xa0000,75\r\n",
    "titles and notes": "Catch by year, caf\xe9 fleet,,,\n\n# checked\nYr,Age "
    "1,age.2,3+\n,,,\n2002,3.25,NA,14000.75 # late\n# no 2003\n2001,1250.5,20,0\n\nSource: "
    "logbooks,,,\n",
    "commented header": "# year 1 2 3\n2001 1250.5 20 0\n2002 3.25 NA 14000.75\n",
    "exponents": "year 1 2e0 3\n2001 1.2505e3 2E+01 0\n2.002e+03 3.25 NA 14000.75",
    "from R": '"","year","X3","X1","X2"\n"1",2001,0,1250.5,20\n"2",2002,14000.75,3.25,NA\n',
    "long": "age,year,n_fish\n3,2002,14000.75\n1,2001,1250.5\n2,2001,20\n3,2001,0\n1,2002,3.25\n",
    "years across": "age,2001,2002\n1,1250.5,3.25\n2,20,\n3,0,14000.75\n",
}


def read(path, role="weight", **options):
    return read_table({"file": path, **options}, role, {"folder": path.parent})


def assert_is_the_table(table):
    assert (table.years, table.ages) == ((2001, 2002), (1, 2, 3))
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(tmp_path, form, encoding):
    path = tmp_path / "table.txt"
    path.write_bytes(FORMS[form].encode(encoding))
    assert_is_the_table(read(path))
    path.write_text(table_text(read(path), "value"))
    assert_is_the_table(read(path))


def test_a_named_sheet(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Weights")
    for row in (
        ["Mean weights"],
        [],
        [None, "Year", 1, "Age 2", "3+"],
        [None, 2001, 1250.5, "20", 0],
        [None, 2002, 3.25, None, 14000.75],
    ):
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert_is_the_table(read(path, sheet="weights"))
    with pytest.raises(ja.InputError, match="name one with `sheet`"):
        read(path)
    sheet["D5"] = "=C5*2"
    book.save(path)
    with pytest.raises(ja.InputError, match="line 5: a formula has no saved result"):
        read(path, sheet="Weights")


def test_a_column_picked_by_name(tmp_path):
    (path := tmp_path / "all.csv").write_text(
        "Year,Landings (t),Spring,Spring SE,Note\n2001,10,1.5,0.2,fine\n2002,12,1.25,0.3,\n"
    )
    table = read(path, "index", column="spring", sd_column="Spring SE")
    assert (table.values.ravel().tolist(), table.extras["sd"].ravel().tolist()) == (
        [1.5, 1.25],
        [0.2, 0.3],
    )
    assert read(path, "catch", column="landings").values.ravel().tolist() == [10, 12]
    with pytest.raises(ja.InputError, match="cannot tell which column"):
        read(path, "catch")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year;catch\n2001;1,250\n", "line 2: '1,250' could be 1250 or 1.25"),
        ("year;catch\n2001;1.250\n", "line 2: '1.250' could be 1.25 or 1250"),
        ("year;catch\n2001;1,5\n2002;2.5\n", "line 3: .* decimal mark is ','"),
        ("year,catch\n2001,1,250\n", "line 2: 3 values under 2 headers"),
        ("year 1 2\n2001 4\n", "line 2: 2 values under 3 headers"),
        ("year,catch\n2001,5\nMean,5\n", "line 3: 'Mean' is not a year"),
        ("year,catch\n20O1,5\n2002,5\n", "line 2: '20O1' is not a year"),
        ("year,1,2+,3\n2001,1,2,3\n", "line 1: age 2\\+ is a plus group but is not the last"),
        ("year,1,2,total\n2001,1,2,3\n", "line 1: 'total' is not an age"),
        ("2001,5\n2002,6\n", "no header row"),
    ],
)
def test_doubtful_tables_say_why(tmp_path, text, message):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(ja.InputError, match=f"table.csv.*{message}"):
        read(path, "catch")


def test_the_decimal_mark_can_be_stated(tmp_path):
    (path := tmp_path / "table.csv").write_text("year;catch\n2001;1,250\n")
    assert [read(path, "catch", decimal=mark).values.item() for mark in ".,"] == [1250, 1.25]


def test_counts_proportions_and_percentages_are_the_same_ages():
    model, counts = ja.load("namibian_hake"), pd.DataFrame([[10, 30, 60]], [1970], ["2", "3", "4+"])
    forms = (counts * 7, counts / 100, counts.astype(str) + "%")
    for form in forms:
        setup = setup_of(model.replace({"fleets.trawl.ages": {"file": form, "sample_size": 50}}))
        assert (ages := setup.problem.data[0]).to_table(ages.observed)[5, 1:4] == pytest.approx(
            [0.1, 0.3, 0.6]
        )


@pytest.mark.parametrize("form", FORMS)
@given(data=st.data())
def test_a_mangled_table_is_refused_or_keeps_every_other_value_in_place(
    tmp_path_factory, form, data
):
    text, path = FORMS[form], tmp_path_factory.getbasetemp() / "mangled.csv"
    at = data.draw(st.integers(text.index("\n", text.index("2001")), len(text) - 1))
    insert = data.draw(st.sampled_from([None, "", ",", ";", "\t", " ", "\n", '"', "x", "\0"]))
    path.write_bytes(
        (text[:at] if insert is None else text[:at] + insert + text[at + (not insert) :]).encode()
    )
    try:
        table = read(path)
    except ja.InputError as error:
        assert re.search(r"mangled.csv, line \d+", str(error))
        return
    if table.years and table.ages:
        cells = [
            (table.values[r, c], VALUES[y - 2001, a - 1])
            for r, y in enumerate(table.years)
            for c, a in enumerate(table.ages)
            if y in (2001, 2002) and a in (1, 2, 3)
        ]
        assert sum(not np.isnan(found) and found != true for found, true in cells) <= 1


@given(st.binary(max_size=200), st.sampled_from([".csv", ".xlsx"]))
def test_any_bytes_give_a_message(tmp_path_factory, data, suffix):
    (path := tmp_path_factory.getbasetemp() / f"noise{suffix}").write_bytes(data)
    with pytest.raises(ja.InputError, match="noise"):
        read(path)


@pytest.mark.filterwarnings("error")
def test_written_numbers_read_back_to_the_last_digit(tmp_path):
    numbers = np.random.default_rng(1).lognormal(0, 50, 1000)
    (path := tmp_path / "numbers.csv").write_text(frame_text(pd.DataFrame({"ssb": numbers})))
    assert_array_equal(read_frame(path)["ssb"], numbers)


def test_text_stays_text_in_written_tables(tmp_path):
    frame = pd.DataFrame(
        {"run": ["=1+1", "@x", "-a", "'quoted", "007", "a,b"], "=value": np.linspace(-1, 1, 6)}
    )
    (path := tmp_path / "out.csv").write_text(text := frame_text(frame))
    assert not re.search(r"(^|,)[=@]|^-", text, re.MULTILINE)
    pd.testing.assert_frame_equal(read_frame(path), frame, check_dtype=False)


@pytest.mark.parametrize("word", ["Total", "TOTAL:", "Итого", "合計"])
def test_a_total_row_is_skipped_with_a_note(tmp_path, word):
    path = tmp_path / "table.csv"
    path.write_text(f"{CLEAN}{word},1253.75,20,14000.75\n")
    assert_is_the_table(table := read(path))
    assert "line 4" in table.notes[0]


@pytest.mark.parametrize(
    ("year", "age"),
    [("Año", "Edad"), ("ANNÉE", "Âge"), ("År", "Alder"), ("Год", "Возраст"), ("年", "年齢")],
)
def test_headers_in_other_languages(tmp_path, year, age):
    path = tmp_path / "table.csv"
    for text in (FORMS["long"], CLEAN, FORMS["years across"]):
        path.write_text(text.replace("year", year).replace("age", age))
        assert_is_the_table(read(path))


def test_a_formatted_cell_in_a_workbooks_far_corner_is_nothing(tmp_path):
    book = openpyxl.Workbook()
    for row in (["year", 1, 2, 3], [2001, 1250.5, 20, 0], [2002, 3.25, None, 14000.75]):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.00"
    book.save(tmp_path / "table.xlsx")
    assert_is_the_table(read(tmp_path / "table.xlsx"))


def test_a_table_past_the_limit_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxassess.tables.grid._split", None)
    (tmp_path / "table.csv").write_text("year,catch\n" + "2001,1\n" * 300_000)
    with pytest.raises(ja.InputError, match="300,001 rows is past the limit of 200,000"):
        read(tmp_path / "table.csv")


LENGTHS = {
    "wide": "year,sex,20,22.5\n2001,female,1,2\n2001,male,3,4\n2002,female,5,6\n",
    "labelled": "Año;Sexo;20-22,5 cm;22,5+\n2002;F;5;6\n2001;M;3;4\n2001;F;1;2\nTotal;;9;12\n",
    "long": "length,year,sex,count\n20,2001,1,1\n22.5,2001,1,2\n20,2001,2,3\n22.5,2001,2,4\n"
    "22.5,2002,1,6\n20,2002,1,5\n",
}


@pytest.mark.parametrize("form", LENGTHS)
def test_lengths_by_sex_in_every_form(tmp_path, form):
    path = tmp_path / "table.csv"
    path.write_text(LENGTHS[form])
    for _ in range(2):  # as it was given, and as we write it
        table = read_table({"file": path}, "count", {"folder": tmp_path}, "lengths")
        assert (table.sexes, table.lengths) == (("female", "male"), (20, 22.5))
        assert_array_equal(table.values, [[1, 2, 3, 4], [5, 6, np.nan, np.nan]])
        path.write_text(table_text(table, "count"))
