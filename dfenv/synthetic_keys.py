"""A scenario's table `[synthetic]`. Recipes make up their own data from it, so it lies below them."""

from typing import Annotated

from pydantic import Field

from dfenv.fields import NonNegative, Section


class Synthetic(Section):
    seed: Annotated[int, Field(ge=0)] = 0
    homes: Annotated[int, Field(ge=1, le=10**7)] = 1
    meters: bool = False
    pv_peak_kw: NonNegative = 2.6
    prices: bool = False
    heat_kwh_per_day: NonNegative = 25.0
