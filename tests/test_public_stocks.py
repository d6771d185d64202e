"""Real stocks in other programs' formats. docs/validation.md names their sources."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from benchmarks import ices_advice, li2021, sam_score, sam_stocks, ss3_stocks
from benchmarks.public_stocks import STOCKS, Stock, difference, imported, public_folder
from jaxassess.model.assessment import settings_of
from tests.unoptimised import one_off

ROOT = public_folder()
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        ROOT is None, reason="set JAXASSESS_PUBLIC_DATA to the folder of real stocks"
    ),
]
LIMITS = dict.fromkeys(("asap3/gom_cod", "asap3/icelandic_herring", "asap3/gb_haddock"), 0.05)
LIMITS["asap3/american_plaice"] = 0.02
LIMITS |= dict.fromkeys(
    ("ices/gom_cod", "ices/icelandic_herring", "ices/north_sea_herring"),
    0.15,
)


@pytest.mark.parametrize("stock", STOCKS, ids=lambda stock: f"{stock.kind} {stock.folder}")
@one_off
def test_imports_and_converges_with_no_edits(stock):
    fit = ja.fit(imported(ROOT, stock))
    assert fit.converged, fit.warnings
    assert stock.folder not in LIMITS or difference(ROOT, stock, fit) < LIMITS[stock.folder]


@pytest.mark.parametrize("name", sam_stocks.OBJECTIVES)
@one_off
def test_sams_configuration_gives_sams_fit(name):
    fit = ja.fit(sam_stocks.configured(ROOT, name))
    assert fit.converged, fit.warnings
    assert fit.objective == pytest.approx(sam_stocks.OBJECTIVES[name], abs=1e-4)
    estimates, errors = sam_stocks.differences(ROOT, name, fit)
    assert estimates < 0.001
    assert errors < 0.02
    if name == "north_sea_cod":
        rho = ja.retrospective(fit, peels=5, progress=False).summary["mohns_rho"]
        for each, theirs in sam_stocks.COD_RHO.items():
            assert rho[each] == pytest.approx(theirs, abs=0.002), each


@pytest.mark.parametrize("name", sam_score.STOCKS)
@one_off
def test_an_agencys_sam_assessment_is_reproduced(name):
    folder = ROOT / "production/sam" / name
    fit = ja.fit(sam_score.from_plain_files(folder))
    assert fit.converged, fit.warnings
    assert sam_score.differences(folder, fit) == pytest.approx((0, 0), abs=1e-3)


@pytest.mark.parametrize("name", ss3_stocks.MODELS)
@one_off
def test_at_stock_synthesis_estimates_the_stock_is_the_same(name):
    run = ss3_stocks.fitted(ROOT, name, at_estimates=True)
    assert ss3_stocks.largest_gap(ROOT, name, run) < 0.001
    if name in ("simple", "simple_with_discard"):
        msy = ss3_stocks.theirs(ROOT, name, "Dead_Catch_MSY")
        assert run.estimates["msy"].value == pytest.approx(msy, rel=0.001)
        for kind, ours in ss3_stocks.likelihoods(run).items():
            assert ours == pytest.approx(ss3_stocks.theirs(ROOT, name, kind), abs=0.1), kind


@pytest.mark.parametrize("name", ss3_stocks.MODELS[:-1])  # sablefish takes minutes
@one_off
def test_fitted_with_no_edits_the_stock_is_stock_synthesis(name):
    fit = ss3_stocks.fitted(ROOT, name, at_estimates=False)
    assert fit.converged, fit.warnings
    assert ss3_stocks.largest_gap(ROOT, name, fit) < 0.02


@one_off
def test_north_sea_cods_forecast_is_sams():
    found = ices_advice.cod_forecast(ja.fit(sam_stocks.configured(ROOT, "north_sea_cod")))
    for name, theirs in ices_advice.SAM_FORECAST.items():
        assert_allclose(found[name][:, 0], np.array(theirs)[:, 0], rtol=0.02)
        assert_allclose(found[name], theirs, rtol=0.05)


def test_saithes_reference_points_are_eqsims():
    found, theirs = ices_advice.saithe(ROOT), ices_advice.EQSIM
    for name in ("F05", "F50"):
        assert found[name] == pytest.approx(theirs[name], rel=0.05)
    assert found["Fmsy"] == pytest.approx(theirs["Fmsy"], abs=ices_advice.SAITHE_GRID[1])


@pytest.mark.parametrize("name", ["gom_cod", "icelandic_herring"])
def test_ices_and_asap_forms_read_to_the_same_data(name):
    ices, asap = (
        settings_of(imported(ROOT, Stock(kind, f"{folder}/{name}")))
        for kind, folder in (("ices", "ices"), ("asap", "asap3"))
    )
    first, second = (next(iter(each.fleets.values())) for each in (ices, asap))
    assert (
        ices.years == asap.years
        and ices.biology.natural_mortality.__class__ is asap.biology.natural_mortality.__class__
    )
    caught = np.nan_to_num(first.catch.values)
    landed = np.sum(caught * first.weight.values[: len(caught)], axis=1)
    assert_allclose(landed, second.catch.values[:, 0], rtol=1e-5)
    assert_allclose(caught, second.ages.file.values, rtol=1e-5)
    assert_allclose(ices.biology.maturity.values, asap.biology.maturity.values)
    assert_allclose(ices.biology.weight.values, asap.biology.spawning_weight.values)
    for by_age, total in zip(ices.surveys.values(), asap.surveys.values(), strict=True):
        totals = np.nansum(by_age.index.values, axis=1)
        assert tuple(np.array(by_age.index.years)[totals > 0]) == total.index.years
        assert_allclose(totals[totals > 0], total.index.values[:, 0], rtol=1e-5)


def test_li_et_al_2021_errors_are_within_a_tenth_of_asaps():
    errors, converged = li2021.errors(ROOT)
    assert converged == 100
    for name in ("ssb", "recruits", "f", "msy"):
        assert errors.loc["jaxassess", name] <= 1.1 * errors.loc["ASAP", name]


def test_winter_flounder_is_advised_at_the_proxy_from_import_to_report(cli, tmp_path):
    assert (
        cli("import", "asap", ROOT / "asap3/gb_winter_flounder", "--out", tmp_path / "in")[0] == 0
    )
    assert cli("run", tmp_path / "in", "--out", tmp_path / "out")[0] == 0
    advice = ja.load_results(tmp_path / "out").advice
    points = advice.reference_points.set_index(["point", "quantity"])["median"]
    assert points["spr", "spr"] == pytest.approx(0.4)
    assert advice.summary["target_f"]["median"] == pytest.approx(points["spr", "f"])
    assert "because steepness is fixed at 1" in (tmp_path / "out" / "report.html").read_text()
