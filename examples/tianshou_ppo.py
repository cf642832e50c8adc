"""PPO from Tianshou."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic

import dfenv

torch.manual_seed(0)
scenario = dfenv.load_scenario("household", {"market.imbalance_factor": 10})
envs = DummyVectorEnv([lambda: gym.make("dfenv/DayAhead-v1", scenario=scenario)] * 16)
envs.seed(0)
seen, actions = envs.observation_space[0], envs.action_space[0]

actor = ContinuousActorProbabilistic(
    preprocess_net=Net(state_shape=seen.shape, hidden_sizes=[64]), action_shape=actions.shape, unbounded=True
)
for parameter in actor.mu.parameters():
    torch.nn.init.zeros_(parameter)  # an action of zero is point-mpc
torch.nn.init.constant_(actor.sigma_param, -0.7)
policy = ProbabilisticActorPolicy(
    actor=actor,
    dist_fn=lambda output: torch.distributions.Independent(torch.distributions.Normal(*output), 1),
    action_space=actions,
    action_scaling=False,
)
critic = ContinuousCritic(preprocess_net=Net(state_shape=seen.shape, hidden_sizes=[64]))
ppo = PPO(
    policy=policy,
    critic=critic,
    optim=AdamOptimizerFactory(lr=1e-3),
    gamma=0.9,
    return_scaling=True,
    ent_coef=0,
)
agent = dfenv.from_policy(
    lambda observation: actor(observation[np.newaxis])[0][0][0].detach(), "dfenv/DayAhead-v1"
)
before = dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"]

ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(ppo, envs, VectorReplayBuffer(1024, len(envs))),
        max_epochs=1,
        epoch_num_steps=20_480,
        collection_step_num_env_steps=1024,
        update_step_num_repetitions=4,
        batch_size=256,
        show_progress=False,
        verbose=False,
    )
)
after = dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"]
print(f"Cost a day on the synthetic home: {before:.2f} before, {after:.2f} after")
