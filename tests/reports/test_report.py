import csv
import json
import shutil
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.agents.pretrained import PRETRAINED
from dfenv.cli import app
from dfenv.reports.page import _drawn
from tests.support import random_table

HOSTILE = "<script>alert(1)</script><b>x</b>$a^$|\\"
OWN = "import dfenv\nclass Named(dfenv.Agent):\n    def __init__(self, label): pass"


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "named.py").write_text(OWN)
    for seed, name in enumerate(["<img src=x onerror=alert(2)>", *"abcde"]):
        random_table(seed).to_csv(f"{name}.csv")
    shutil.copy(PRETRAINED, "=1+1")
    agents = [f"--agent={spec}" for spec in ("perfect", "point-mpc", "=1+1", f"named.Named:label={HOSTILE}")]
    sweep = ["sweep", "--site", "*.csv", "--vary", "market.imbalance_factor=2,10", "--workers", "1"]
    for command in (["run", "--data", "<img src=x onerror=alert(2)>.csv"], sweep):
        assert CliRunner().invoke(app, [*command, *agents, "--out", command[0]]).exit_code == 0
    return tmp_path / "run", tmp_path / "sweep"


def test_exports_hold_the_results_and_names_stay_text(folders):
    run, sweep = folders
    for folder in folders:
        (folder / "report.html").unlink()
        assert CliRunner().invoke(app, ["report", str(folder)]).exit_code == 0
        assert {path.suffix for path in (folder / "exports").iterdir()} == {
            ".csv",
            ".md",
            ".tex",
            ".png",
            ".pdf",
        }
    rows = {
        row["Agent"]: row for row in csv.DictReader((run / "exports/leaderboard.csv").open(encoding="utf-8"))
    }
    metrics = json.loads((run / "results.json").read_text())["agents"]
    gap = metrics["=1+1"]["total_cost_per_day"] - metrics["perfect"]["total_cost_per_day"]
    assert float(rows["'=1+1"]["Above floor"]) == pytest.approx(gap)
    markdown, latex = (
        (sweep / f"exports/leaderboard.{suffix}").read_text(encoding="utf-8") for suffix in ("md", "tex")
    )
    assert r"&lt;b&gt;x&lt;/b&gt;\$a^\$\|\\ |" in markdown
    assert r"\$a\textasciicircum{}\$\textbar{}\textbackslash{} &" in latex
    assert "Wins" in markdown


def cut_off(page):
    page.set_viewport_size({"width": 1200, "height": 800})
    return page.evaluate(
        "[...document.querySelectorAll('.wide')].filter(e => e.scrollWidth > e.clientWidth).length"
    )


def test_the_page_draws_responds_and_stays_offline(folders, browser):
    for folder in folders:
        page, trouble = browser.new_page(), []
        page.on("console", lambda message, log=trouble: message.type == "error" and log.append(message.text))
        page.on(
            "request",
            lambda request, log=trouble: (
                request.url.startswith(("file:", "data:")) or log.append(request.url)
            ),
        )
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what, log=trouble: log.append(what))
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("#timeline path.js-line")
        assert page.locator("#trade-off .point").count() == 4
        drawn = page.locator("#timeline path.js-line").nth(1).get_attribute("d")
        page.locator("#board td", has_text="named.Named").click()
        assert page.locator("#timeline-title").text_content() == f"Timeline: named.Named:label={HOSTILE}"
        assert page.locator("#timeline path.js-line").nth(1).get_attribute("d") != drawn
        assert "<img src=x" in page.locator("#provenance").text_content()
        assert page.locator("#imbalance image").count() == 1
        assert page.locator("body img, body b").count() == 0
        if folder.name == "sweep":
            board = page.locator("#board").text_content()
            page.select_option("#variant", index=1)
            assert page.locator("#board").text_content() != board
            assert page.locator("#board-title").text_content().endswith("factor = 10")
            assert page.locator("#terms").text_content().endswith("α = 10.")
            assert page.locator("#timeline-section").is_hidden()
            assert [
                page.locator(f"#{part} .scatterlayer .point").count() for part in ("curves", "sites")
            ] == [8, 24]
            page.select_option("#site", "a")
            runs = pd.read_parquet(folder / "results.parquet").query(
                "site == 'a' and `market.imbalance_factor` == 10"
            )
            assert (
                page.locator("#site-board td").last.text_content() == f"{runs['objective_per_day'].max():.2f}"
            )
        assert cut_off(page) == 0
        assert trouble == []


def test_a_backtests_page_draws_its_three_charts(tmp_path, browser):
    random_table(days=60).to_csv(data := tmp_path / "site.csv")
    assert CliRunner().invoke(app, ["forecast", "--data", str(data), "--out", str(tmp_path)]).exit_code == 0
    page, trouble = browser.new_page(), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.goto((tmp_path / "report.html").as_uri())
    page.locator("#board td", has_text="knn").click()
    assert page.locator("#fan-title").text_content().endswith("knn")
    counts = [
        page.locator(part).count()
        for part in ("#fan .scatterlayer .js-fill", "#calibration .scatterlayer .js-line", "#value .point")
    ]
    assert (counts, trouble, cut_off(page)) == ([2, 5, 4], [], 0)


def test_a_year_of_fine_steps_is_drawn_in_hourly_means():
    time = pd.date_range("2021-01-01", periods=365 * 288, freq="5min")
    assert _drawn(pd.DataFrame({"kw": time.minute}, time))["kw"].tolist() == [27.5] * 8760
    assert len(_drawn(pd.DataFrame({"kw": 1.0}, time[:2016]))) == 2016


def test_a_folder_without_results_gets_a_message(tmp_path):
    with pytest.raises(dfenv.InputError, match="holds no results"):
        dfenv.report(tmp_path)
    (tmp_path / "results.parquet").write_text("PAR1")
    with pytest.raises(dfenv.InputError, match="damaged"):
        dfenv.report(tmp_path)
