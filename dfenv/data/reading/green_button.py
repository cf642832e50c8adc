"""Green Button XML: NAESB's ESPI, an Atom feed whose entries refer to each other by links."""

import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np
import pandas as pd

from dfenv.data.clock import seconds
from dfenv.data.reading.containers import check_series
from dfenv.data.reading.context import HOUR, Context, Series, listed

MOST_DEPTH = 50
_DIRECTIONS = {"1": "import", "19": "export", "4": "net"}
_WATT_HOURS, _ELECTRICITY, _PER_INTERVAL = "72", "0", "4"
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")
_FIELDS = {
    *("kind", "uom", "powerOfTenMultiplier", "flowDirection", "accumulationBehaviour", "intervalLength"),
    *("tzOffset", "dstOffset"),
}
_ZONES = {
    -4: "America/Halifax",
    -5: "America/New_York",
    -6: "America/Chicago",
    -7: "America/Denver",
    -8: "America/Los_Angeles",
    -9: "America/Anchorage",
}


@dataclass
class _Entry:
    resource: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """The start, the duration and the value of each in turn."""

    @property
    def address(self) -> str:
        return next(iter(self.links["self"]), "")

    def holds(self, other: "_Entry") -> bool:
        places = [*other.links["self"], *other.links["up"]]
        return any(
            place in self.links["related"] or (self.address and place.startswith(self.address + "/"))
            for place in places
        )


def is_green_button(text: bytes) -> bool:
    head = text[:100_000]
    return bool(re.match(rb"\s*<", head) and re.search(rb"naesb\.org/espi|<(?:\w+:)?IntervalBlock", head))


def read_green_button(text: bytes, context: Context) -> list[Series]:
    """The electricity that was delivered, received or net, for the usage points that the options choose."""
    entries = _Parser(context).parse(text)
    points, meters, types, blocks, clocks = (
        [entry for entry in entries if entry.resource == resource] for resource in _RESOURCES
    )
    check_series(max(len(points), len(meters), len(types)), context)
    channels: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    left_out = set()
    for block in (block for block in blocks if block.readings):
        meter = _one([each for each in meters if each.holds(block)] or meters)
        about = _one([each for each in types if meter and each.address in meter.links["related"]] or types)
        point = _one([each for each in points if each.holds(meter or block)] or points)
        if about is None or (point is None and points):
            raise context.error(
                "its links do not say which unit, direction or meter some readings have. Download one "
                "meter's "
                "electricity alone, or as CSV."
            )
        if reason := _unusable(about.fields, point.fields if point else {}):
            left_out.add(reason)
            continue
        rows = np.array(block.readings).reshape(-1, 3)
        rows[:, 1] = np.where(np.isnan(rows[:, 1]), _integer(about, "intervalLength", context), rows[:, 1])
        rows[:, 2] *= 10.0 ** np.clip(_integer(about, "powerOfTenMultiplier", context), -12, 12)
        home = point.address.rpartition("/")[2] if point else ""
        channels[home, _DIRECTIONS[about.fields.get("flowDirection", "1")]].append(rows)
    if not channels:
        held = f"only {' and '.join(sorted(left_out))}" if left_out else "no interval readings"
        raise context.error(
            f"this Green Button XML holds {held}. Download the electricity usage by interval."
        )
    for reason in sorted(left_out):
        context.note(f"left out {reason}.")
    homes, wanted = sorted({home for home, _ in channels}), context.options.home
    chosen = [home for home in homes if not wanted or home in wanted or "all" in wanted]
    if not chosen or (len(chosen) > 1 and not wanted):
        raise context.error(
            f"it has electricity for {len(homes)} usage points: {listed(homes)}. Choose with "
            f"{context.flag('home', homes[0])}."
        )
    return [
        _series(direction + f" channel {chosen.index(home) + 1}" * (len(chosen) > 1), parts, clocks, context)
        for (home, direction), parts in channels.items()
        if home in chosen
        and not (direction == "net" and {(home, "import"), (home, "export")} <= set(channels))
    ]


def _one(entries: list[_Entry]) -> _Entry | None:
    """The entry, if there is one. Some feeds repeat it for each day."""
    alike = all((each.address, each.fields) == (entries[0].address, entries[0].fields) for each in entries)
    return entries[0] if entries and alike else None


