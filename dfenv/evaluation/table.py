"""The table that `benchmark` returns."""

import pandas as pd

_HEADLINE = ("scenario", "agent", "objective_per_day", "total_cost_per_day", "score")


class Leaderboard(pd.DataFrame):
    """A DataFrame that prints its headline columns. All that is made from it is a plain one."""

    def __repr__(self) -> str:
        shown = [name for name in _HEADLINE if name in self]
        if "total_cost_per_day" not in shown or "objective_per_day" not in shown:
            return str(super().__repr__())
        if self["objective_per_day"].equals(self["total_cost_per_day"]):
            shown.remove("objective_per_day")
        if "scenario" in shown and self["scenario"].nunique() == 1:
            shown.remove("scenario")
        lines = [self[shown].to_string(float_format="{:.3f}".format)]
        lines.append(f"[{self.shape[1] - len(shown)} more columns: see .columns]")
        return "\n".join([*lines, *(self["error"].dropna() if "error" in self else ())])
