"""A report's tables and figures as files of their own."""

from pathlib import Path
from typing import Any

import pandas as pd

from dfenv.reports import tables
from dfenv.reports.content import Content
from dfenv.storage import written_whole


def save_table(table: pd.DataFrame, stem: Path) -> None:
    for suffix, write in tables.FORMATS.items():
        with written_whole(stem.with_suffix(f".{suffix}")) as path:
            path.write_text(write(table), encoding="utf-8")


def save_figure(figure: Any, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        with written_whole(stem.with_suffix(suffix)) as path:
            figure.savefig(path)


def save_all(content: Content, folder: Path) -> None:
    from dfenv.evaluation.week import draw_week  # matplotlib is slow to load
    from dfenv.reports import figures

    (label, first), single = next(iter(content.boards.items())), len(content.boards) == 1
    save_table(first if single else pd.concat(content.boards, names=["Variant"]), folder / "leaderboard")
    save_table(
        content.bills[label] if single else pd.concat(content.bills, names=["Variant"]), folder / "bill"
    )
    title = ", ".join(filter(None, (content.title, label)))
    save_figure(figures.draw_leaderboard(first, title), folder / "leaderboard")
    if "Schedule" in first:
        save_figure(figures.draw_trade_off(first, title), folder / "schedule-and-imbalance")
    for key, curve in content.curves.items():
        figure = figures.draw_curves({first.columns[0]: curve.rename_axis(key)}, content.title)
        save_figure(figure, folder / f"across-{''.join(each if each.isalnum() else '-' for each in key)}")
    if content.sites:
        save_table(
            content.sites[label] if single else pd.concat(content.sites, names=["Variant"]), folder / "sites"
        )
    if content.forecasts:
        save_figure(figures.draw_forecasts(first, content.forecasts, title), folder / "forecasts")
    if drawn := content.trajectories:
        save_figure(draw_week(drawn, content.drawn_from), folder / "week")
        if next(iter(drawn.values()))["schedule_kw"].notna().any():
            save_figure(figures.draw_imbalance(drawn, content.drawn_from), folder / "imbalance")
