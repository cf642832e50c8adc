"""The table that `benchmark` returns."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dfenv.evaluation.notebook import notes_html, objective_is_cost, output_html, table_html

_HEADLINE = ("scenario", "site", "agent", "objective_per_day", "total_cost_per_day", "score")


class Leaderboard(pd.DataFrame):
    """A DataFrame that prints its headline columns. All that is made from it is a plain one."""

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Any]]) -> "Leaderboard":
        """The `notes` of each row are joined into one text. `attrs` has each note once."""
        table = cls([{**row, "notes": " ".join(row["notes"])} if "notes" in row else row for row in rows])
        table.attrs = {"notes": _distinct_notes(rows)}
        return table

    def _repr_html_(self) -> str | None:
        if "agent" not in self:
            return self.copy()._repr_html_()
        errors = self["error"].dropna().unique().tolist() if "error" in self else []
        return output_html(
            table_html(self), notes_html(errors, "Errors"), notes_html(self.attrs.get("notes", ()))
        )

    def __repr__(self) -> str:
        shown = [name for name in _HEADLINE if name in self]
        if "total_cost_per_day" not in shown or "objective_per_day" not in shown:
            return str(super().__repr__())
        if objective_is_cost(self):
            shown.remove("objective_per_day")
        if "scenario" in shown and self["scenario"].nunique() == 1:
            shown.remove("scenario")
        lines = [self[shown].to_string(float_format="{:.3f}".format)]
        lines.append(f"[{self.shape[1] - len(shown)} more columns: see .columns]")
        return "\n".join([*lines, *(self["error"].dropna() if "error" in self else ())])


def _distinct_notes(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """A note that holds only for some scenarios or sites begins with their names."""
    places: dict[str, dict[str, None]] = defaultdict(dict)
    everywhere = set()
    for row in rows:
        everywhere.add(place := "/".join(str(row[key]) for key in ("scenario", "site") if key in row))
        for note in row.get("notes", ()):
            places[note][place] = None
    return [note if set(own) == everywhere else f"{', '.join(own)}: {note}" for note, own in places.items()]
