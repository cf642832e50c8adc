"""Whether a file's load agrees with its grid meter."""

import pandas as pd

from dfenv.data.reading.context import Context

LEAST_SHARE = 0.75
"""Of what the site takes in. A battery's losses explain a load that is somewhat lower, but no more."""
STANDBY_KW = 0.3


def check_balance(table: pd.DataFrame, columns: dict[str, str], context: Context) -> None:
    """Refuse a load that is only a part of the site's, such as the sum of some submeters."""
    if context.options.load_column or not {"load_kw", "import_kw", "pv_kw"} <= set(table):
        return
    known = table.filter(["load_kw", "import_kw", "export_kw", "pv_kw"]).dropna()
    # A surplus may go into a battery.
    known = known[(known["pv_kw"] <= known["load_kw"]) | (known["import_kw"] > STANDBY_KW)]
    # With no export to subtract, only the import is sure to have been used.
    taken_kw = known["import_kw"] + (known["pv_kw"] - known["export_kw"] if "export_kw" in known else 0)
    load_kw = known["load_kw"]
    # A battery takes power too, but not for most of the time.
    mostly = (taken_kw - load_kw > (0.05 * taken_kw).clip(lower=STANDBY_KW)).mean() > 0.6
    if mostly or 0 < load_kw.mean() < LEAST_SHARE * taken_kw.mean():
        roles = ("import", "export") if "export_kw" in known else ("net",)
        grid = " ".join(context.flag(f"{role}_column", "NAME") for role in roles)
        raise context.error(
            f"the load, {columns['load_kw']}, is less than the site takes from the grid and the PV, so it "
            f"may be only a part. To use the grid meter, pass {grid}. To use that load all the same, pass "
            f"{context.flag('load_column', 'NAME')}."
        )
