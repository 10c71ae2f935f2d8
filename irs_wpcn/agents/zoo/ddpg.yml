# Settings for stock DDPG, in RL Zoo's format. `irs-wpcn train --algorithm ddpg` reads this same file.
IRSFullDuplexWPCNCompact-v0: &compact
  policy: MlpPolicy
  n_envs: 64
  n_timesteps: 200000
  buffer_size: 100000
  learning_starts: 20000
  batch_size: 256
  train_freq: 1
  gradient_steps: 3
  gamma: 1.0
  learning_rate: lin_3e-4
  noise_type: normal
  noise_std: 0.3
  policy_kwargs: {net_arch: {pi: [16], qf: [128, 128]}}

IRSFullDuplexWPCN-v0: &raw
  <<: *compact
  n_timesteps: 100000
  buffer_size: 30000
  learning_starts: 5000
  gradient_steps: 1
  learning_rate: lin_1e-4
  policy_kwargs: {net_arch: [64, 64]}

IRSFullDuplexWPCNSlots-v0: *raw
IRSFullDuplexWPCNBattery-v0: *raw
