"""Every number in a meter's file is used, known to be something else, or the reason for a refusal."""

import numpy as np
import pandas as pd
import pytest

import dfenv

TIME = pd.date_range("2023-05-13", periods=4 * 96, freq="15min", name="time")
RANDOM = np.random.default_rng(0)
LOAD = pd.Series(RANDOM.gamma(3, 0.25, len(TIME)).round(2), TIME)
SUN = np.maximum(np.sin((TIME.hour + TIME.minute / 60 - 6) * np.pi / 12), 0)
PV = pd.Series(4 * SUN * RANDOM.uniform(0.5, 1, len(TIME)), TIME).round(2)
IMPORT, EXPORT = (LOAD - PV).clip(lower=0), (PV - LOAD).clip(lower=0)
PHASES = [LOAD * share for share in RANDOM.dirichlet([3, 3, 3], len(TIME)).T]


@pytest.fixture
def read(tmp_path):
    def read(*blocks, name="meter.csv", title="", **options):
        text = "\n".join(
            pd.DataFrame(block).to_csv(index=pd.DataFrame(block).index.name is not None) for block in blocks
        )
        (tmp_path / name).write_text(title + text, encoding="utf-8")
        return dfenv.read_data(tmp_path / name, **options)

    return read


LOADS = {
    "a register beside its intervals": {"Zork kWh": 900 + LOAD.cumsum() / 4, "Blip kWh": LOAD / 4},
    "a register with the same role": {"Usage total kWh": 900 + LOAD.cumsum() / 4, "Usage kWh": LOAD / 4},
    "hours beside quarter hours": {"Usage kWh": LOAD.resample("h").mean(), "Usage 2 kWh": LOAD / 4},
    "phases as letters": {f"Energy kW ({letter})": each for letter, each in zip("ABC", PHASES, strict=True)},
    "phases and their sum": dict(zip(["Zo kW", "Qu kW", "Xy kW", "Vy kW"], [*PHASES, LOAD], strict=True)),
    "codes, volts and costs": {"Load kW": LOAD, "Zo": 230 + PV, "Qu": 0.3 * LOAD, "Xy": 1 + (PV > 1)},
    "an identifier given once": {"Meter ID": pd.Series("AT1", TIME[:1]), "Load kW": LOAD},
    "a load called House": {"House": LOAD, "Unit": "kW"},
}


@pytest.mark.parametrize("kind", LOADS)
def test_the_load_counts_once(read, kind):
    np.testing.assert_allclose(read(LOADS[kind])["load_kw"], LOAD)


@pytest.mark.parametrize(
    "names",
    [
        ("Energija A+", "Energija A-"),
        ("+A", "-A"),
        ("1-1:1.29.0", "1-1:2.29.0"),
        ("Wert 1-0:1.8.0*255", "Wert 1-0:2.8.0*255"),
        ("AE kWh", "AS kWh"),
        ("Consumption", "Production"),
        ("Zork", "Returned"),
    ],
)
def test_import_and_export_by_their_codes_and_values(read, names):
    table = read(dict(zip(names, (IMPORT / 4, EXPORT / 4), strict=True)) | {"R+": LOAD}, unit="kWh")
    np.testing.assert_allclose(table["net_kw"], LOAD - PV, atol=1e-9)


@pytest.mark.parametrize("codes", [("1.8.0", "2.8.0", "3.8.0"), ("1-1:1.29.0", "1-1:2.29.0", "1-1:5.29.0")])
def test_obis_codes_as_rows(read, codes):
    rows = pd.concat(
        pd.DataFrame({"Code": c, "kW": v}) for c, v in zip(codes, (IMPORT, EXPORT, PV), strict=True)
    )
    np.testing.assert_allclose(read(rows.sort_index())["net_kw"], LOAD - PV, atol=1e-9)


def test_a_flag_minds_the_sign_in_a_name(read):
    table = read({"Z+ kW": EXPORT, "Z- kW": IMPORT}, import_column="Z-", export_column="Z+")
    np.testing.assert_allclose(table["net_kw"], LOAD - PV, atol=1e-9)


@pytest.mark.parametrize("days", [1, 4])
def test_totals_with_their_own_length_are_left_out(read, days):
    def rows(values, length):
        return pd.DataFrame({"To": values.index + length, "kWh": values})

    totals = rows((LOAD / 4).resample(f"{days}D").sum().round(), pd.Timedelta(days=days))
    table = read(pd.concat([rows(LOAD / 4, pd.Timedelta(minutes=15)), totals]).rename_axis("From"))
    np.testing.assert_allclose(table["load_kw"], LOAD)
    assert f"left out {4 // days} rows of totals" in " ".join(table.attrs["notes"])


def test_stacked_blocks_keep_their_own_headers(read):
    np.testing.assert_allclose(read({"Load kW": LOAD[:192]}, {"Load W": 1000 * LOAD[192:]})["load_kw"], LOAD)
    table = read({"Usage kW": -EXPORT}, {"Usage kW": IMPORT}, {"Usage kW": LOAD - PV})
    np.testing.assert_allclose(table["net_kw"], LOAD - PV, atol=1e-9)


def test_blocks_side_by_side_keep_their_own_times(read):
    hourly_pv = PV.resample("h").mean()
    table = read(pd.concat([hourly_pv.reset_index(name="PV kW"), LOAD.reset_index(name="Load kW")], axis=1))
    np.testing.assert_allclose(table, np.transpose([LOAD, hourly_pv.repeat(4)]))


@pytest.mark.parametrize("title", ["", "Data export\nExported on,2024-01-15\n\n"])
def test_the_word_export_does_not_make_a_lone_column_an_export(read, title):
    np.testing.assert_allclose(read({"kW": LOAD}, name="export.csv", title=title)["load_kw"], LOAD)


def test_a_unit_is_asked_for_only_where_it_matters(read):
    hourly = LOAD.resample("h").mean()
    np.testing.assert_allclose(read({"Load": hourly})["load_kw"], hourly)
    with pytest.raises(dfenv.InputError, match="--unit kW or --unit kWh"):
        read({"Load": LOAD})
    np.testing.assert_allclose(read({"Load": 1000 * LOAD, "PV kW": PV}, unit="W"), np.transpose([LOAD, PV]))


REFUSALS = {
    "a second column of energy": ({"Usage kW": LOAD, "Zork kW": PHASES[0]}, 'what "Zork kW" measures'),
    "an export without a name": (
        {"Usage kW": IMPORT, "Zork": EXPORT},
        '"Usage kW": kW, 39.6625 kWh in all, first 0.72 0.96 0.47; by its name, the load\n  "Zork": no unit',
    ),
    "a lone column that follows the sun": ({"Zork kW": PV}, "highest around 12:00"),
    "days, before the column": ({"Zo": LOAD.resample("D").sum(), "Qu": PV.resample("D").sum()}, "hourly"),
    "an export by the day": ({"Import kWh": IMPORT / 4, "Export kWh": EXPORT.resample("D").sum()}, "hourly"),
    "gas": ({"Usage": LOAD, "Unit": "m3"}, "gas"),
    "a short second register": (
        pd.concat(
            pd.DataFrame({"code": code, "kWh": 900 + each.cumsum()})
            for code, each in (("ellm", LOAD), ("eltm", PHASES[0][40:52]))
        ),
        'the column "code"',
    ),
}


@pytest.mark.parametrize("kind", REFUSALS)
def test_a_refusal_names_its_cause(read, kind):
    with pytest.raises(dfenv.InputError, match=REFUSALS[kind][1]):
        read(REFUSALS[kind][0])
