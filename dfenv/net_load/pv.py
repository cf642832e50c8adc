"""PV from the weather by Perez and PVWatts (Houben, eq. 3.27 and 3.28), and a search for what is unknown."""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from dfenv.data.place import middles
from dfenv.data.site import Site
from dfenv.errors import InputError, extra
from dfenv.forecasts import features

TILTS, AZIMUTHS = range(0, 51, 10), range(0, 360, 15)
LOSS_PER_KELVIN, INVERTER_EFFICIENCY = 0.004, 0.96
USUAL_TEMPERATURE_C = 15.0
_COLUMNS = {
    "ghi": r"ghi|global|shortwave",
    "dni": r"dni|direct_normal",
    "dhi": r"dhi|diffuse",
    "temperature": r"temp|t2m",
}


class Panels(NamedTuple):
    peak_kw: float
    tilt: float
    azimuth: float
    """In degrees clockwise from north."""


class Sky:
    """The sun and the weather over a site."""

    def __init__(self, site: Site, latitude: float, longitude: float) -> None:
        with extra("forecast", "net-load"):
            from pvlib import atmosphere, irradiance, solarposition

        found = {
            key: next(
                (values for name, values in site.weather.items() if re.search(pattern, name.lower())), None
            )
            for key, pattern in _COLUMNS.items()
        }
        if (ghi := found["ghi"]) is None:
            raise InputError(
                "net-load needs the global horizontal irradiance in W/m². Pass --weather with a column named "
                "ghi."
            )
        time = middles(site.time, longitude)
        sun = solarposition.ephemeris(time, latitude, longitude)
        zenith, days = sun["apparent_zenith"].to_numpy(), time.day_of_year.to_numpy()
        split = (
            found
            if found["dni"] is not None and found["dhi"] is not None
            else irradiance.erbs(ghi, zenith, days)
        )
        self.temperature_c = (
            np.full(len(ghi), USUAL_TEMPERATURE_C) if found["temperature"] is None else found["temperature"]
        )
        self._light = {
            "solar_zenith": zenith,
            "solar_azimuth": sun["azimuth"].to_numpy(),
            "ghi": ghi,
            "dni": split["dni"],
            "dhi": split["dhi"],
            "dni_extra": irradiance.get_extra_radiation(days),
            "airmass": atmosphere.get_relative_airmass(zenith),
        }

    def power_kw(self, panels: Panels) -> np.ndarray:
        from pvlib import irradiance, pvsystem, temperature

        with np.errstate(invalid="ignore", divide="ignore"):  # at night
            light = irradiance.get_total_irradiance(panels.tilt, panels.azimuth, model="perez", **self._light)
        on_panel = np.nan_to_num(light["poa_global"]).clip(min=0)
        cells_c = temperature.faiman(on_panel, self.temperature_c)
        return np.asarray(
            INVERTER_EFFICIENCY * pvsystem.pvwatts_dc(on_panel, cells_c, panels.peak_kw, -LOSS_PER_KELVIN)
        )


def find_panels(
    site: Site, sky: Sky, days: np.ndarray, peak_kw: float | None, tilt: float | None, azimuth: float | None
) -> Panels:
    """What is not given, by a grid search over the flagged `days`: on the PV meter, or else on the net one.

    On a net meter, PV shows as the part of each hour's surprise that goes with the sky's and not with the
    temperature's. The battery moves some of it to other hours, so the size comes from daily sums.
    """

    def by_day(values: np.ndarray) -> np.ndarray:
        return np.asarray(features.by_day(site, values)[days])

    def unexplained(values: np.ndarray) -> np.ndarray:
        """What season, weekend and temperature leave of each column."""
        return np.asarray(values - basis @ (basis.T @ values))

    warmth = by_day(sky.temperature_c).mean(axis=1)
    weekend = by_day(site.wall_clock.day_of_week.to_numpy() >= 5)[:, -1]
    causes = [
        np.ones(len(warmth)),
        weekend,
        warmth,
        np.abs(warmth - 18),
        *(by_day(each)[:, 0] for each in site.seasons),
    ]
    basis, metered = np.linalg.qr(np.transpose(causes))[0], bool(by_day(site.pv_kw).any())
    seen_kw = by_day(site.pv_kw) if metered else unexplained(-by_day(site.prosumption_kw))

    def tried(tilt: float, azimuth: float) -> tuple[float, Panels]:
        unit_kw = by_day(sky.power_kw(Panels(1.0, tilt, azimuth)))
        unit_kw = unit_kw if metered else unexplained(unit_kw)
        pair = (unit_kw, seen_kw) if metered else (unit_kw.sum(axis=1), seen_kw.sum(axis=1))
        size_kw = max(float(np.vdot(*pair) / (np.vdot(pair[0], pair[0]) + 1e-12)), 0.0)
        likeness = np.vdot(unit_kw, seen_kw) / (np.linalg.norm(unit_kw) + 1e-12)
        return likeness, Panels(size_kw if peak_kw is None else peak_kw, float(tilt), float(azimuth))

    grid = product(TILTS if tilt is None else [tilt], AZIMUTHS if azimuth is None else [azimuth])
    return max((tried(*each) for each in grid), key=lambda each: each[0])[1]
