"""A scenario: a frozen, validated description of a site, its battery and its contract."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dfenv.fields import (
    Amounts,
    ClockTime,
    Curtailment,
    Day,
    Efficiency,
    Fraction,
    Leak,
    Level,
    Named,
    Names,
    NonNegative,
    Number,
    Objective,
    Owners,
    Paths,
    Plugin,
    Section,
    Specs,
    Step,
    Terms,
    Unit,
    Varying,
    Zone,
    check_minimum,
)
from dfenv.model.outcome import PER_MARKET, column_names
from dfenv.recipes.heat import Heat
from dfenv.recipes.kinds import Recipes
from dfenv.recipes.recipe import Recipe
from dfenv.schema.markets import FurtherMarket, Reserves, Trades
from dfenv.synthetic_keys import Synthetic

PRICE_COLUMN, CO2_COLUMN = "price_per_kwh", "co2_kg_per_kwh"
LOWERED_COLUMN, SHARED = "lowered", "shared"
MOST_DELAY_DAYS, EARLIEST_DAY_START = 100, 20
PATH_KEYS = ("files", "meters", "weather", "prices", "sessions")


class ReadingOptions(Section):
    """How to read a file, wherever that should not be inferred."""

    timezone: Zone | None = None
    clock: Literal["wall", "standard", "utc"] | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_column: Names = ()
    time_format: str | None = None
    period_column: Names = ()
    duration_column: str | None = None
    duration_unit: Literal["seconds", "minutes", "hours", "days"] | None = None
    transpose: bool | None = None
    series_column: Names = ()
    ignore_column: Names = ()
    load_column: Names = ()
    pv_column: Names = ()
    net_column: Names = ()
    import_column: Names = ()
    export_column: Names = ()
    price_column: str | None = None
    unit: Unit | None = None
    price_unit: str | None = None
    cumulative: bool | None = None
    net_sign: Literal["import", "export"] | None = None
    home: Names = ()
    max_gap_hours: Annotated[float, Field(ge=0, le=24)] = 3.0
    decimal: Literal["point", "comma"] | None = None
    separator: Annotated[str, Field(pattern=r"^(.|tab|space|\\t)$")] | None = None
    encoding: str | None = None
    header_row: Annotated[int, Field(ge=1, le=100)] | None = None
    sheet: str | None = None


class Data(ReadingOptions):
    files: Paths = ()
    meters: Paths = ()
    weather: Paths = ()
    prices: Paths = ()
    sessions: Paths = ()
    weather_delay_minutes: Annotated[int, Field(ge=0, le=2880)] = 0
    weather_options: ReadingOptions = ReadingOptions()
    price_options: ReadingOptions = ReadingOptions()
    session_options: ReadingOptions = ReadingOptions()
    load_scale: NonNegative = 1.0
    pv_scale: NonNegative = 1.0

    @model_validator(mode="after")
    def _one_site(self) -> Self:
        if self.files and self.meters:
            raise ValueError("give either files (--data), for one meter, or meters (--meters), for many")
        if len(set(self.meters)) < len(self.meters):
            twice = next(path for path in self.meters if self.meters.count(path) > 1)
            raise ValueError(f"meters names {twice.name} twice, so it would count double")
        return self

    @property
    def paths(self) -> dict[str, tuple[Path, ...]]:
        """Every file, by its key."""
        return {key: getattr(self, key) for key in PATH_KEYS}


class Time(Section):
    step_minutes: Step = 60
    days: Literal["standard", "wall"] = "standard"
    periods: Literal["own", "step"] = "own"
    test_start: Day | None = None
    test_end: Day | None = None
    test_days: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.test_start and self.test_end and self.test_end < self.test_start:
            raise ValueError(f"test_end ({self.test_end}) is before test_start ({self.test_start})")
        return self


class Battery(Section):
    capacity_kwh: NonNegative = 19.5
    power_kw: NonNegative = 5.0
    charge_kw: Amounts | None = None
    discharge_kw: Amounts | None = None
    grid_charging: bool = True
    initial_fraction: Fraction = 0.5
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 1 / 1.05
    inverter_fixed_loss: Annotated[Number, Field(ge=0, le=0.1)] = 0.0
    inverter_linear_loss: Annotated[Number, Field(ge=0, le=0.2)] = 0.0
    inverter_quadratic_loss: Annotated[Number, Field(ge=0, le=0.2)] = 0.0
    dead_band: Fraction = 0.0
    minimum_fraction: Fraction = 0.0
    self_discharge_per_hour: Leak = 0.0
    wear_price: NonNegative = 0.0

    @model_validator(mode="after")
    def _can_keep_its_minimum(self) -> Self:
        check_minimum(self, self.power_kw)
        if not self.grid_charging and self.minimum_fraction and self.self_discharge_per_hour:
            raise ValueError(
                "at night only the grid could make up for self-discharge at minimum_fraction. Allow "
                "grid_charging, or set one of those two to 0"
            )
        return self

    @property
    def limits(self) -> dict[str, float | tuple[float, ...] | str]:
        """Those that are set beside `power_kw`, by their keys."""
        limits = {"charge_kw": self.charge_kw, "discharge_kw": self.discharge_kw}
        return {key: limit for key, limit in limits.items() if limit is not None}


class Grid(Section):
    import_limit_kw: Amounts | None = None
    export_limit_kw: Amounts | None = None
    curtail_pv: Curtailment = False
    overload_price: NonNegative = 10.0
    lowered_limit_kw: NonNegative | None = None
    lowered_when: str = LOWERED_COLUMN
    notice_hours: Annotated[Number, Field(ge=0, le=72)] = 1.0

    @property
    def limits(self) -> dict[str, float | tuple[float, ...] | str]:
        """Those that are set, by their keys."""
        limits = {"import_limit_kw": self.import_limit_kw, "export_limit_kw": self.export_limit_kw}
        return {key: limit for key, limit in limits.items() if limit is not None}

    @property
    def curtails_freely(self) -> bool:
        """Whether PV may be turned down at will, and not only to keep the export limit."""
        return self.curtail_pv == "free" or (bool(self.curtail_pv) and self.export_limit_kw is None)


class Tariff(Section):
    import_price: Varying = 0.30
    export_price: Varying = 0.15
    import_surcharge: Number = 0.0
    import_quadratic: NonNegative = 0.05
    export_quadratic: NonNegative = 0.05
    stored_energy_price: Number | None = None
    demand_charge: NonNegative = 0.0
    demand_period: Literal["day", "month", "year"] = "month"
    co2_kg_per_kwh: Varying | None = None
    meter_fee: Amounts = 0.0
    currency: str | None = None
    charges: Terms = ()


class Market(Section):
    day_ahead: bool = True
    gate_closure: ClockTime = dt.time(12)
    prices_published: ClockTime | None = None
    day_start: ClockTime = dt.time(0)
    product_minutes: Step | None = None
    min_schedule_kw: Annotated[Number, Field(le=0)] | None = None
    max_schedule_kw: NonNegative | None = None
    imbalance_price: Varying = 0.30
    imbalance_quadratic: NonNegative = 0.05
    imbalance_factor: NonNegative = 2.0
    long_price: Varying = 0.0
    short_price: Varying = 0.0
    tolerance_kw: NonNegative = 0.0
    settlement_delay_minutes: Annotated[int, Field(ge=0, le=MOST_DELAY_DAYS * 1440)] = 0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.day_start.minute or 0 < self.day_start.hour < EARLIEST_DAY_START:
            raise ValueError(f"day_start must be 00:00, or a full hour from {EARLIEST_DAY_START}:00 on")
        for key in ("gate_closure", "prices_published") if self.day_start.hour else ():
            if (getattr(self, key) or dt.time(0)) >= self.day_start:
                raise ValueError(f"{key} must be before day_start ({self.day_start:%H:%M})")
        return self

    @property
    def day_lead(self) -> dt.timedelta:
        """How long before midnight a day begins."""
        return dt.timedelta(hours=-self.day_start.hour % 24)

    @property
    def settles(self) -> bool:
        """Whether energy off the schedule is bought and sold, and not only fined."""
        return self.day_ahead and (self.long_price != 0 or self.short_price != 0)


class Community(Section):
    enabled: bool = False
    battery_scales: tuple[NonNegative, ...] = ()
    owners: Annotated[dict[str, Owners], AfterValidator(Named)] = Named()
    line_kw_per_home: NonNegative | None = None
    apart: bool = True


class Control(Section):
    observe_current: bool = False


class Forecasting(Section):
    method: str = "linear"
    seed: Annotated[int, Field(ge=0)] = 0
    midnight: str | None = None
    prices: Plugin = "persistence"
    power_bias: Level = 0.5
    energy_bias: Level = 0.5
    power_dispersion: NonNegative = 1.0
    energy_dispersion: NonNegative = 1.0
    calibrate: bool = False
    probe: bool = True

    @property
    def unmodified(self) -> "Forecasting":
        return Forecasting(
            method=self.method, seed=self.seed, midnight=self.midnight, prices=self.prices, probe=self.probe
        )


class Place(Section):
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    country: str | None = None
    region: str | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.latitude is None) != (self.longitude is None) or (self.region and not self.country):
            raise ValueError("give latitude with longitude, and a region with its country")
        return self


def _minutes(moment: dt.time) -> int:
    return 60 * moment.hour + moment.minute


class Scenario(Section):
    """A site, its battery and its contract. Make one with `dfenv.load_scenario`."""

    format: Literal[1] = 1
    name: str = "scenario"
    site: str = ""
    description: str = ""
    caveats: Specs = ()
    agents: Specs = ()
    objective: Objective = "cost"
    data: Data = Data()
    synthetic: Synthetic = Synthetic()
    place: Place = Place()
    time: Time = Time()
    battery: Battery = Battery()
    heat: Heat = Heat()
    stores: Recipes = Named()
    community: Community = Community()
    grid: Grid = Grid()
    tariff: Tariff = Tariff()
    market: Market = Market()
    trades: Trades = Named()
    reserves: Reserves = Named()
    control: Control = Control()
    forecast: Forecasting = Forecasting()

    @model_validator(mode="after")
    def _clock_times_fall_on_steps(self) -> Self:
        step = self.time.step_minutes
        for key in ("gate_closure", "prices_published"):
            moment = getattr(self.market, key)
            if moment is not None and moment.minute % step:
                raise ValueError(f"market.{key} ({moment:%H:%M}) must fall on a step of {step} minutes")
        if (product := self.market.product_minutes) and product % step and step % product:
            raise ValueError(
                f"time.step_minutes ({step}) does not divide market.product_minutes ({product}). Choose a "
                "step that does"
            )
        if self.market.gate_closure == dt.time(0):
            raise ValueError("market.gate_closure must be later than 00:00")
        if self.time.days == "wall" and self.market.gate_closure < dt.time(4):
            raise ValueError('with time.days = "wall", market.gate_closure must be 04:00 or later')
        return self

    @model_validator(mode="after")
    def _co2_has_an_intensity(self) -> Self:
        if self.objective == "co2" and self.tariff.co2_kg_per_kwh is None:
            raise ValueError(f'the objective "co2" needs tariff.co2_kg_per_kwh: a number, or "{CO2_COLUMN}"')
        return self

    @model_validator(mode="after")
    def _stores_have_names_of_their_own(self) -> Self:
        if self.heat.heater_kw and "heat" in self.stores:
            raise ValueError('the section heat already makes the store "heat". Give stores.heat another name')
        return self

    @model_validator(mode="after")
    def _owners_have_stores(self) -> Self:
        for name in self.community.owners.keys() - self.stores.keys():
            raise ValueError(f'community.owners names "{name}", and there is no table stores.{name}')
        return self

    @model_validator(mode="after")
    def _further_markets_fit(self) -> Self:
        market, step = self.market, self.time.step_minutes
        if self.trades.keys() & self.reserves.keys():
            raise ValueError("a trade and a reserve have the same name. Rename one")
        if self.markets and not (market.day_ahead and self.objective not in ("co2", "bandwidth")):
            raise ValueError('trades and reserves need market.day_ahead = true and the objective "cost"')
        taken = {*column_names(self.recipes), "load_kw", "pv_kw", "prosumption_kw", "peak_kw", "apart_cost"}
        columns = [price for price in self.prices.values() if isinstance(price, str)]
        day_start = 1440 - market.day_lead // dt.timedelta(minutes=1)
        for name, each in self.markets.items():
            key = f"{'trades' if name in self.trades else 'reserves'}.{name}"
            gate, lead = _minutes(each.gate) if each.gate else None, getattr(each, "lead_minutes", None)
            faults = {
                "needs columns that are taken. Rename it": taken & {f"{name}_{part}" for part in PER_MARKET},
                f'shares the column "{each.price}" with another price. Give it its own': each.price
                in columns,
                f"has its gate after its delivery begins. Move it before {market.day_start:%H:%M}": gate
                and gate >= day_start,
                "needs a gate of 04:00 or later": gate is not None and gate < 240,
                f"has a gate that does not fall on a step of {step} minutes": (gate or lead or 0) % step,
                f"has blocks that the step of {step} minutes does not divide": 60
                * getattr(each, "block_hours", 0)
                % step,
                f"would trade before the schedule is made, at {market.gate_closure:%H:%M}. Move it later": (
                    name in self.trades and (gate or day_start - (lead or 0)) <= _minutes(market.gate_closure)
                ),
            }
            for fault in (fault for fault, holds in faults.items() if holds):
                raise ValueError(f"{key} {fault}")
            columns += [each.price] if isinstance(each.price, str) else []
        return self

    @property
    def markets(self) -> dict[str, FurtherMarket]:
        """The reserves; and then the trades, in the order in which an interval meets them."""
        trades = sorted(
            self.trades.items(),
            key=lambda pair: (not pair[1].gate, pair[1].gate or -(pair[1].lead_minutes or 0)),
        )
        return {**self.reserves, **dict(trades)}

    def without_markets(self, *names: str) -> Self:
        """The same with these trades and reserves left out."""
        tables: dict[str, dict[str, Any]] = {"trades": self.trades, "reserves": self.reserves}
        return self.model_copy(
            update={
                key: Named({name: each for name, each in table.items() if name not in names})
                for key, table in tables.items()
            }
        )

    @property
    def last_auction(self) -> str | None:
        """The last trade with one gate for a whole day. Only its schedule has to leave room for reserves."""
        return next(
            (name for name in reversed(self.markets) if name in self.trades and self.trades[name].gate), None
        )

    @property
    def buys_off_the_schedule(self) -> bool:
        """Whether energy can be bought in another way than on the day-ahead schedule."""
        return self.market.settles or bool(self.trades)

    @property
    def recipes(self) -> dict[str, Recipe]:
        """Every store but the battery, by its name."""
        return {**({"heat": self.heat} if self.heat.heater_kw else {}), **self.stores}

    @property
    def limits(self) -> dict[str, float | tuple[float, ...] | str]:
        """Those of the line and of the battery that may vary by interval, as the scenario gives them."""
        return self.grid.limits | self.battery.limits

    @property
    def prices(self) -> dict[str, float | tuple[float, ...] | str]:
        """Each price for a kWh, as the scenario gives it."""
        return {
            "import_price": self.tariff.import_price,
            "export_price": self.tariff.export_price,
            "imbalance_price": self.market.imbalance_price,
            "long_price": self.market.long_price,
            "short_price": self.market.short_price,
            "meter_fee": self.tariff.meter_fee,
        }

    @property
    def surcharges(self) -> dict[str, float]:
        """What is added to `prices`. Where energy can be bought off the schedule, a fee follows the meter."""
        surcharge = self.tariff.import_surcharge
        return {"meter_fee" if self.buys_off_the_schedule and surcharge > 0 else "import_price": surcharge}

    @property
    def charges_the_meter(self) -> bool:
        """Whether a fee is due on what the meter imports."""
        return bool(self.tariff.meter_fee or self.surcharges.get("meter_fee"))
