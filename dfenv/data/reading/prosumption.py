"""From a meter's columns, whatever their signs, to load or net power beside PV."""

import pandas as pd

from dfenv.data.reading.context import Context


def as_prosumption(
    table: pd.DataFrame, totals: dict[str, float], columns: dict[str, str], context: Context
) -> pd.DataFrame:
    """Settle the signs, and keep the load, or else the net power, beside the PV. The dictionaries follow."""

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

    if (
        "load_kw" in table
        and "export_kw" in table
        and "import_kw" not in table
        and not context.options.load_column
    ):
        exporting = table["export_kw"] > 0.5 * table["export_kw"].max()
        if "pv_kw" not in table or table["load_kw"][exporting].median() < 0.02 * table["load_kw"].mean():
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
        else:
            context.note("there is no export, so the import is taken as the load.")
            rename("import", "load")
    if "load_kw" not in table and "net_kw" not in table:
        context.note(
            "it holds no load, only "
            f"{' and '.join(name.removesuffix('_kw') for name in table if name.endswith('_kw'))}. A run "
            "needs the load or the import too."
        )
        return table
    return table.drop(
        columns=["import_kw", "export_kw", *(["net_kw"] if "load_kw" in table else [])], errors="ignore"
    )
