"""Houben's TiDE-style network (3.2.2.2), alone and joined to the home. Importing this needs torch."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from dfenv.forecasts.descent import Weights, descend, weights_of
from dfenv.forecasts.features import DATE_COLUMNS
from dfenv.net_load.layer import ManagedBattery
from dfenv.net_load.strategies import Home
from dfenv.progress import Advance

LOOKBACK_HOURS, LEARNT_HOURS, WIDTH = 24, 36, 24
BATCH, CHECKED = 32, 512
RATE, DECAY = 0.003, 1.0
OWN_WEIGHT, SMOOTHNESS = 0.2, 0.03
"""In the loss: the physical part's own error, and the hidden load's changes from hour to hour. Without
the second, a peak of charging could as well pass for one of load."""
PLAUSIBILITY = 0.4
"""The weight of those changes when strategies are compared. A wrong one fits almost as well, but only with a
jagged load."""


class Series(NamedTuple):
    """A site's tensors. Each value is that of the hour from its interval on."""

    measured: Tensor
    """The net load. Then, with the PV added back: two means at that time of day, and two of the last days."""
    known: Tensor
    """The calendar, weather, price and PV, standardised."""
    pv: Tensor
    prices: Tensor
    clock_hour: Tensor
    hour: int
    """In intervals."""
    scale_kw: float
    """The unit of `measured` and `pv`."""

    def at(self, origins: Tensor, first: int, stop: int) -> Tensor:
        """For each origin, the intervals at which the hours from `first` up to `stop` begin."""
        return origins[:, None] + self.hour * torch.arange(first, stop)


class Residual(nn.Module):
    """Eq. 3.34, with a second layer."""

    def __init__(self) -> None:
        super().__init__()
        self.inner = nn.Sequential(nn.Linear(WIDTH, 2 * WIDTH), nn.ReLU(), nn.Linear(2 * WIDTH, WIDTH))

    def forward(self, values: Tensor) -> Tensor:
        return values + self.inner(values)


class TiDE(nn.Module):
    """Residual blocks for each hour, a dense summary of the past, attention, and a linear way round them."""

    def __init__(self, known: int) -> None:
        super().__init__()
        self.past = nn.Sequential(nn.Linear(5 + known, WIDTH), Residual())
        self.future, self.clock, self.block = nn.Linear(7 + known, WIDTH), nn.Embedding(24, WIDTH), Residual()
        self.summary = nn.Sequential(nn.Flatten(), nn.Dropout(0.1), nn.Linear(LOOKBACK_HOURS * WIDTH, WIDTH))
        self.query, self.key_and_value = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, 2 * WIDTH)
        self.decoder, self.out, self.state = Residual(), nn.Linear(WIDTH, 2), nn.Linear(WIDTH, 1)
        # It starts from the usual value at each time of day for the net load, and a flat one for the load.
        self.skip = nn.Parameter(torch.tensor([[0, 0.3, 0.7, 0, 0], [0, 0, 0, 0.2, 0.8]]).flatten())
        self.by_hour = nn.Parameter(torch.zeros(24 * 2))
        nn.init.normal_(self.clock.weight, std=0.3)
        for each in self.out.parameters():
            nn.init.zeros_(each)

    def forward(self, series: Series, origins: Tensor, hours: int) -> tuple[Tensor, Tensor, Tensor]:
        """For each hour, the net load before PV and the raw load; and for each origin, the raw charge."""
        before = series.at(origins, -LOOKBACK_HOURS, 0)
        ahead = series.at(origins, 0, hours)
        leads = torch.arange(hours)
        measured, known, clock = series.measured[before], series.known[ahead], series.clock_hour[ahead]
        if self.training:  # it would otherwise learn days by heart
            dates = known[..., DATE_COLUMNS]
            dates += 0.5 * torch.randn(len(origins), 1, dates.shape[-1])
        usual = torch.cat([measured[:, leads % 24, :3], measured[:, -1:, 3:].expand(-1, hours, -1)], -1)
        fresh = torch.exp(-leads[:, None] / torch.tensor([2.0, 12.0])).expand(len(origins), -1, -1)
        past = self.past(torch.cat([measured, series.known[before]], -1))
        future = self.block(self.future(torch.cat([usual, known, fresh], -1)) + self.clock(clock))
        keys, values = self.key_and_value(torch.cat([past, future[:, :24]], 1))[:, None].chunk(2, -1)
        attended = nn.functional.scaled_dot_product_attention(self.query(future)[:, None], keys, values)[:, 0]
        summary = self.summary(past)
        outputs = self.out(self.decoder(future + attended + summary[:, None] * fresh[..., 1:]))
        outputs = outputs + usual @ self.skip.view(2, -1).T + 3 * self.by_hour.view(24, 2)[clock]
        return outputs[..., 0], outputs[..., 1], self.state(summary)[:, 0]


