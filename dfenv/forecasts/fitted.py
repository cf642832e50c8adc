"""A forecaster that was fitted earlier, with a record of what it was fitted on."""

from typing import Any

import numpy as np

from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.forecasts.forecaster import Forecaster


class Fitted(Forecaster):
    """Serves the test as it is. Only the copies that forecast the training days are fitted anew."""

    def __init__(self, model: Forecaster, record: dict[str, Any]) -> None:
        self.model, self.record, self.sees_future = model, record, model.sees_future

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return self.model.predict(site, origins, steps)

    def caveats(self, known: Site) -> tuple[str, ...]:
        """What to say of using it on a site, whose days before the test are `known`."""
        then, now = self.record, describe(known)
        for key in ("step_minutes", "inputs"):
            if then[key] != now[key]:
                raise InputError(
                    f"The forecaster was saved with {key} = {then[key]}, and this scenario has {now[key]}. "
                    "Fit it anew."
                )
        if (then["source"], then["last_day"]) == (now["source"], now["last_day"]):
            return ()
        overlap = " If that is this site, it has seen days of the test." * (
            then["last_day"] > now["last_day"]
        )
        return (f"The forecaster was fitted on {then['source']} up to {then['last_day']}.{overlap}",)


def describe(known: Site) -> dict[str, Any]:
    return {
        "source": known.source,
        "last_day": f"{known.time[known.days * known.steps_per_day - 1]:%Y-%m-%d}",
        "step_minutes": known.step_minutes,
        "inputs": [*known.weather, *known.place],
    }
