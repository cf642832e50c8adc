"""PPO from TorchRL, on the native vector environment."""

import gymnasium as gym
import torch
from tensordict.nn import AddStateIndependentNormalScale, InteractionType, TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import dfenv

torch.manual_seed(0)
scenario = dfenv.load_scenario("household", {"market.imbalance_factor": 10})
envs = GymWrapper(
    gym.make_vec("dfenv/DayAhead-v1", num_envs=256, scenario=scenario, autoreset_mode="SameStep")
)
envs.set_seed(0)
seen, hours = envs.observation_spec["observation"].shape[-1], envs.action_spec.shape[-1]

mean = MLP(seen, hours, num_cells=[64])
for parameter in mean[-1].parameters():
    torch.nn.init.zeros_(parameter)  # an action of zero is point-mpc
network = torch.nn.Sequential(mean, AddStateIndependentNormalScale(hours, init_value=-0.7))
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    ["loc", "scale"],
    distribution_class=IndependentNormal,
    return_log_prob=True,
    default_interaction_type=InteractionType.RANDOM,
)
critic = ValueOperator(MLP(seen, 1, num_cells=[64]), ["observation"])
advantage = GAE(gamma=0.9, lmbda=0.8, value_network=critic, average_gae=True)
objective = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimiser = torch.optim.Adam(objective.parameters(), lr=2e-3)
agent = dfenv.from_policy(
    lambda observation: mean(torch.from_numpy(observation)).detach(), "dfenv/DayAhead-v1"
)
before = dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"]

for _ in range(20):
    with torch.no_grad():
        batch = advantage(envs.rollout(7, actor)).reshape(-1)
    for _ in range(5):
        losses = objective(batch)
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimiser.step()

after = dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"]
print(f"Cost a day on the synthetic home: {before:.2f} before, {after:.2f} after")
