import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.reading import containers
from tests.support import constant_table, random_table


def packed(form):
    table, buffer = random_table(days=3), io.BytesIO()
    if form == "zip":
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.csv", table.to_csv())
    elif form in ("parquet", "excel"):
        getattr(table, f"to_{form}")(buffer)
    else:
        buffer.write(
            {
                "gzip": gzip.compress(table.to_csv().encode()),
                "csv": table.to_csv().encode(),
                "utf-16": table.to_csv().encode("utf-16"),
            }[form]
        )
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"time,load_kw\n", "no rows with a date and a value"),
        (b"time,load_kw\n2023-01-01 00:00,1\n", "fewer than two rows"),
        (bytes(range(256)) * 20, "binary"),
        (b"<?xml version='1.0'?><feed/>", "XML"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or encrypted Excel"),
        *((packed(form)[:900], "cut short") for form in ("zip", "gzip", "parquet", "excel")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_gets_a_message(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(dfenv.InputError, match=f"a.csv: .*{message}"):
        dfenv.read_data(tmp_path / "a.csv")


@pytest.mark.parametrize("form", ["csv", "utf-16", "zip", "gzip", "parquet", "excel"])
def test_damage_anywhere_is_never_a_traceback(tmp_path, form, request):
    whole, random = packed(form), np.random.default_rng(list(request.node.name.encode()))
    outcomes = set()
    for attempt in range(60):
        damaged = bytearray(whole[: random.integers(len(whole))] if attempt % 2 else whole)
        for place in random.integers(len(damaged) or 1, size=attempt % 5 * bool(damaged)):
            damaged[place] = random.choice(list(b'\n",;:-09 a\xff'))
        (tmp_path / "a.csv").write_bytes(damaged)
        try:
            outcomes.add(type(dfenv.read_data(tmp_path / "a.csv")))
        except dfenv.InputError:
            outcomes.add(dfenv.InputError)
    assert outcomes <= {pd.DataFrame, dfenv.InputError}


def test_a_cut_off_last_line_is_left_out_and_reported(tmp_path):
    (tmp_path / "a.csv").write_text(constant_table(days=1).to_csv()[:-9])
    table = dfenv.read_data(tmp_path / "a.csv")
    assert len(table) == 23
    assert "cut short" in table.attrs["notes"][0]


@pytest.mark.parametrize("form", ["csv", "zip", "gzip", "excel"])
def test_past_the_size_limit_comes_a_refusal(tmp_path, monkeypatch, form):
    (tmp_path / "a").write_bytes(content := packed(form))
    monkeypatch.setattr(containers, "MOST_BYTES", len(content) + (-1 if form == "csv" else 1))
    with pytest.raises(dfenv.InputError, match=r"(is larger|unpacks to more) than the limit"):
        dfenv.read_data(tmp_path / "a")


@pytest.mark.parametrize("year", ["2121", "1021", "9021", "2012"])
def test_one_mistyped_year_is_left_out(tmp_path, year):
    (tmp_path / "a.csv").write_text(constant_table().to_csv().replace("2021-03-04 05", f"{year}-03-04 05"))
    table = dfenv.read_data(tmp_path / "a.csv")
    assert (len(table), table["load_kw"].isna().sum()) == (192, 1)
    assert f"such as {year}-03-04 05:00" in table.attrs["notes"][0]


def test_a_century_is_refused():
    early, late = constant_table(), constant_table()
    with pytest.raises(dfenv.InputError, match="the limit is 30 years"):
        dfenv.read_data([early, late.set_axis(late.index + pd.DateOffset(years=100))])
