"""The prices that a scenario names, out of the columns of its files."""

import re
from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from dfenv.data.reading.channels import Channel, plain_channel
from dfenv.data.reading.context import Context, Series, listed
from dfenv.data.reading.joining import disagree, joined
from dfenv.data.reading.markets import BESIDE_IMBALANCE, Price, find_prices, header_of
from dfenv.data.reading.naming import find_column
from dfenv.data.reading.price_units import needs_unit, possible_prices, price_scale
from dfenv.data.reading.vocabulary import unit_of, words
from dfenv.data.reading.zones import Clock
from dfenv.errors import InputError
from dfenv.schema.scenario import PRICE_COLUMN

DAY_AHEAD = (PRICE_COLUMN, "day_ahead")
SIDES = ("imbalance_long", "imbalance_short")
STANDARD = (*DAY_AHEAD, "imbalance", *SIDES)
"""The names that stand for whatever is recognised as such."""


def price_channels(
    columns: list[Series], context: Context, clock: Clock, named: set[str], required: bool
) -> dict[str, list[Channel]]:
    """Each of the `named` prices, per kWh; or, outside a scenario, each that is recognised.

    Unless they are `required`, those that the files lack are left out.
    """
    files = _Files(columns, context, clock, required)
    if context.kind is None or (required and not named):
        return {name: [channel] for name, channel in files.recognised().items()}
    found = {name: files.channel(name) for name in sorted(named)}
    if required and (missing := [name for name, channel in found.items() if channel is None]):
        raise files.lacks(missing[0])
    return {name: [channel] for name, channel in found.items() if channel}


