import html
import os
import re
import shutil
import subprocess

import pytest
from matplotlib.figure import Figure

import jaxassess as ja
from jaxassess.model.assessment import definition_of
from tests import stocks

NAME, FLEET, SURVEY = "<script>document.title='x'</script> & $\\bad{$", "=1+1 <b>$x^$", "_a/b & $c$"
MEASURE = """<iframe src="report.html" style="border:0" width="{width}" height="800" onload="
const page = this.contentDocument, images = [...page.images];
document.body.innerText = [
  'overflow', page.documentElement.scrollWidth > page.documentElement.clientWidth,
  'broken', images.filter(image => !image.naturalWidth).length, 'images', images.length,
  'scripts', page.scripts.length,
  'cards', page.querySelector('.cards').getBoundingClientRect().bottom < 800,
  'title', page.querySelector('h1').textContent].join(' ')"></iframe>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    model, folder = ja.load("namibian_hake"), tmp_path_factory.mktemp("report")
    survey = definition_of(model).given["surveys"]["cpue"] | {
        "selectivity": {"form": "fleet", "name": FLEET}
    }
    changes = {
        "name": NAME,
        "units.biomass": "$t<",
        "fleets": {FLEET: definition_of(model).given["fleets"]["trawl"]},
        "surveys": {SURVEY: survey},
    }
    posterior = ja.sample(model.replace(changes), progress=False)
    found = ja.diagnose(
        posterior,
        peels=2,
        jitters=2,
        profile_points=3,
        runs={FLEET: {"priors.kappa.sd": 0.5}},
        progress=False,
    )
    ja.save_results(folder, posterior, found, report=ja.report_html(posterior, found))
    return folder


def test_users_text_stays_text_and_nothing_is_fetched(folder):
    page = (folder / "report.html").read_text()
    assert "<script" not in page and "<b>$x" not in page and NAME in html.unescape(page)
    assert all(
        address.startswith(("data:", "#"))
        for address in re.findall(r'(?:src|href)="([^"]*)"', page)
    )
    assert "\n'=1+1" in (folder / "diagnostics" / "comparison.csv").read_text()
    assert not any(
        re.search(r'(^|,)"?=', path.read_text(), re.MULTILINE) for path in folder.rglob("*.csv")
    )
    assert ja.load_results(folder).diagnostics.tables["comparison"]["run"][1] == FLEET


@pytest.mark.parametrize("width", [1280, 375])
def test_in_a_browser(folder, tmp_path, width, monkeypatch):
    monkeypatch.delenv("LD_PRELOAD", raising=False)  # Chromium brings its own allocator
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    (folder / "frame.html").write_text(MEASURE.format(width=width))
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run "
        "--disable-background-networking --disable-component-update --disable-sync "
        "--allow-file-access-from-files --dump-dom"
    )
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        browser,
        *flags.split(),
        *as_root,
        f"--user-data-dir={tmp_path}",
        (folder / "frame.html").as_uri(),
    ]
    seen = html.unescape(
        subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    )
    assert re.search(r"overflow false broken 0 images \d\d scripts 0 cards true", seen), seen
    assert f"title {NAME}" in seen


def test_a_fit_that_failed_says_so_first():
    page = ja.report_html(ja.fit(stocks.true_model().replace({"leading.r0": 300})))
    assert (
        page.index("not safe to use") < page.index("Catch not taken") < page.index("Advised catch")
    )


def test_a_plot_returns_its_axis_and_draws_the_results(hake):
    ax = Figure().subplots()
    assert ja.plots.series(ax, hake, "ssb") is ax
    assert ax.lines[0].get_ydata().tolist() == hake.timeseries["ssb"].tolist()
    assert ax.get_ylabel() == "Spawning biomass (million t)"


def test_the_equilibrium_curves_are_labelled_as_phrases(hake):
    advice = ja.advise(hake)
    labels = [
        ja.plots.yield_curve(Figure().subplots(), advice, name).get_ylabel()
        for name in ("ssb", "spr")
    ]
    assert labels == ["Equilibrium spawning biomass (million t)", "Equilibrium SPR"]


def test_a_fits_yield_band_does_not_flare_near_collapse(hake):
    advice = ja.advise(hake)
    points, curve = (
        advice.tables[name].query("quantity == 'catch'")
        for name in ("reference_points", "equilibrium")
    )
    advice.tables["equilibrium"].loc[curve.index[-3:], "upper"] = 1e9
    axis = ja.plots.yield_curve(Figure().subplots(), advice)
    edge = axis.collections[0].get_paths()[0].vertices
    assert edge[:, 1].max() == pytest.approx(points["upper"].max(), rel=0.02)
    assert edge[edge[:, 0] == edge[:, 0].max(), 1].max() <= curve["upper"].iloc[-4]
