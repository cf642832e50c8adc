"""What a site's place adds to its calendar."""

import numpy as np
import pandas as pd

from dfenv.data.scenario import Place
from dfenv.errors import InputError, extra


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
        middle = time + (time[1] - time[0]) / 2
        if middle.tz is None:  # a clock without a zone is taken to be that of the longitude
            middle = (middle - pd.Timedelta(hours=round(place.longitude / 15))).tz_localize("UTC")
        sun = np.radians(ephemeris(middle, place.latitude, place.longitude))
        height = np.maximum(np.sin(sun["elevation"].to_numpy()), 0)
        features |= {"sun_height": height, "sun_east": height * np.sin(sun["azimuth"].to_numpy())}
    return features
