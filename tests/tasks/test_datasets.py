import hashlib
import io
import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.datasets import fetching
from dfenv.datasets.catalogue import Original, catalogue
from dfenv.datasets.sites import CAMBRIDGE_BUILDINGS, HOMES, PV_PLANTS
from dfenv.datasets.tidying import TIDY, Tidy

EXACT = {"pvod", "heftcom-2024", "germany-2024", "germany-intraday-2021-2022", "cambridge"}
"""Their reference files have the same columns, types and numbers, to the last digit."""


def read(path):
    return (pd.read_csv if path.suffix == ".csv" else pd.read_parquet)(path)


def test_the_catalogue_has_every_source(real_data):
    sources = {}
    for listing in ("sources.json", "more.json"):
        sources |= json.loads((real_data / "sources" / listing).read_text(encoding="utf-8"))
    assert {
        name: {each.name: (each.url, each.digest) for each in own.files} for name, own in catalogue().items()
    } == {
        name: {file: (facts["url"], facts["sha256"]) for file, facts in own["files"].items()}
        for name, own in sources.items()
    }


@pytest.mark.parametrize("name", sorted(set(TIDY) - {"ausgrid", "citylearn-2022"}))
def test_the_tidy_files_equal_the_reference_ones(real_data, data_folder, name):
    done = CliRunner().invoke(app, ["datasets", "fetch", name])
    assert done.exit_code == 0
    assert catalogue()[name].credit in done.stderr
    for path in TIDY[name].files:
        made, reference = read(data_folder / path), read(real_data / path)
        if name in EXACT:
            pd.testing.assert_frame_equal(made, reference, check_exact=True)
        else:
            pd.testing.assert_frame_equal(made, reference[made.columns], rtol=0, atol=1e-9, check_dtype=False)


def test_the_plants_have_the_capacities_that_pvod_states(real_data):
    stated_kw = pd.read_csv(real_data / "sources/pvod/metadata.csv", index_col=0)["Capacity"]
    assert {plant: stated_kw[f"station{plant}"] for plant in ("01", "02", "04", "07", "08")} == PV_PLANTS


def test_every_building_of_cambridge_is_listed_in_numeric_order(real_data):
    names = [path.stem for path in (real_data / "cambridge").glob("b*.parquet")]
    assert list(CAMBRIDGE_BUILDINGS) == sorted(names, key=lambda name: int(name[1:]))


def ausgrid_years():
    """Synthetic rows in Ausgrid's layout: each home draws its number in Wh in the first half hour."""
    header = "Customer,Generator Capacity,Postcode,Consumption Category,date," + ",".join(
        f"{k // 2 % 24}:{k % 2 * 3}0" for k in range(1, 49)
    )
    for date, quality in (("1-Jul-10", ""), ("2/07/2010", ",Row Quality")):
        rows = [
            f"{home},1.5,2000,{channel},{date},{kwh}" + ",0" * 47 + "," * bool(quality)
            for home in (*map(int, HOMES), 300)
            for channel, kwh in (("GC", home / 1000), ("GG", 0.25), *[("CL", 1)] * (home == 109))
        ]
        yield "\r\n".join(["Some title,,", header + quality, *rows]).encode()


@pytest.mark.parametrize("copy", ["files", "second_copy"])
def test_ausgrid_from_files_in_its_layout(tmp_path, monkeypatch, copy):
    (mirror := tmp_path / "mirror/ausgrid").mkdir(parents=True)
    originals = []
    with zipfile.ZipFile(mirror / "all.zip", "w") as archive:
        for year, content in enumerate(ausgrid_years()):
            archive.writestr(f"../../{year}.csv", content)
            (mirror / f"{year}.csv").write_bytes(content)
            originals.append(
                Original(
                    f"{year}.csv", "", 0, hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
                )
            )
    if copy == "files":
        originals = [
            Original("all.zip", "", 0, hashlib.sha256((mirror / "all.zip").read_bytes()).hexdigest())
        ]
    monkeypatch.setitem(catalogue(), "ausgrid", catalogue()["ausgrid"]._replace(**{copy: originals}))
    monkeypatch.setenv("DFENV_MIRROR", mirror.parent.as_uri())
    monkeypatch.setenv("DFENV_DATA", str(tmp_path / "data"))
    home, total, first, *_ = map(read, fetching.fetch("ausgrid"))
    assert home.iloc[48].tolist() == ["2010-07-02 00:00:00", 2.218, 0.5]
    assert total["pv_kw"].sum() == 2 * 37 * 0.5
    np.testing.assert_allclose(first["load_kw"][::48], 0.026)
    assert not (tmp_path / "0.csv").exists()


CONTENT = b"kw\n" + b"1\n" * 100_000


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        fault = self.path.split("/")[1]
        self.send_response(404 if fault == "dead" or not self.path.endswith("/made-up/a%20b.csv") else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"cut": CONTENT[:70_000], "changed": CONTENT[::-1]}.get(fault, CONTENT))

    def log_message(self, *_):
        pass


@pytest.fixture
def served(tmp_path, monkeypatch):
    original = Original("a b.csv", "", len(CONTENT), hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setitem(
        catalogue(), "made-up", catalogue()["london"]._replace(name="made-up", files=(original,))
    )
    monkeypatch.setitem(TIDY, "made-up", Tidy(("tidy.csv",), lambda paths: map(pd.read_csv, paths.values())))
    monkeypatch.setenv("DFENV_DATA", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield lambda fault: monkeypatch.setenv(
            "DFENV_MIRROR", f"http://127.0.0.1:{server.server_port}/{fault}"
        )
        server.shutdown()


@pytest.mark.parametrize("fault", ["dead", "cut", "changed"])
def test_a_failed_download_leaves_nothing_and_says_where_to_put_a_copy(served, tmp_path, fault):
    served(fault)
    done, place = (
        CliRunner().invoke(app, ["datasets", "fetch", "made-up"]),
        tmp_path / "sources/made-up/a b.csv",
    )
    assert (done.exit_code, list(tmp_path.rglob("*.csv"))) == (2, [])
    assert f"Put a copy at {place}" in done.stderr
    place.write_bytes(CONTENT)
    assert len(read(*fetching.fetch("made-up"))) == 100_000


@pytest.mark.parametrize("answer", ["y", "n"])
def test_a_terminal_is_asked_first(served, monkeypatch, answer):
    served("sound")
    monkeypatch.setattr("sys.stdin", type("Terminal", (io.StringIO,), {"isatty": lambda self: True})(answer))
    if answer == "n":
        with pytest.raises(dfenv.InputError, match="dfenv datasets fetch made-up"):
            fetching.ensure(["made-up"])
    else:
        fetching.ensure(["made-up"])
    assert json.loads(CliRunner().invoke(app, ["datasets", "list", "--json"]).stdout)["made-up"][
        "fetched"
    ] == (answer == "y")