class Model(nn.Module):
    """The network gives the load and the first charge, and the `home` makes an exchange of them.

    The forecast lies midway between that and the network's own. Without a home, it is the network's alone.
    """

    def __init__(self, known: int, home: Home | None, learn_pv: bool) -> None:
        super().__init__()
        self.network, self.home = TiDE(known), home
        self.pv_gain = nn.Parameter(torch.zeros(()), requires_grad=learn_pv)

    def forward(self, series: Series, origins: Tensor, hours: int) -> dict[str, Tensor]:
        """`net_kw`, and the parts whose sum it is."""
        direct, load, charge = self.network(series, origins, hours)
        if self.home is None:
            return {"net_kw": series.scale_kw * direct}
        ahead = series.at(origins, 0, hours)
        load_kw = series.scale_kw * nn.functional.softplus(load, beta=8)
        pv_kw = series.scale_kw * series.pv[ahead] * self.pv_gain.exp()
        first_kwh = float(self.home.plant["capacity_kwh"]) * torch.sigmoid(charge)
        grid_kw, battery_kw, energy_kwh = ManagedBattery.apply(
            load_kw - pv_kw, first_kwh, series.prices[ahead].mT, self.home
        )
        rest_kw = (series.scale_kw * direct - pv_kw - grid_kw) / 2
        parts = {"load_kw": load_kw, "pv_kw": pv_kw, "battery_kw": battery_kw, "rest_kw": rest_kw}
        return {"net_kw": grid_kw + rest_kw, **parts, "energy_kwh": energy_kwh}


def train(
    model: Model, series: Series, learnt: Tensor, held_out: Tensor, updates: int, advance: Advance
) -> tuple[float, Weights]:
    """End to end. Returns how badly the strategy explains the origins `held_out`, and the weights."""

    def errors(origins: Tensor, training: bool) -> Tensor:
        """The mean squares of the forecast's error, the physical part's, and the load's changes."""
        found = model.train(training)(series, origins, LEARNT_HOURS)
        error_kw = found["net_kw"] - series.scale_kw * series.measured[series.at(origins, 0, LEARNT_HOURS), 0]
        others = [error_kw - found["rest_kw"], found["load_kw"].diff()] if model.home else [0 * error_kw] * 2
        return torch.stack([each.square().mean() for each in (error_kw, *others)]) / series.scale_kw**2

    checked = held_out[torch.randperm(len(held_out))[:CHECKED]]
    weights = torch.tensor([1, OWN_WEIGHT, SMOOTHNESS])
    descend(
        model.parameters(),
        lambda: errors(learnt[torch.randint(len(learnt), (BATCH,))], True) @ weights,
        lambda: errors(checked, False)[0],
        updates=updates,
        rate=RATE,
        decay=DECAY,
        advance=advance,
        checks_apart=100,
        decay_vectors=False,
    )
    with torch.no_grad():
        return float(errors(checked, False) @ torch.tensor([0, 1, PLAUSIBILITY])), weights_of(model)
