"""PPO in one file of plain PyTorch, in the style of CleanRL: read it from top to bottom, and change it."""

import gymnasium as gym
import torch
from torch import nn

import dfenv

ENV_ID, ENVS, ROLLOUT, UPDATES = "dfenv/DayAhead-v1", 128, 16, 40
GAMMA, LAMBDA, CLIP, EPOCHS, MINIBATCHES, RATE = 0.9, 0.8, 0.2, 4, 4, 2e-3


def perceptron(inputs, outputs):
    layers = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, outputs))
    for parameter in layers[-1].parameters():
        nn.init.zeros_(parameter)  # an action of zero is point-mpc
    return layers


torch.manual_seed(0)
envs = gym.make_vec(ENV_ID, ENVS, autoreset_mode="SameStep", overrides={"market.imbalance_factor": 10})
(seen,), (entries,) = envs.single_observation_space.shape, envs.single_action_space.shape
actor, critic, log_std = (
    perceptron(seen, entries),
    perceptron(seen, 1),
    nn.Parameter(torch.zeros(entries) - 0.7),
)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters(), log_std], RATE)

agent = dfenv.from_policy(lambda observation: actor(torch.from_numpy(observation)).detach().numpy(), envs)
scenario = dfenv.load_scenario("household", {"market.imbalance_factor": 10})
before = dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"]

now = torch.from_numpy(envs.reset(seed=0)[0])
for update in range(UPDATES):
    optimiser.param_groups[0]["lr"] = RATE * (1 - update / UPDATES)
    steps = []
    with torch.no_grad():
        for _ in range(ROLLOUT):
            choice = torch.distributions.Normal(actor(now), log_std.exp())
            action = choice.sample()
            following, reward, _, truncated, infos = envs.step(action.numpy())
            # An episode is only ever cut off, so the state that it reached keeps its value.
            reached = following.copy()
            for copy in truncated.nonzero()[0]:
                reached[copy] = infos["final_obs"][copy]
            value = critic(now)[:, 0]
            surprise = torch.tensor(reward).float() + GAMMA * critic(torch.from_numpy(reached))[:, 0] - value
            steps.append(
                (now, action, choice.log_prob(action).sum(1), value, surprise, torch.tensor(truncated))
            )
            now = torch.from_numpy(following)
    *rollout, advantages, ends = map(torch.stack, zip(*steps, strict=True))
    for step in reversed(range(ROLLOUT - 1)):
        advantages[step] += GAMMA * LAMBDA * advantages[step + 1] * ~ends[step]
    observations, actions, old, values, advantages = (each.flatten(0, 1) for each in (*rollout, advantages))
    returns, advantages = values + advantages, (advantages - advantages.mean()) / advantages.std()

    for _ in range(EPOCHS):
        for rows in torch.randperm(len(returns)).chunk(MINIBATCHES):
            choice = torch.distributions.Normal(actor(observations[rows]), log_std.exp())
            ratio = (choice.log_prob(actions[rows]).sum(1) - old[rows]).exp()
            gain = torch.minimum(ratio * advantages[rows], ratio.clamp(1 - CLIP, 1 + CLIP) * advantages[rows])
            optimiser.zero_grad()
            (0.5 * (critic(observations[rows])[:, 0] - returns[rows]).square() - gain).mean().backward()
            optimiser.step()

after = dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"]
print(f"Cost a day on the synthetic home: {before:.2f} before, {after:.2f} after")
