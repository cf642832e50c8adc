"""The LSTM and the linear model, and their training by cluster. Importing this needs torch."""

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from dfenv.data.site import Site
from dfenv.forecasts import features
from dfenv.forecasts.descent import descend
from dfenv.forecasts.layers import standardised
from dfenv.forecasts.meters.emg import EMG
from dfenv.forecasts.smoothing import hourly_means, same_time_mean
from dfenv.progress import Advance, part

LOOKBACK_HOURS, UNITS = 24, 48
BATCH, LEADS_DRAWN = 128, 16
CHECKED = 2048
"""The pairs of a meter and an origin on which a loss is judged."""
SMALLEST_SPREAD = 0.01
"""Of σ and τ, as a share of the meter's size. A meter that stands still would drive them to zero."""


class Inputs:
    """A site's series for the networks. Each value is that of the hour from its interval on."""

    def __init__(
        self, site: Site, meters_kw: np.ndarray, sizes_kw: np.ndarray, traits: np.ndarray, known: np.ndarray
    ) -> None:
        self.hour, self.day = site.steps_per_day // 24, site.steps_per_day
        hourly = hourly_means(meters_kw, self.hour) / sizes_kw[:, None]
        usual = [[same_time_mean(each, self.day, days) for each in hourly] for days in (5, 25)]
        self.series = torch.tensor(np.stack([hourly, *np.array(usual)], axis=-1), dtype=torch.float32)
        self.known = torch.tensor(standardised(features.known_ahead(site), known), dtype=torch.float32)
        self.traits = torch.tensor(traits, dtype=torch.float32)


class Batch(NamedTuple):
    meters: torch.Tensor
    origins: torch.Tensor
    leads: torch.Tensor
    """In hours. This has a row for each pair of a meter and an origin, and the others a column."""

    @classmethod
    def of(cls, meters: np.ndarray, origins: np.ndarray, leads: np.ndarray) -> "Batch":
        return cls(torch.tensor(meters)[:, None], torch.tensor(origins)[:, None], torch.tensor(leads))


def _distribution(outputs: torch.Tensor) -> EMG:
    sigma, tau = (nn.functional.softplus(outputs[..., 1:] - 1) + SMALLEST_SPREAD).unbind(-1)
    return EMG(outputs[..., 0], sigma, tau)


class LinearModel(nn.Module):
    """Knops, 2.1.5: each hour from its calendar and weather and the meter's traits, without any history."""

    def __init__(self, known: int, traits: int) -> None:
        super().__init__()
        self.out = nn.Linear(known + traits, 3)

    def forward(self, inputs: Inputs, batch: Batch) -> EMG:
        known = inputs.known[batch.origins + batch.leads * inputs.hour]
        traits = inputs.traits[batch.meters].expand(-1, known.shape[1], -1)
        return _distribution(self.out(torch.cat([known, traits], -1)))


