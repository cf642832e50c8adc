"""A leaderboard as text: for a page, a spreadsheet, Markdown or LaTeX. Names stay text in all of them."""

import re

import pandas as pd

from dfenv.storage import as_text

QUALITY = {
    "mae_kw": "MAE",
    "rmse_kw": "RMSE",
    "nrmse": "nRMSE",
    "mape": "MAPE",
    "smape": "SMAPE",
    "r2": "R2",
    "skill": "Skill",
    "pinball_kw": "Pinball",
    "crps_kw": "CRPS",
    "coverage": "Coverage",
    "sharpness_kw": "Sharpness",
    "net_load_error": "NLE",
}
MEANINGS = {
    "MAPE": "The mean error as a share of the actual value, which prosumption near zero inflates.",
    "Skill": "The share of persistence's RMSE that is avoided.",
    "CRPS": "The error of the whole distribution, in kW, for tomorrow as forecast at the gate.",
    "Coverage": "The share of values within the central 80% interval.",
    "Sharpness": "That interval's mean width, in kW.",
    "NLE": "Houben's Net Load Error: the daily peak that errors add to peak shaving, as a share of the "
    "range.",
    "Cost/day": "The bill per day, with any overload penalty. Lower is better.",
    "CO2 kg/day": "What the imports emit, with any penalties for shortfall and overload. Lower is better.",
    "Objective/day": "The scenario's own objective. Lower is better.",
    "Band kW": "Each day's highest minus lowest exchange. Lower is better.",
    "± 95%": "Half the confidence interval of that mean, allowing for the likeness of neighbouring days. "
    "Seasons widen it.",
    "Above floor": "The distance to the agent that is given the future.",
    "Schedule": "The part of the bill paid for the committed energy.",
    "Settled": "The part for energy off the schedule, at the long and short price.",
    "Imbalance": "The price of missing the schedule, before the factor.",
    "Tracking": "The share of intervals in which the schedule was kept.",
    "Apart": "The bill per day if each home is on its own.",
    "Score": "0 is no battery, 1 is hindsight.",
    "p, days": "Paired with the best agent, day by day: the chance of so large a gap if there were none.",
    "p, sites": "The same site by site, by Wilcoxon's signed-rank test.",
    "Wins": "The sites on which it is the best, the floor aside.",
    "Within 5%": "The sites on which it is within 5% of the best.",
    "IQM score": "The mean of the middle half of its scores over sites and seeds, with a 95% interval over "
    "sites.",
}
_FORMS = {
    **dict.fromkeys(QUALITY.values(), ".3f"),
    "Coverage": ".1%",
    "Tracking": ".1%",
    "Wins": ".0f",
    "Within 5%": ".0f",
    **dict.fromkeys(("Score", "Task score", "Against the leader", "Against the baseline", "Overall"), ".3f"),
    **dict.fromkeys(("± own", "± baseline"), ".3f"),
    "IQM score": ".3f",
    "IQM low": ".3f",
    "IQM high": ".3f",
}
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "[": "{[}",
}


def as_cells(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, rounded for reading. The index comes first."""

    forms = _FORMS | ({"± 95%": _FORMS["Task score"]} if "Task score" in table else {})

    def cell(name: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        if name.startswith("p, ") and value < 0.001:
            return "< 0.001"
        return (
            ""
            if value != value
            else format(value, "z" + forms.get(name, ".3f" if name.startswith("p, ") else ".2f"))
        )

    flat = table.reset_index()
    header = list(map(str, flat.columns))
    return [
        header,
        *([cell(*pair) for pair in zip(header, row, strict=True)] for row in flat.itertuples(index=False)),
    ]


def as_csv(table: pd.DataFrame) -> str:
    flat = table.reset_index().map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    return str(flat.rename(columns=lambda name: as_text(str(name))).to_csv(index=False, lineterminator="\n"))


def as_markdown(table: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        text = re.sub(r"([\\`*_\[\]|~$])", r"\\\1", " ".join(text.split()))
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    header, *rows = ([escaped(cell) for cell in row] for row in as_cells(table))
    rule = ["---"] * table.index.nlevels + ["---:"] * table.shape[1]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs the package booktabs."""

    def escaped(text: str) -> str:
        return "".join(
            _LATEX.get(letter, f"\\{letter}" if letter in "&%$#_{}" else letter)
            for letter in " ".join(text.split())
        )

    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in as_cells(table))
    columns = "l" * table.index.nlevels + "r" * table.shape[1]
    return "\n".join(
        [
            f"\\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            header,
            r"\midrule",
            *rows,
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )


FORMATS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
