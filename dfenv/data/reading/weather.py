"""Series of the weather."""

from dfenv.data.reading.channels import Channel, plain_channel
from dfenv.data.reading.context import Series
from dfenv.data.reading.vocabulary import words
from dfenv.data.reading.zones import Clock


def weather_channels(series: list[Series], clock: Clock) -> dict[str, list[Channel]]:
    return {_column_name(each.name): [plain_channel(each, clock, 1.0, "as given")] for each in series}


def _column_name(name: str) -> str:
    return (
        name
        if name.isidentifier()
        else words(name).replace("°", "").replace("%", "percent").strip().replace("  ", " ").replace(" ", "_")
    )
