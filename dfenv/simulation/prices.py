"""The prices that an agent sees: known as far as they are, and forecast beyond."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dfenv.data.site import Site
from dfenv.forecasts.prices.source import price_source
from dfenv.plugins import choice
from dfenv.schema.scenario import Scenario


class PriceBook:
    """From the columns of a site to the prices of a scenario."""

    def __init__(self, scenario: Scenario, site: Site, known_days: int) -> None:
        self.source = price_source(scenario, site, known_days)
        self.rows = {
            key: self.source.names.index(price)
            for key, price in scenario.prices.items()
            if isinstance(price, str)
        }
        """For each price that waits to be known, its row in the source's tables."""
        self._surcharges = scenario.surcharges

    def fill(self, intervals: Any, table: np.ndarray) -> None:
        """Put a table of the source's, or a stack of them, into the fields of `intervals`."""
        for key in self.rows:
            intervals[key] = self._of(key, table)
        if self.source.reacts:  # the two are forecast apart
            middle = 0.5 * (intervals["long_price"] + intervals["short_price"])
            intervals["long_price"] = np.minimum(intervals["long_price"], middle)
            intervals["short_price"] = np.maximum(intervals["short_price"], middle)

    def _of(self, key: str, table: np.ndarray) -> np.ndarray:
        return np.asarray(table[..., self.rows[key], :] + self._surcharges.get(key, 0.0))

    def ahead(self, series: np.ndarray, origins: np.ndarray, steps: int, *keys: str) -> list[np.ndarray]:
        """Some prices from each of many origins, each of shape (origins, steps)."""
        targets = origins[:, None] + np.arange(steps)
        if {*keys} <= {"import_price", "export_price"}:  # the spreads take far longer
            table = self.source.predict(origins, steps, spreads=False)
            return [self._of(key, table) if key in self.rows else series[key][targets] for key in keys]
        prices = {key: series[key][targets] for key in {*keys, "long_price", "short_price"} - set(self.rows)}
        self.fill(prices, self.source.predict(origins, steps))
        return [prices[key] for key in keys]

    def of_market(
        self, price: float | tuple[float, ...] | str, origins: np.ndarray | int, steps: int
    ) -> np.ndarray:
        """A further market's price from one origin, or from each of many."""
        source = self.source
        if not isinstance(price, str):
            every = np.broadcast_to(source.site.series(price), len(source.site.time))
            return np.array(every[np.add.outer(origins, np.arange(steps))])
        table = (
            source.at(origins, steps)
            if isinstance(origins, int)
            else source.predict(origins, steps, spreads=False)
        )
        return np.array(table[..., source.names.index(price), :])

    def known_until(self, key: str) -> np.ndarray | None:
        """For each interval, the first whose price is unknown then; None if all are known."""
        return self.source.known[self.source.names[self.rows[key]]] if key in self.rows else None


class _Released(NamedTuple):
    import_price: np.ndarray
    export_price: np.ndarray
    imbalance_price: np.ndarray


class Prices(_Released):
    """The coming prices. It also has `long_price`, `short_price` and `meter_fee`."""

    long_price: np.ndarray
    short_price: np.ndarray
    meter_fee: np.ndarray
    known: dict[str, np.ndarray]
    """For each price by its name, whether each value is known, rather than forecast."""
    _errors: Callable[[str], np.ndarray]

    @classmethod
    def of(cls, intervals: np.ndarray, book: PriceBook, now: int) -> "Prices":
        prices, steps = cls(*(intervals[key].copy() for key in cls._fields)), len(intervals)
        keys = (*cls._fields, "long_price", "short_price", "meter_fee")
        vars(prices).update({key: intervals[key].copy() for key in keys[3:]})
        stops = {key: now + steps if (until := book.known_until(key)) is None else until[now] for key in keys}
        prices.known = {key: now + np.arange(steps) < stop for key, stop in stops.items()}

        def errors(key: str) -> np.ndarray:
            return (
                book.source.errors(now, steps)[:, book.rows[key]]
                if key in book.rows
                else np.zeros((1, steps))
            )

        prices._errors = errors
        return prices

    def paths(self, name: str) -> np.ndarray:
        """Equally likely courses of one price, a row each. The same row of two prices belongs together."""
        return np.asarray(getattr(self, choice("name", name, *self.known)) + self._errors(name))
