"""The tables of further markets: later chances to trade, and reserves."""

import re
from typing import Annotated, Literal, Self, TypeAlias, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dfenv.fields import ClockTime, Named, NonNegative, Number, Section, Varying

MOST_OF_A_KIND = 16


class Trade(Section):
    """A later chance to change the schedule. The change is paid at `price`."""

    price: Varying
    gate: ClockTime | None = None
    """On the day before delivery."""
    lead_minutes: int | None = None
    """In place of a gate: each interval is traded in turn, so long before it begins."""
    fee: Number = 0.0

    @model_validator(mode="after")
    def _one_gate(self) -> Self:
        if (self.gate is None) == (self.lead_minutes is None):
            raise ValueError('give either gate, such as "15:00" on the day before, or lead_minutes')
        if (self.lead_minutes or 0) < 0:
            raise ValueError("that gate is after its delivery. Give lead_minutes of 0 or more")
        if self.fee < 0:
            raise ValueError("with a negative fee, trading back and forth earns for nothing. Give 0 or more")
        return self


class Reserve(Section):
    """Power that is held back, and paid for by the kW and hour."""

    price: Varying
    gate: ClockTime
    block_hours: Annotated[Number, Field(gt=0)] = 4.0
    direction: Literal["both", "up", "down"] = "both"
    """Up is being ready to discharge, and down to charge."""
    power_margin: Annotated[Number, Field(ge=1)] = 1.0
    energy_minutes: NonNegative = 15.0
    fine_factor: NonNegative = 2.0
    """What cannot be delivered earns nothing, and is fined this many times the price."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if 24 % self.block_hours:
            raise ValueError(
                f"blocks of {self.block_hours:g} hours do not divide a day. Choose 1, 2, 4, 6 or 24"
            )
        return self


FurtherMarket: TypeAlias = Trade | Reserve
_Market = TypeVar("_Market")


def _named(markets: dict[str, _Market]) -> Named:
    if len(markets) > MOST_OF_A_KIND:
        raise ValueError(f"it has {len(markets)} tables. Keep at most {MOST_OF_A_KIND}")
    for name in (name for name in markets if not re.fullmatch(r"\w[\w -]*", name)):
        raise ValueError(f'the name "{name}" may hold only letters, digits, spaces, - and _')
    return Named(markets)


def _without_none(tables: object) -> object:
    """None in place of a table drops one that is inherited."""
    if not isinstance(tables, dict):
        return tables
    return {name: table for name, table in tables.items() if table is not None}


Trades = Annotated[dict[str, Trade], BeforeValidator(_without_none), AfterValidator(_named)]
Reserves = Annotated[dict[str, Reserve], BeforeValidator(_without_none), AfterValidator(_named)]
