# Settings for stock SAC, in RL Zoo's format. `irs-wpcn train --algorithm sac` reads this same file.
IRSFullDuplexWPCNCompact-v0: &compact
  policy: MlpPolicy
  n_envs: 64
  n_timesteps: 200000
  buffer_size: 100000
  learning_starts: 5000
  batch_size: 256
  train_freq: 1
  gradient_steps: 2
  gamma: 1.0
  learning_rate: lin_1e-3
  ent_coef: 0.002
  policy_kwargs: {net_arch: [128, 128]}

IRSFullDuplexWPCN-v0: &raw
  <<: *compact
  n_timesteps: 100000
  buffer_size: 30000
  gradient_steps: 1
  learning_rate: lin_1e-4
  policy_kwargs: {net_arch: [64, 64]}

IRSFullDuplexWPCNSlots-v0: *raw
IRSFullDuplexWPCNBattery-v0: *raw
