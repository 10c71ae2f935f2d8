# Settings for stock PPO, in RL Zoo's format. `irs-wpcn train --policy mlp` reads this same file.
IRSFullDuplexWPCNCompact-v0: &compact
  policy: MlpPolicy
  n_envs: 256
  n_timesteps: 1000000
  n_steps: 4
  batch_size: 256
  n_epochs: 10
  gamma: 1.0
  gae_lambda: 0.95
  learning_rate: lin_3e-3
  policy_kwargs: {net_arch: {pi: [], vf: [128, 128]}, log_std_init: -1.3}  # a linear actor learns sooner here

IRSFullDuplexWPCN-v0: &raw
  <<: *compact
  n_timesteps: 300000
  n_steps: 8
  n_epochs: 2
  learning_rate: lin_1e-3
  policy_kwargs: {net_arch: [64, 64], log_std_init: -0.5}

IRSFullDuplexWPCNSlots-v0:
  <<: *raw
  n_envs: 64
  n_steps: 44

IRSFullDuplexWPCNBattery-v0:
  <<: *raw
  n_envs: 64
  n_steps: 48