def _integer(entry: _Entry, name: str, context: Context) -> int:
    if not re.fullmatch(r"[-+]?\d{1,9}", text := entry.fields.get(name, "0")):
        raise context.error(f"its {name} is {text[:20]!r}, and no whole number. Download it again.")
    return int(text)


def _unusable(about: dict[str, str], point: dict[str, str]) -> str | None:
    if point.get("kind", _ELECTRICITY) != _ELECTRICITY:
        return "readings of gas, water or heat"
    if about.get("uom") != _WATT_HOURS:
        return f"readings that are not in Wh (uom {about.get('uom', 'is missing')}), such as gas or demand"
    if about.get("flowDirection", "1") not in _DIRECTIONS:
        return f"readings with flowDirection {about['flowDirection']}"
    if about.get("accumulationBehaviour", _PER_INTERVAL) in ("1", "2", "3", "9"):
        return "readings of a register"
    return None


def _series(name: str, parts: list[np.ndarray], clocks: list[_Entry], context: Context) -> Series:
    rows = np.concatenate(parts)
    if not (np.abs(rows[:, 0] - 2e9) < 2e9).all():
        raise context.error("some readings have no start between 1970 and 2096. Download it again.")
    if (fine := rows[:, 1] <= HOUR).any() and not fine.all():
        context.note(f"left out {np.sum(~fine)} readings of more than an hour, beside the finer ones.")
        rows = rows[fine]
    utc, lengths, values = rows[np.argsort(rows[:, 0], kind="stable")].T
    if name.startswith("export") and not np.any(values > 0):
        values = np.abs(values)
    ahead, summer = (_integer(clocks[0], key, context) if clocks else 0 for key in ("tzOffset", "dstOffset"))
    stamps, zone = utc.astype(np.int64), _ZONES.get(ahead // HOUR) if summer and not ahead % HOUR else None
    if zone:
        wall = seconds(pd.to_datetime(stamps, unit="s", utc=True).tz_convert(zone).tz_localize(None))
    else:
        wall = stamps + ahead * (abs(ahead) <= 14 * HOUR)
    return Series(f"{name} Wh", wall, values, context, wall - stamps, lengths, False, zone)


class _Parser:
    """Collects the entries in one pass. With no DOCTYPE there can be no entity or external reference."""

    def __init__(self, context: Context) -> None:
        self.context, self.depth, self.text = context, 0, ""
        self.entries = [_Entry()]
        self.reading: dict[str, str] | None = None

    def parse(self, text: bytes) -> list[_Entry]:
        parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            raise self.context.error(
                f"the XML is damaged or cut short ({error}). Download it again."
            ) from error
        return self.entries

    def _doctype(self, *_: object) -> None:
        raise self.context.error(
            "the XML has a DOCTYPE, which Green Button files lack and which is never read. Download it again."
        )

    def _characters(self, text: str) -> None:
        self.text = (self.text + text).strip()[:100]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, entry = tag.rpartition(":")[2], self.entries[-1]
        self.depth, self.text = self.depth + 1, ""
        if self.depth > MOST_DEPTH:
            raise self.context.error(
                f"the XML is nested deeper than the limit of {MOST_DEPTH}. Download it again."
            )
        if name == "IntervalReading":
            self.reading = {}
        elif name == "link":
            entry.links[attributes.get("rel", "")].append(attributes.get("href", "").rstrip("/"))
        elif name in _RESOURCES:
            if entry.resource not in ("", name):
                self.entries.append(_Entry(links=entry.links))
            self.entries[-1].resource = name
        elif name == "entry":
            self.entries[-1:] = [entry, _Entry()] if entry.resource else [_Entry()]

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        self.depth -= 1
        if self.reading is None:
            if name in _FIELDS and self.text:
                self.entries[-1].fields[name] = self.text
        elif name in ("start", "duration", "value"):
            self.reading[name] = self.text
        elif name == "IntervalReading":
            try:
                numbers = [float(self.reading.get(key) or "nan") for key in ("start", "duration", "value")]
            except ValueError as error:
                raise self.context.error(f"a reading is no number ({error}). Download it again.") from error
            self.entries[-1].readings.extend(numbers)
            self.reading = None
        self.text = ""
