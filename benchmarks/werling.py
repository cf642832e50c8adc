"""Werling's tables on home 109, ours beside hers: `python -m benchmarks.werling 4.2 4.3 6.4 6.5`."""

import sys

import pandas as pd

import dfenv
from benchmarks.measuring import home109

LOSSES = {
    "pinball 0.1": "mlp:loss=pinball,quantile=0.1",
    "pinball 0.25": "mlp:loss=pinball,quantile=0.25",
    "MAE": "mlp:loss=mae",
    "MSE": "mlp",
    "Huber": "mlp:loss=huber",
    "pinball 0.75": "mlp:loss=pinball,quantile=0.75",
    "pinball 0.9": "mlp:loss=pinball,quantile=0.9",
}
SCALES = {"load × 5": (5, 1), "original": (1, 1), "load / 2": (0.5, 1), "PV × 5": (1, 5)}
SIZES = (3, 6, 13.5, 19.5)
LEVELS = {
    f"ε = {power}, {energy}": f"chance-mpc:eps_power={power},eps_energy={energy}"
    for power, energy in ((0.1, 0.1), (0.3, 0.3), (0.1, 0.7))
}
# Her schedule cost and imbalance cost, column by column.
HERS = {
    "4.2": {
        "pinball 0.1": "35.42 34.92 1.62 4.17 -0.30 1.96 34.86 20.69",
        "pinball 0.25": "50.47 22.32 2.51 2.78 -0.02 1.14 23.70 10.83",
        "MAE": "68.63 11.86 3.63 1.44 0.22 0.50 14.86 9.79",
        "MSE": "79.83 10.28 4.07 0.99 0.22 0.41 14.93 9.96",
        "Huber": "74.26 10.32 3.91 1.12 0.20 0.45 16.80 8.87",
        "pinball 0.75": "93.21 12.44 4.95 0.78 0.37 0.39 8.69 15.03",
        "pinball 0.9": "131.53 28.77 6.82 2.41 1.45 2.37 4.67 57.40",
    },
    "4.3": {
        "pinball 0.1": "2.30 5.67 1.88 5.15 1.61 4.25 1.62 4.17",
        "pinball 0.25": "3.26 4.22 2.87 3.72 2.53 2.90 2.51 2.78",
        "MAE": "4.97 2.50 4.34 2.28 3.73 1.63 3.63 1.44",
        "MSE": "5.65 2.49 5.10 2.19 4.25 1.30 4.07 0.99",
        "Huber": "5.43 2.31 4.79 2.06 4.08 1.36 3.91 1.12",
        "pinball 0.75": "7.47 3.20 6.79 2.93 5.54 1.56 4.95 0.78",
        "pinball 0.9": "10.67 6.23 9.69 5.58 8.05 3.80 6.82 2.41",
    },
    "6.4": {
        "power_bias 0.1": "5.41 4.27 2.29 4.20 0.70 5.78",
        "energy_bias 0.1": "5.62 1.40 4.11 1.37 3.84 1.21",
        "power_bias 0.25": "6.51 1.38 3.76 1.51 2.25 2.95",
        "energy_bias 0.25": "6.02 0.90 3.98 1.12 3.84 1.21",
        "unmodified": "6.06 0.53 4.70 0.78 3.84 1.21",
        "power_bias 0.75": "6.71 1.03 6.06 1.48 5.14 1.00",
        "energy_bias 0.75": "6.55 0.57 5.33 0.90 4.08 1.05",
        "power_bias 0.9": "10.16 4.25 9.13 4.52 7.48 3.09",
        "energy_bias 0.9": "6.73 0.98 5.76 1.04 4.81 0.81",
    },
    "6.5": {
        "power_dispersion 0.1": "6.06 0.53 4.70 0.78 3.84 1.21",
        "energy_dispersion 0.1": "4.35 0.91 4.04 1.07 3.84 1.21",
        "unmodified": "6.06 0.53 4.70 0.78 3.84 1.21",
        "power_dispersion 2": "6.06 0.53 4.70 0.78 3.84 1.21",
        "energy_dispersion 2": "6.68 0.50 5.22 0.60 3.84 1.21",
        "power_dispersion 4": "5.52 0.45 4.70 0.78 3.28 1.17",
        "energy_dispersion 4": "6.61 0.51 6.16 0.53 3.86 1.19",
        "energy_dispersion 10": "6.06 0.57 6.06 0.57 4.46 0.84",
        "energy_dispersion 20": "5.49 0.73 5.49 0.73 4.57 0.82",
    },
}
PLACE = {"place.country": "AU", "place.region": "NSW"}


def cells(table: str) -> dict[str, dict[str, tuple[str, dict]]]:
    """For each column and row, the agent and the scenario's keys."""
    if table.startswith("6"):
        rows = {
            row: {f"forecast.{row.split()[0]}": float(row.split()[1])} if " " in row else {}
            for row in HERS[table]
        }
        return {
            column: {row: (agent, {"forecast.method": "quantile-net", **keys}) for row, keys in rows.items()}
            for column, agent in LEVELS.items()
        }
    columns = {f"{size} kWh": {"battery.capacity_kwh": size} for size in SIZES}
    if table == "4.2":
        columns = {
            name: {"data.load_scale": load, "data.pv_scale": pv} for name, (load, pv) in SCALES.items()
        }
    return {
        column: {
            row: ("point-mpc", {"forecast.method": spec, "forecast.midnight": "mlp", **keys})
            for row, spec in LOSSES.items()
        }
        for column, keys in columns.items()
    }


def show(table: str) -> None:
    wanted = [
        (place, column, row, *run)
        for place, (column, rows) in enumerate(cells(table).items())
        for row, run in rows.items()
    ]
    if table != "4.2":  # in the order that shares the most fits
        wanted.sort(key=lambda each: list(HERS[table]).index(each[2]))
    shown = pd.DataFrame()
    for place, column, row, agent, keys in wanted:
        metrics = dfenv.evaluate(agent, home109(PLACE | keys)).metrics
        hers = HERS[table][row].split()[2 * place :]
        shown.loc[row, column] = (
            f"{metrics['schedule_cost_per_day']:.2f} / {metrics['imbalance_cost_per_day']:.2f} ({hers[0]} / "
            f"{hers[1]})"
        )
    print(
        f"Table {table}: schedule / imbalance, with hers in brackets",
        shown.to_string(),
        sep="\n",
        end="\n\n",
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or HERS:
        show(name)
