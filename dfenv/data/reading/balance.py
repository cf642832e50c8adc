"""Whether a file's load agrees with its grid meter."""

import pandas as pd

from dfenv.data.reading.context import Context

LEAST_SHARE = 0.75
"""Of what the site takes in. A battery's losses explain a load that is somewhat lower, but no more."""
STANDBY_KW = 0.3


def check_balance(
    table: pd.DataFrame, totals: dict[str, float], columns: dict[str, str], vouched: bool, context: Context
) -> None:
    """A load that is only a part of the site's, such as a sub-meter, is refused beside PV; else left out."""
    if context.options.load_column or "load_kw" not in table or not _is_a_part(table):
        return
    doubt = f"the load, {columns['load_kw']}, is less than the site takes from the grid"
    if vouched:
        context.warn(f"{doubt}{' and the PV' * ('pv_kw' in table)}, so it may be only a part.")
        return
    keep = f"To use that load all the same, pass {context.flag('load_column', 'NAME')}."
    if "pv_kw" in table:
        roles = ("import", "export") if {"import_kw", "export_kw"} <= set(table) else ("net",)
        grid = " ".join(context.flag(f"{role}_column", "NAME") for role in roles)
        raise context.error(
            f"{doubt} and the PV, so it may be only a part. To use the grid meter, pass {grid}. {keep}"
        )
    context.warn(f"{doubt}, so it is left out as only a part. {keep}")
    del table["load_kw"], totals["load_kwh"], columns["load_kw"]


def _is_a_part(table: pd.DataFrame) -> bool:
    if (drawn := next((name for name in ("import_kw", "net_kw") if name in table), None)) is None:
        return False
    known = table.filter(["load_kw", drawn, "export_kw", "pv_kw"]).dropna()
    if "pv_kw" in known:  # a surplus may go into a battery
        known = known[(known["pv_kw"] <= known["load_kw"]) | (known[drawn] > STANDBY_KW)]
    # Short of a whole balance, only the import is sure to have been used.
    taken_kw, load_kw = known[drawn].clip(lower=0), known["load_kw"]
    if {"import_kw", "export_kw", "pv_kw"} <= set(known):
        taken_kw += known["pv_kw"] - known["export_kw"]
    # A battery takes power too, but not for most of the time.
    mostly = (taken_kw - load_kw > (0.05 * taken_kw).clip(lower=STANDBY_KW)).mean() > 0.6
    return bool(mostly or 0 < load_kw.mean() < LEAST_SHARE * taken_kw.mean())
