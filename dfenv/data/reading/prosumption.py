"""From a meter's columns, whatever their signs, to load or net power beside PV."""

import pandas as pd

from dfenv.data.reading.balance import check_balance
from dfenv.data.reading.context import Context
from dfenv.data.reading.traces import mean_day, rests_while


def as_prosumption(
    table: pd.DataFrame,
    totals: dict[str, float],
    columns: dict[str, str],
    vouched: set[str],
    context: Context,
) -> pd.DataFrame:
    """Settle the signs, and keep the load, or else the net power, beside the PV. The dictionaries follow.

    The `vouched` columns have dfenv's own names, so their values do not change their roles.
    """

    def rename(old: str, new: str) -> None:
        table[f"{new}_kw"], totals[f"{new}_kwh"] = table.pop(f"{old}_kw"), totals.pop(f"{old}_kwh")
        columns[f"{new}_kw"] = columns.pop(f"{old}_kw")

    for role in ("load", "pv", "import", "export", "net"):
        if (values := table.get(f"{role}_kw")) is None:
            continue
        night = values[values.index.hour < 4]
        backwards = values.sum() < 0 and (role != "load" or (values > 0).mean() < 0.02)
        if role == "net":
            # At night a site imports. In UTC the night is not known, but the file's clock is then the site's.
            sign = context.options.net_sign
            backwards = (
                sign == "export" if sign else (night < 0).mean() > 0.8 and str(table.index.tz) != "UTC"
            )
        if backwards:
            table[f"{role}_kw"], totals[f"{role}_kwh"] = 0.0 - values, -totals[f"{role}_kwh"]
            fix = f" To change: {context.flag('net_sign', 'import')}." if role == "net" else ""
            context.note(
                f"{'import' if role == 'net' else role} is negative in the file, so its sign is turned.{fix}"
            )

    check_balance(table, totals, columns, "load_kw" in vouched, context)
    options = context.options
    fixed = "load_kw" in vouched or bool(options.load_column)
    if "load_kw" in table and "net_kw" not in table and _is_net(table["load_kw"]):
        doubt = "the load is negative around noon on many days, as only the net exchange with the grid is"
        if fixed:
            context.warn(f"{doubt}. If it is that, pass {context.flag('net_column', 'NAME')}.")
        else:
            context.warn(
                f"{doubt}, so it is taken as that. To change: {context.flag('load_column', 'NAME')}."
            )
            rename("load", "net")

    if (
        {"net_kw", "pv_kw"} <= set(table)
        and "load_kw" not in table
        and _ignores(table["net_kw"], table["pv_kw"])
    ):
        context.warn(
            "the net exchange does not fall when the PV rises, so it may be the load. If so, pass "
            f"{context.flag('load_column', 'NAME')}."
        )

    drawn = next((name for name in ("load_kw", "import_kw") if name in table), None)
    alone = not {"export_kw", "net_kw"} & set(table) and not {"load_kw", "import_kw"} <= set(table)
    if drawn and alone and "pv_kw" in table and rests_while(table[drawn], table["pv_kw"]):
        doubt = "nothing is drawn while the production is high, so the two seem to be a grid meter's"
        if (fixed and drawn == "load_kw") or options.pv_column or "pv_kw" in vouched:
            flags = f"{context.flag('import_column', 'NAME')} {context.flag('export_column', 'NAME')}"
            context.warn(f"{doubt}. If so, pass {flags}.")
        else:
            context.warn(
                f"{doubt}, and are taken as import and export. To change: "
                f"{context.flag('pv_column', 'NAME')}."
            )
            rename("pv", "export")

    if (
        "load_kw" in table
        and "export_kw" in table
        and "import_kw" not in table
        and (not options.load_column or options.export_column)
        and ("pv_kw" not in table or rests_while(table["load_kw"], table["export_kw"]))
    ):
        context.note("beside an export, the consumption is taken as the import from the grid.")
        rename("load", "import")
    if (
        "load_kw" in table
        and "pv_kw" not in table
        and ("net_kw" in table or {"import_kw", "export_kw"} <= set(table))
    ):
        context.note("there is no column of PV, so the exchange with the grid is taken, and not the load.")
        del table["load_kw"]
    if "load_kw" not in table and "net_kw" not in table and "import_kw" in table:
        if "export_kw" in table:
            columns["net_kw"] = "import minus export"
            table["net_kw"] = table["import_kw"] - table["export_kw"]
            totals["net_kwh"] = totals["import_kwh"] - totals["export_kwh"]
        elif "pv_kw" in table and not options.import_column:
            raise context.error(
                f"there is an import, {columns['import_kw']}, beside PV, but no export. If the PV has a "
                f"meter of its own, pass {context.flag('load_column', 'NAME')}. If the site uses its PV and "
                f"exports nothing, pass {context.flag('net_column', 'NAME')}."
            )
        else:
            context.note("there is no export, so the import is taken as the load.")
            rename("import", "load")
    if "load_kw" not in table and "net_kw" not in table:
        if getattr(context.options, "load_scale", 1):  # a plant's scenario scales the load to nothing
            context.note(
                "it holds no load, only "
                f"{' and '.join(name.removesuffix('_kw') for name in table if name.endswith('_kw'))}. A run "
                "needs the load or the import too."
            )
        return table
    return table.drop(
        columns=["import_kw", "export_kw", *(["net_kw"] if "load_kw" in table else [])], errors="ignore"
    )


def _ignores(net_kw: pd.Series, pv_kw: pd.Series) -> bool:
    """Whether it stays as high in full sun as at other times, though the PV is then larger than it."""
    sunny = net_kw[pv_kw > 2 * net_kw.abs().mean()].dropna()
    return len(sunny) > 12 and bool(net_kw.min() >= 0 and sunny.mean() > 0.5 * net_kw.mean())


def _is_net(load_kw: pd.Series) -> bool:
    """A load that is worked out from several meters may dip below zero, but neither often nor by much."""
    below = load_kw.clip(upper=0)
    if (below < 0).mean() < 0.01 or -below.sum() < 0.005 * load_kw.abs().sum():
        return False
    return mean_day(load_kw.index.hour.to_numpy(), below.to_numpy()).focus > 0.55
