"""Series of the weather."""

import re
from collections import defaultdict

from dfenv.data.reading.channels import Channel, plain_channel
from dfenv.data.reading.context import Series
from dfenv.data.reading.joining import disagree, joined
from dfenv.data.reading.vocabulary import role_of, unit_of, words
from dfenv.data.reading.zones import Clock

_WEATHER = re.compile(
    r"\b(temp\w*|\w*temperatur\w*|ghi|dni|dhi|bni|bhi|irradia\w*|\w*radiation|\w*strahlung|wind\w*|humid\w*"
    r"|cloud\w*|precip\w*|rain\w*|pressure|zenith|azimuth|albedo|dew ?point|sunshine|m 2)\b|°"
)
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$")


def is_weather(series: list[Series]) -> bool:
    """Whether columns tell of the weather, and none of a site's power."""
    return names_weather([each.name for each in series])


def names_weather(names: list[str]) -> bool:
    """`is_weather`, for the names of columns."""
    rest = [name for name in names if not _WEATHER.search(words(name))]
    # Among enough weather, "solar" with no unit is the sunshine.
    sunny = 2 * len(rest) <= len(names)
    return len(rest) < len(names) and not any(
        unit_of(name) or (role_of(name) and not (sunny and words(name).startswith("solar"))) for name in rest
    )


def weather_channels(series: list[Series], clock: Clock) -> dict[str, list[Channel]]:
    """Every column as it is given. Those of one name are joined, unless they differ for the same times."""
    groups: dict[str, list[Channel]] = defaultdict(list)
    for each in series:
        channel, name = plain_channel(each, clock, 1.0, "as given"), column_name(each.name)
        while any(disagree(channel, other) for other in groups[name]):
            name += "_2"
        groups[name].append(channel)
    return {name: [joined(parts)] for name, parts in groups.items()}


def named_like_forecasts(
    channels: dict[str, list[Channel]], series: list[Series], forecasts: dict[str, str]
) -> dict[str, list[Channel]]:
    """An observed column takes the name of the forecast whose header is its own but for a stated unit."""
    names = {
        column_name(each.name): name
        for each in series
        for name, header in forecasts.items()
        if name not in channels
        and (
            words(each.name) == words(_UNIT.sub("", header))
            or words(_UNIT.sub("", each.name)) == words(header)
        )
    }
    return {name if name in forecasts else names.get(name, name): own for name, own in channels.items()}


def column_name(name: str) -> str:
    """The name in the table of a file's column."""
    return (
        name
        if name.isidentifier()
        else words(name).replace("°", "").replace("%", "percent").strip().replace("  ", " ").replace(" ", "_")
    )
