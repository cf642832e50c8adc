# PPO in RL Baselines3 Zoo:
#   python -m rl_zoo3.train --algo ppo --env dfenv/DayAhead-v1 --gym-packages dfenv --conf-file examples/rl_zoo.yml
dfenv/DayAhead-v1:
  policy: MlpPolicy
  n_envs: 16
  n_timesteps: 100000
  n_steps: 128
  batch_size: 256
  gamma: 0.9
  gae_lambda: 0.8
  learning_rate: lin_0.001
  env_kwargs:
    overrides:
      market.imbalance_factor: 10
