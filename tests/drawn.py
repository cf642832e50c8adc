"""Scenarios drawn from every key that bears on a cost."""

import numpy as np

from tests.support import INVERTER, market_table, random_table


def drawn_store(random):
    """Every key of a store. Its numbers may be fixed, hourly, or the column `draw`."""
    size = random.uniform(1, 12)

    def varying(low, high, column=None):
        kinds = [random.uniform(low, high), random.uniform(low, high, 24).tolist(), column or high]
        return kinds[random.integers(3)]

    return {
        "capacity_kwh": size,
        "charge_kw": varying(0.5, 4),
        "discharge_kw": varying(0, 3) if random.random() < 0.6 else 0,
        "charge_efficiency": varying(0.7, 1),
        "discharge_efficiency": varying(0.7, 1),
        "initial_fraction": random.uniform(),
        "self_discharge_per_hour": varying(0, 0.02),
        "drain_kw": varying(-0.3, 1, "draw") if random.random() < 0.6 else 0,
        "min_kwh": varying(0, 0.4 * size) if random.random() < 0.6 else 0,
        "max_kwh": varying(0.6 * size, size) if random.random() < 0.4 else None,
        "shortfall_price": random.uniform(1, 4),
        "wear_price": random.choice([0, 0.03]),
        "balances": [None, True, False][random.integers(3)],
    }


def drawn_keys(seed):
    """Every key, each at a random value. About half of the features are off."""
    random = np.random.default_rng((seed, 13))

    def pick(*values):
        return values[random.integers(len(values))]

    def perhaps(value, share=0.4, otherwise=0.0):
        return value if random.random() < share else otherwise

    def price(low, high):
        return pick(random.uniform(low, high), random.uniform(low, high, 24).tolist(), "spot")

    least, quadratic, inverter = perhaps(0.2), perhaps(0.05, 0.5), perhaps(pick(1, 3), 0.25)
    import_price = price(0.2, 0.4)
    return {
        "objective": ("cost", "cost", "cost", "co2", "bandwidth")[seed % 5],
        "data.load_scale": pick(1, 3),
        "data.pv_scale": pick(1, 5),
        "time.step_minutes": pick(30, 60, 60),
        "time.test_days": 2,
        "battery.capacity_kwh": random.uniform(1, 20),
        "battery.power_kw": random.uniform(1, 6),
        "battery.initial_fraction": random.uniform(least, 1),
        "battery.charge_efficiency": random.uniform(0.7, 1),
        "battery.discharge_efficiency": random.uniform(0.7, 1),
        "battery.minimum_fraction": least,
        "battery.self_discharge_per_hour": perhaps(0.01),
        "battery.wear_price": perhaps(0.05),
        **{key: inverter * value for key, value in INVERTER.items()},
        "heat.heater_kw": perhaps(pick(1.0, 4.0), 0.3),
        "heat.heater_efficiency": pick(0.9, 3.0),
        "heat.capacity_kwh": random.uniform(5, 30),
        "heat.initial_fraction": random.uniform(0.6, 1),
        "heat.minimum_fraction": random.uniform(0, 0.6),
        "heat.charge_per_hour": random.uniform(0.1, 1),
        "heat.discharge_per_hour": random.uniform(0.1, 1),
        "heat.charge_efficiency": random.uniform(0.8, 1),
        "heat.discharge_efficiency": random.uniform(0.8, 1),
        "heat.self_discharge_per_hour": perhaps(0.01),
        "heat.unmet_price": pick(0.5, 2.0),
        "grid.import_limit_kw": perhaps(pick(2.5, random.uniform(1, 5, 24).tolist()), otherwise=None),
        "grid.export_limit_kw": perhaps(pick(0.0, 2.0, random.uniform(0, 4, 24).tolist()), otherwise=None),
        "grid.curtail_pv": pick(True, False),
        "grid.overload_price": pick(1.0, 10.0),
        "tariff.import_price": import_price,
        "tariff.export_price": "spot" if import_price == "spot" else random.uniform(-0.05, 0.2),
        "tariff.import_surcharge": perhaps(0.1),
        "tariff.import_quadratic": quadratic,
        "tariff.export_quadratic": quadratic,
        "tariff.stored_energy_price": pick(None, 0.1),
        "tariff.demand_charge": perhaps(2.0, 0.25),
        "tariff.demand_period": pick("day", "month"),
        "tariff.co2_kg_per_kwh": pick(0.3, "co2_kg_per_kwh", *[None] * 2 * (seed % 5 != 3)),
        "market.day_ahead": pick(True, True, False),
        "market.gate_closure": pick("08:00", "12:00", "18:00"),
        "market.prices_published": pick(None, "13:00"),
        "market.imbalance_price": pick(0.4, random.uniform(0.4, 0.6, 24).tolist()),
        "market.imbalance_quadratic": quadratic,
        "market.imbalance_factor": pick(0.5 if quadratic else 2, 2, 10),
        "control.observe_current": pick(True, False),
        "stores": {f"s{place}": drawn_store(random) for place in range(pick(0, 0, 0, 1, 2))},
        **dict(
            zip(
                ("market.long_price", "market.short_price"),
                pick((0, 0), (0, 0), (0.1, 0.35), ("long", "short"), ("short", "short")),
                strict=True,
            )
        ),
        "market.tolerance_kw": perhaps(0.5, 0.25),
        "market.settlement_delay_minutes": pick(0, 60),
        "tariff.meter_fee": perhaps(pick(0.1, random.uniform(0, 0.2, 24).tolist()), 0.25),
        "forecast.prices": pick("persistence", "week-mean", "linear"),
        "grid.lowered_limit_kw": perhaps(1.0, 0.25, None),
        "grid.notice_hours": pick(0, 2),
        **perhaps({"stores.car": {"kind": "car", "charge_kw": 4, "discharge_kw": pick(0, 3)}}, 0.15, {}),
        **perhaps({"stores.house": {"kind": "heat-pump", "gains_kw": pick(0, 3)}}, 0.15, {}),
        "battery.charge_kw": perhaps(pick(0.8, random.uniform(0.1, 1, 24).tolist()), 0.3, None),
        "battery.discharge_kw": perhaps(pick(0.5, random.choice([0, 0.4, 1], 24).tolist()), 0.3, None),
        "battery.grid_charging": perhaps(bool(least), 0.3, True),
        **perhaps({"grid.curtail_pv": "free"}, 0.2, {}),
        "market.day_start": pick("00:00", "00:00", "23:00"),
        "market.product_minutes": pick(None, None, 30, 60),
        "market.min_schedule_kw": perhaps(-3.0, 0.2, None),
        "market.max_schedule_kw": perhaps(4.0, 0.2, None),
    }


