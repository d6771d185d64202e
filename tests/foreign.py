"""One small made-up stock, written in each of the formats that can be imported."""

import numpy as np

from tests.oracle import Stock, logistic

STOCK = Stock(ages=np.arange(0, 7), a50s=(2.0,))
YEARS = range(2001, 2013)
HISTORY = STOCK.run(np.linspace(0.1, 0.5, len(YEARS)))
CAUGHT, CATCH = HISTORY.caught[:-1, 0].round(3), HISTORY.catch[:-1, 0].round(3)
SEEN = STOCK.surveyed(HISTORY, logistic(STOCK.ages, 1.0, 0.5), 0.5)[:-1].round(3)
WEIGHT, MATURITY = STOCK.weight.round(5), STOCK.maturity.round(5)


def lines(*rows):
    return "".join(
        (row if isinstance(row, str) else " ".join(f"{v:.10g}" for v in np.atleast_1d(row))) + "\n"
        for row in rows
    )


def each_year(row):
    return [row] * len(YEARS)


def ices():
    def file(layout, *rows):
        return lines("A title", "1 2", (2001, 2012), (0, 6), layout, *rows)

    caught = CAUGHT.copy()
    caught[4] = -1
    survey = [np.append(2, 2 * row[1:5]) for row in SEEN]
    survey[3][2] = -1
    spawners = [(1, ssb) for ssb in HISTORY.ssb[:-1].round(2)]
    return {
        "cn.dat": file(1, *caught).replace("\n", "\t\r\n"),
        "cw.dat": file(1, *each_year(WEIGHT)),
        "sw.dat": file(2, WEIGHT),
        "nm.dat": file(3, 0.2),
        "mo.dat": file(2, MATURITY),
        "pf.dat": file(5, *each_year(0.1)),
        "pm.dat": file(3, 0.3),
        "survey.dat": lines(
            "Surveys",
            102,
            "Summer trawl",
            (2001, 2012),
            "1 1 0.4 0.6",
            (1, 4),
            *survey,
            "Eggs",
            (2001, 2012),
            "1 1 0 0",
            (-1, -1),
            *spawners,
        ),
    }


def asap():
    def selectivity(a50):
        return [*[(1, -1, 0, 1)] * 7, (a50, 1, 0, 1), (0.6, -1, 0, 1), *[(0, 0, 0, 0)] * 4]

    index = [(year, row.sum(), 0.2, *row, 50) for year, row in zip(YEARS, SEEN, strict=True)]
    index[2] = (2003, *[-999] * 10)
    text = lines(
        "# sizes", 12, 2001, 7, 1, 1, 1,
        "# biology", *each_year([0.2] * 7), 0, 0, *each_year(MATURITY),
        1, *each_year(WEIGHT), *[1] * 6,
        "# fleet", *each_year(1), 2, *selectivity(3), 1, 7, (3, 5), 1, 0, 0,
        *np.column_stack([CAUGHT, CATCH]), *each_year([0] * 8), *each_year([0] * 7),
        "# index", 2, 2, 1, 7, -1, 2, 1, 7, 1, 1, *selectivity(2), *index,
        "# phases", 1, 1, 1, 1, 1, -1, 1, 2, *each_year(0.5), 1, 1, 0,
        *each_year(0.05), *each_year(0), *each_year(100), *each_year(0),
        0, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1,
        "# guesses", 1, [100] * 7, 0.1, 1, 1, 1000, 0.7, 5, 0,
        "# projection", 0, 1, 2013, (2013, -1, 3, -99, 0), *[0] * 9, -23456,
        "#$Trawlers", "#$Summer",
    )  # fmt: skip
    return {"stock.dat": text}


def ss3(areas=1, empirical=1):
    def parameter(value, phase=-1, prior=(0, 0, 0)):
        return (-99, 99, value, *prior, phase, *[0] * 7)

    def ages(fleet, rows):
        return [
            (year, 7, fleet, 0, 0, 1, -1, -1, 100, *row)
            for year, row in zip(YEARS, rows, strict=True)
        ]

    index = [
        (year, 7, 2 if year != 2003 else -2, row.sum(), 0.2)
        for year, row in zip(YEARS, SEEN, strict=True)
    ]
    data = lines(
        2001, 2012, 1, 12, 2, 1, 1, 6, areas, 2, "1 -1 1 1 0 Trawlers", "3 1 1 2 0 Summer",
        (-999, 1, 1, 0, 0.01),
        *[(year, 1, 1, catch, 0.01) for year, catch in zip(YEARS, CATCH, strict=True)],
        (-9999, 0, 0, 0, 0), (1, 1, 0, 0), (2, 0, 0, 0), *index, (-9999, 0, 0, 0, 0),
        0, 0, 2, 1, 1, 110, 0,
        7, range(7), 1, [-1] * 7, [0.001] * 7, *[(-1, 0.001, 0, 0, 0, 0, 1)] * 2, 1,
        *ages(1, CAUGHT), *ages(2, SEEN), [-9999] + [0] * 15,
        0, 0, 0, 0, 0, 0, 999,
    )  # fmt: skip
    growth = (13.9292, 100, 0.3, 0.01, 0.01, 1e-6, 3, 2.5, -2, 1, 0, 1, 0.5)  # the oracle's, in cm
    control = lines(
        empirical, 1, 1, 4, 1, 1, 0, (1, 1, 1, 0), 0, 1, [1] * 5,
        0, 1, 0, 999, -998, 0, 0, 0, 2, 1, 1, 0, 1,
        parameter(0.2), *map(parameter, growth), [0] * 10,
        3, 0, 0, parameter(7, 1), parameter(0.6), parameter(0.4), parameter(0), parameter(0),
        2, 2002, 2012, 2, 0,
        0.2, -2001, 3, 3, 4, (2, 1, 0, 0, 0, 1), [-9999] + [0] * 5, parameter(0),
        *[(0, 0, 0, 0)] * 2, *[(12, 0, 0, 0)] * 2,
        parameter(2, 2), parameter(1.77, 2), parameter(1), parameter(0.5 * np.log(19)),
        0, 0, (5, 1, 0.5), (-9999, 0, 0), 1, 1, [-9999] + [0] * 4, 0, 999,
    )  # fmt: skip
    weights = [
        (-2001, 1, 1, 1, 1, fleet, *(WEIGHT * (MATURITY if fleet == -2 else 1)))
        for fleet in range(-2, 3)
    ]
    return {
        "starter.ss": "#V3.30\ndata.ss\ncontrol.ss\n",
        "data.ss": data,
        "control.ss": control,
        "wtatage.ss": lines(6, *weights, [-9999] + [0] * 12),
    }


FORMATS = {"ices": ices, "asap": asap, "ss3": ss3}


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())
    return folder