class _Files:
    """The columns of some files, and the prices among them."""

    def __init__(self, columns: list[Series], context: Context, clock: Clock, required: bool) -> None:
        self.columns, self.context, self.clock, self.required = columns, context, clock, required
        self.prices = find_prices(columns)
        if required:  # a file of prices may well call them "value", or by their zone
            priced = {price.place for price in self.prices}
            self.prices += [
                Price(each, "unsaid")
                for each in columns
                if each.context.place not in priced and not (priced and unit_of(each.name))
            ]
        self.imbalanced = {price.place for price in self.prices if price.market.startswith("imbalance")}

    def recognised(self) -> dict[str, Channel]:
        options, markets = self.context.options, {price.market for price in self.prices}
        if not (self.required or options.price_column or options.price_unit) and any(
            needs_unit(price.series) or price.series.homes > 1 for price in self.prices
        ):
            return {}  # nobody asked for a meter file's prices
        names = [PRICE_COLUMN]
        if not options.price_column:
            names += [name for name in ("imbalance", *SIDES) if name in markets]
        found = {name: channel for name in names if (channel := self.channel(name))}
        if list(found) == ["imbalance"] and len(self.prices) == 1:
            self.context.note(f"its only price is one for imbalance, and is also shown as {PRICE_COLUMN}.")
            return {PRICE_COLUMN: found["imbalance"], **found}
        if self.required and not found:
            raise self.lacks(PRICE_COLUMN)
        return found

    def channel(self, name: str) -> Channel | None:
        """The column of that name, or else what the name stands for."""
        if name == PRICE_COLUMN and self.context.options.price_column:
            group = self._chosen(self.context.options.price_column)
        elif group := self._called(name):
            fitting = [price.series for price in self._of_market(name)] if name in STANDARD else []
            group = [each for each in group if any(each is other for other in fitting)] or group
        elif name in DAY_AHEAD and self.context.options.price_column:
            group = self._chosen(self.context.options.price_column)
        elif name in STANDARD:
            group = self._in_zone([price.series for price in self._of_market(name)])
        elif self.required:
            group = self._chosen(name)
        if not group:
            return None
        if max(Counter(each.context.place for each in group).values()) > 1:
            if self.required or (self.context.kind and name != PRICE_COLUMN):
                raise self._several(group, name)
            return None
        return self._joined(group, name)

    def lacks(self, name: str) -> InputError:
        what = "day-ahead" if name in DAY_AHEAD else "imbalance"
        fix = f"pass {self.context.flag('price_column', 'NAME')}" if name in DAY_AHEAD else "name its column"
        return self.context.error(
            f'found no {what} price to stand for "{name}" among '
            f"{listed([each.name for each in self.columns])}. "
            f"Add a file of them with --prices, or {fix}."
        )

    def _called(self, name: str) -> list[Series]:
        exact = [each for each in self.columns if name in (each.name, header_of(each))]
        if exact or name in STANDARD:
            return exact
        return [each for each in self.columns if words(header_of(each)) == words(name)]

    def _chosen(self, name: str) -> list[Series]:
        """The columns that whole words pick: one in each file."""
        if group := self._called(name):
            return group
        for among in ([price.series for price in self._of_market("day_ahead")], self.columns):
            group = [each for each in among if f" {words(name)} " in f" {words(each.name)} "]
            if group and len({each.context.place for each in group}) == len(group):
                return group
        return [self.columns[find_column([each.name for each in self.columns], name, self.context)]]

    def _in_zone(self, group: list[Series]) -> list[Series]:
        zone = words(self.context.options.price_column or "")
        return [each for each in group if zone and f" {zone} " in f" {words(each.name)} "] or group

    def _of_market(self, name: str) -> list[Price]:
        """From each file, the columns that fit one of the standard names best."""
        order: tuple[str, ...] = {
            "imbalance": ("imbalance", "imbalance_long"),
            **{side: (side, "imbalance") for side in SIDES},
        }.get(name, ("day_ahead", "unsaid"))
        if name == PRICE_COLUMN and len(self.prices) == 1:
            order = (*order, "other")
        found: list[Price] = []
        for market in order:
            done = {price.place for price in found}
            found += [price for price in self.prices if price.market == market and price.place not in done]
        if name == "imbalance":
            for price in (price for price in found if price.market == "imbalance_long"):
                self._check_single(price)
        return found

    def _check_single(self, long: Price) -> None:
        if not any(
            np.array_equal(long.series.values, price.series.values, equal_nan=True)
            for price in self.prices
            if price.market == "imbalance_short" and price.place == long.place
        ) and not self._called("imbalance"):
            raise long.series.context.error(
                'a surplus and a shortage have different prices, so there is no single "imbalance". Name '
                '"imbalance_long" for what a surplus is paid, and "imbalance_short" for what a shortage pays.'
            )

    def _joined(self, group: list[Series], name: str) -> Channel:
        everything = [price.series for price in self.prices]
        # A day-ahead price in a file of imbalance prices is a copy, and counts after the original.
        copies = [
            name not in ("imbalance", *SIDES)
            and (each.context.place in self.imbalanced or each.name.endswith(BESIDE_IMBALANCE))
            for each in group
        ]
        parts = []
        for each in group:
            factor = price_scale(each, everything)
            # Markets stamp the start. A day in UTC, written in CET, only looks like one of ends.
            zoned = each.ends is None and (each.offsets is not None or each.zone)
            parts.append(
                plain_channel(
                    possible_prices(replace(each, ends=False) if zoned else each, factor),
                    self.clock,
                    factor,
                    f"times {factor:g}",
                )
            )
            if name in STANDARD[2:] and not re.search("imbalance|bap", words(header_of(each))):
                each.context.note(f'"{header_of(each)}" is taken as {name}.')
        originals = [part for part, copy in zip(parts, copies, strict=True) if not copy] or parts
        if any(disagree(first, second) for first, second in combinations(originals, 2)):
            raise self._several(group, name)
        spare = [part for part in parts if not any(part is each for each in originals)]
        if any(disagree(part, original) for part in spare for original in originals):
            self.context.note(f'left out "{spare[0].name}", which differs from "{originals[0].name}".')
            spare = []
        return joined(originals + spare)

    def _several(self, group: list[Series], name: str) -> InputError:
        zones = listed([re.sub(r"\s*[\[(][^)\]]*Wh[)\]][^(]*", " ", each.name).strip() for each in group])
        if name in DAY_AHEAD or self.context.kind is None:
            fix = f"Which zone? Pass {self.context.flag('price_column', 'NAME')}."
        else:
            fix = f'Name one of them in the scenario, in place of "{name}".'
        return self.context.error(f"it has {len(group)} series of prices: {zones}. {fix}")