def drawn_table(seed, days=28):
    """A synthetic site with hot water and a market. On one in three, a gap cuts the test in two."""
    table = random_table(seed, days).assign(heat_kw=np.random.default_rng(seed).gamma(1, 1.0, days * 24))
    table["draw"] = np.random.default_rng(seed).normal(0.3, 0.5, len(table))
    table[["long", "short"]] = market_table(seed, days)[["long", "short"]].to_numpy()
    return table.drop(table["2021-03-27 02:00":"2021-03-27 20:00"].index) if seed % 3 == 0 else table


def drawn_markets(seed):
    """Keys for one to five further markets, on the columns of `with_market_prices`."""
    random = np.random.default_rng((seed, 28))

    def pick(*values):
        return values[random.integers(len(values))]

    def reserve(price, direction):
        return {
            "price": pick(price, price, 0.02),
            "gate": pick("06:00", "12:00", "19:00"),
            "block_hours": pick(1, 4, 24),
            "direction": direction,
            "power_margin": pick(1, 1.25),
            "energy_minutes": pick(0, 15, 60),
        }

    tables = {
        "trades.auction": {"price": "auction", "gate": "19:00", "fee": pick(0, 0.01)},
        "trades.late": {"price": pick("late", [0.2, 0.3] * 12), "gate": "22:00"},
        "trades.index": {"price": "index", "lead_minutes": pick(0, 60, 120), "fee": pick(0, 0.002)},
        "reserves.fcr": reserve("fcr", "both"),
        "reserves.one way": reserve("afrr", pick("up", "down")),
    }
    chosen = {
        key: table
        for place, (key, table) in enumerate(tables.items())
        if place == seed % 5 or random.random() < 0.4
    }
    return chosen | {"market.day_ahead": True, "objective": "cost"}


def with_market_prices(table, seed=0):
    """Synthetic prices of those markets."""
    random = np.random.default_rng((seed, 29))
    trades = {
        name: table["spot"] + random.normal(0, 0.05, len(table)) for name in ("auction", "late", "index")
    }
    return table.assign(**trades, **{name: random.gamma(2, 0.01, len(table)) for name in ("fcr", "afrr")})


def drawn_with_markets(sites, seed, overrides=None, table=None):
    """A drawn scenario with drawn markets. Leaving the schedule is too dear to trade on it without bound."""
    table = with_market_prices(drawn_table(seed), seed) if table is None else table
    keys = drawn_keys(seed) | drawn_markets(seed) | {"market.imbalance_factor": (2, 10)[seed % 2]}
    if "stores" in (overrides or {}):
        keys = {key: value for key, value in keys.items() if not key.startswith("stores.")}
    return sites.scenario(table, keys | (overrides or {}))


def drawn_scenario(sites, seed, overrides=None):
    """That site on such keys."""
    keys, overrides = drawn_keys(seed), overrides or {}
    kept = {
        key: value
        for key, value in keys.items()
        if key.partition(".")[0] not in overrides.keys() & {"stores"}
    }
    return sites.scenario(drawn_table(seed), kept | overrides)
