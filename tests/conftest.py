import os
import shutil
from pathlib import Path

import pytest

import dfenv
from tests.support import SiteFiles


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("DFENV_DATA"):
        pytest.skip("set DFENV_DATA to the folder of real data (see docs/development.md)")
    return Path(os.environ["DFENV_DATA"]).resolve()


@pytest.fixture
def data_folder(no_downloads, real_data, tmp_path, monkeypatch):
    """An empty folder of data and an empty cache, with the originals as the mirror."""
    monkeypatch.setenv("DFENV_DATA", str(folder := tmp_path / "data"))
    monkeypatch.setenv("DFENV_MIRROR", str(real_data / "sources"))
    monkeypatch.setattr("dfenv.tasks.task.cache_folder", lambda: tmp_path / "cache")
    return folder


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    monkeypatch.setenv("DFENV_MIRROR", os.devnull)


@pytest.fixture
def home109(real_data):
    def scenario(overrides=None, weather=False):
        files = {"data.files": real_data / "ausgrid/home109.csv"}
        if weather:
            files["data.weather"] = real_data / "ausgrid/weather.csv"
        return dfenv.load_scenario("household", {**files, **(overrides or {})})

    return scenario


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (
        chromium := shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    ):
        pytest.skip("no Chromium on the PATH")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as launched:
        yield launched


@pytest.fixture
def sites(tmp_path):
    return SiteFiles(tmp_path)
