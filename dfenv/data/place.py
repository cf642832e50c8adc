"""What a site's place adds to its calendar."""

import numpy as np
import pandas as pd

from dfenv.errors import InputError, extra
from dfenv.schema.scenario import Place


def place_features(
    place: Place, time: pd.DatetimeIndex, wall_clock: pd.DatetimeIndex
) -> dict[str, np.ndarray]:
    """For each interval: `holiday` as 0 or 1, and the sun's direction as `sun_height` and `sun_east`."""
    features = {}
    if place.country:
        with extra("forecast", "place.country"):
            import holidays
        try:
            days = holidays.country_holidays(place.country.upper(), place.region, set(wall_clock.year))
        except NotImplementedError as error:
            raise InputError(
                f'place: {error}. Use ISO codes, such as country = "AU" and region = "NSW".'
            ) from error
        features["holiday"] = 1.0 * wall_clock.normalize().isin(pd.DatetimeIndex(list(days)))
    if place.latitude is not None and place.longitude is not None:
        with extra("forecast", "place.latitude"):
            from pvlib.solarposition import ephemeris
        sun = np.radians(ephemeris(middles(time, place.longitude), place.latitude, place.longitude))
        height = np.maximum(np.sin(sun["elevation"].to_numpy()), 0)
        features |= {"sun_height": height, "sun_east": height * np.sin(sun["azimuth"].to_numpy())}
    return features


def middles(time: pd.DatetimeIndex, longitude: float) -> pd.DatetimeIndex:
    """The middle of each interval, with a zone. A clock without one is taken to be that of the longitude."""
    middle = time + (time[1] - time[0]) / 2
    return middle if middle.tz else (middle - pd.Timedelta(hours=round(longitude / 15))).tz_localize("UTC")
