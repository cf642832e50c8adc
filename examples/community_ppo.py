"""PPO with one network for all homes of a community, on the PettingZoo environment.

An action of zero is each home's own self-consumption, so that is what the untrained network does.
"""

import numpy as np
import torch
from torch import nn

import dfenv

UPDATES, GAMMA = 100, 0.5  # the reward values what is stored, so little foresight is needed

torch.manual_seed(0)
env = dfenv.parallel_env("community", days=7, zero="self-consumption")
homes, seen = env.possible_agents, len(env.observation_layout)
actor, log_std = (
    nn.Sequential(nn.Linear(seen, 32), nn.Tanh(), nn.Linear(32, 1)),
    nn.Parameter(torch.tensor(-0.7)),
)
critic = nn.Sequential(nn.Linear(seen, 64), nn.Tanh(), nn.Linear(64, 1))
for parameter in actor[-1].parameters():
    nn.init.zeros_(parameter)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters(), log_std], 1e-2)


def stacked(by_home):
    return torch.from_numpy(np.array([by_home[home] for home in homes], np.float32))


def policy(observations):
    return dict(zip(homes, actor(stacked(observations)).detach().numpy(), strict=True))


agent = dfenv.from_policy(policy, env)
before = dfenv.evaluate(agent, "community").metrics["total_cost_per_day"]

env.reset(seed=0)
for update in range(UPDATES):
    optimiser.param_groups[0]["lr"] = 1e-2 * (1 - update / UPDATES)
    steps = []
    with torch.no_grad():
        for _ in range(4):
            now = stacked(env.reset()[0])
            while env.agents:
                actions = actor(now) + log_std.exp() * torch.randn(len(homes), 1)
                observations, rewards, *_ = env.step(dict(zip(homes, actions.numpy(), strict=True)))
                steps.append((now, actions, stacked(rewards), now := stacked(observations)))
        observations, actions, rewards, following = map(torch.stack, zip(*steps, strict=True))
        old = torch.distributions.Normal(actor(observations), log_std.exp()).log_prob(actions)[..., 0]
        values = critic(observations)[..., 0]
        advantages = rewards + GAMMA * critic(following)[..., 0] - values
        returns, advantages = values + advantages, (advantages - advantages.mean()) / advantages.std()
    for rows in torch.cat([torch.randperm(len(steps)) for _ in range(3)]).chunk(12):
        choice = torch.distributions.Normal(actor(observations[rows]), log_std.exp())
        ratio = (choice.log_prob(actions[rows])[..., 0] - old[rows]).exp()
        gain = torch.minimum(ratio * advantages[rows], ratio.clamp(0.8, 1.2) * advantages[rows])
        optimiser.zero_grad()
        (0.5 * (critic(observations[rows])[..., 0] - returns[rows]).square() - gain).mean().backward()
        optimiser.step()

after = dfenv.evaluate(agent, "community").metrics["total_cost_per_day"]
print(f"Cost a day of ten synthetic homes: {before:.2f} before, {after:.2f} after")