class LSTMModel(nn.Module):
    """An LSTM reads the last day. Two dense layers join its state with what is known of each hour ahead."""

    def __init__(self, known: int, traits: int) -> None:
        super().__init__()
        self.memory = nn.LSTM(3 + known, UNITS, batch_first=True)
        self.from_past = nn.Linear(UNITS + traits, UNITS)
        self.from_hour = nn.Linear(known + 6, UNITS)
        self.out = nn.Sequential(nn.ReLU(), nn.Linear(UNITS, UNITS), nn.ReLU(), nn.Linear(UNITS, 3))

    def forward(self, inputs: Inputs, batch: Batch) -> EMG:
        meters, origins, leads = batch

        def measured(intervals: torch.Tensor) -> torch.Tensor:
            return inputs.series[meters, torch.where(intervals < 0, intervals % inputs.day, intervals)]

        past, ahead = origins + inputs.hour * torch.arange(-LOOKBACK_HOURS, 0), origins + inputs.hour * leads
        state = self.memory(torch.cat([measured(past), inputs.known[past]], -1))[0][:, -1:]
        same_hour = measured(ahead - (leads // 24 + 1) * inputs.day)
        fresh = torch.exp(-leads[..., None] / torch.tensor([2.0, 12.0])).expand(len(meters), -1, -1)
        hours = torch.cat(
            [inputs.known[ahead], same_hour, measured(ahead - 7 * inputs.day)[..., :1], fresh], -1
        )
        joined = self.from_past(torch.cat([state, inputs.traits[meters]], -1)) + self.from_hour(hours)
        return _distribution(self.out(joined))


MODELS = {"lstm": LSTMModel, "linear": LinearModel}


class Trainer:
    """Trains on the origins that are `learnt`, and stops on those `held_out`."""

    def __init__(
        self, inputs: Inputs, learnt: np.ndarray, held_out: np.ndarray, rate: float, seed: int
    ) -> None:
        self.inputs, self.learnt, self.held_out, self.rate, self.seed = inputs, learnt, held_out, rate, seed
        self.everyone = np.arange(len(inputs.traits))

    def train(
        self, start: nn.Module, meters: np.ndarray, updates: int, rate: float, advance: Advance
    ) -> nn.Module:
        model, random = copy.deepcopy(start), np.random.default_rng([self.seed, updates])
        checked = self._draw(random, random.choice(meters, CHECKED), self.held_out)
        descend(
            model.parameters(),
            lambda: self._loss(model, self._draw(random, random.choice(meters, BATCH), self.learnt)),
            lambda: self._loss(model, checked),
            updates=updates,
            rate=rate,
            decay=0.01,
            advance=advance,
            checks_apart=100,
            largest_gradient=1.0,
        )
        return model

    def by_cluster(
        self, start: nn.Module, clusters: np.ndarray, rounds: int, updates: int, advance: Advance
    ) -> tuple[list[nn.Module], np.ndarray]:
        """A model for each cluster, and each meter's cluster after up to `rounds` of ReClustering.

        Knops, Algorithm 1: each meter moves to the model with its least training loss, and the models are
        trained again. The round with the least held-out loss is kept.
        """
        tried = []
        for turn in range(rounds + 1):
            count, models = clusters.max() + 1, []
            for each in range(count):
                step = part(advance, (turn + each / count) / (rounds + 1), 1 / count / (rounds + 1))
                models.append(
                    self.train(start, self.everyone[clusters == each], updates, self.rate / 3, step)
                )
            if count == 1 or not rounds:
                tried.append((np.inf, models, clusters))
                break
            checked = [
                self._own_loss(models[each], meter, self.held_out) for meter, each in enumerate(clusters)
            ]
            tried.append((float(np.mean(checked)), models, clusters))
            if turn == rounds:
                break
            losses = [
                [self._own_loss(model, meter, self.learnt) for model in models]
                for meter in range(len(clusters))
            ]
            moved = np.unique(np.argmin(losses, axis=1), return_inverse=True)[1]
            if np.array_equal(moved, clusters):
                break
            clusters = moved
        return min(tried, key=lambda each: each[0])[1:]

    @torch.no_grad()
    def _own_loss(self, model: nn.Module, meter: int, origins: np.ndarray) -> float:
        """On the same draws for every model."""
        return float(
            self._loss(
                model, self._draw(np.random.default_rng(self.seed), np.full(CHECKED // 4, meter), origins)
            )
        )

    def _draw(self, random: np.random.Generator, meters: np.ndarray, origins: np.ndarray) -> Batch:
        """The shorter leads come more often."""
        leads = features.HORIZON_HOURS * random.random((len(meters), LEADS_DRAWN)) ** 1.5
        return Batch.of(meters, random.choice(origins, len(meters)), leads.astype(int))

    def _loss(self, model: nn.Module, batch: Batch) -> torch.Tensor:
        actual = self.inputs.series[batch.meters, batch.origins + self.inputs.hour * batch.leads, 0]
        return -model(self.inputs, batch).log_density(actual).mean()


@torch.inference_mode()
def distributions(
    models: list[nn.Module], clusters: np.ndarray, inputs: Inputs, origins: np.ndarray, hours: int
) -> np.ndarray:
    """μ, σ and τ in units of each meter's size; by origin, meter and hour."""
    parameters = np.empty((3, len(origins), len(clusters), hours))
    for place, model in enumerate(models):
        meters = np.flatnonzero(clusters == place)
        batch = Batch.of(
            np.tile(meters, len(origins)), np.repeat(origins, len(meters)), np.arange(hours)[None]
        )
        parameters[:, :, meters] = torch.stack(model(inputs, batch)).reshape(
            3, len(origins), len(meters), hours
        )
    return parameters
