"""Train stock PPO in the compact environment, and compare it with the compiled solver on the same draws."""

import sys

import gymnasium
from stable_baselines3 import PPO

from irs_wpcn import solve
from irs_wpcn.agents.vec_env import make_vec_env

ENV_ID = "irs_wpcn:IRSFullDuplexWPCNCompact-v0"
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000

batched = make_vec_env(ENV_ID, num_envs=256, num_devices=4)
model = PPO("MlpPolicy", batched, n_steps=8, batch_size=256, policy_kwargs={"log_std_init": -1.5}, seed=0, device="cpu")
model.learn(steps)

env = gymnasium.make(ENV_ID, num_devices=4)
scenario = env.unwrapped.scenario
channels = scenario.sample(100, seed=0)
earned = 0.0
for draw in channels:
    observation, _ = env.reset(options={"channels": draw})
    action, _ = model.predict(observation, deterministic=True)
    earned += env.step(action)[1]
print(f"PPO earns {earned / solve(scenario, channels).sum_throughput.sum():.1%} of fast")
