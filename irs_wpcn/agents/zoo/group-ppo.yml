# Settings for GroupPPO with the stock MlpPolicy. `irs-wpcn train --algorithm group-ppo --policy mlp` reads this file.
IRSFullDuplexWPCNCompact-v0: &compact
  policy: MlpPolicy
  n_envs: 256
  n_timesteps: 300000
  batch_size: 256
  learning_rate: lin_2e-3
  policy_kwargs: {net_arch: {pi: [128, 128], vf: []}}

IRSFullDuplexWPCN-v0: &raw
  <<: *compact
  learning_rate: lin_3e-4
  policy_kwargs: {net_arch: {pi: [64, 64], vf: []}}

IRSFullDuplexWPCNSlots-v0:
  <<: *raw
  n_envs: 64

IRSFullDuplexWPCNBattery-v0:
  <<: *raw
  n_envs: 32
