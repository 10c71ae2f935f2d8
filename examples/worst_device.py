"""Learn a reward of your own, here the worst device's throughput, from what `step` returns and nothing else."""

import sys

import gymnasium
import numpy as np

from irs_wpcn import load_agent
from irs_wpcn.agents import EquivariantPolicy, GroupPPO


class WorstDevice(gymnasium.Wrapper):
    """Pays the least of the devices' throughputs, in place of their sum."""

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, float(info["throughput"].min()), terminated, truncated, info


def mean_reward(agent, env, channels):
    """What `agent` earns on `channels`. Solvers and models have the same `predict`."""
    rewards = []
    for draw in channels:
        observation, _ = env.reset(options={"channels": draw})
        rewards.append(env.step(agent.predict(observation, deterministic=True)[0])[1])
    return np.mean(rewards)


if __name__ == "__main__":
    frames = int(sys.argv[1]) if len(sys.argv) > 1 else 60_000
    env = WorstDevice(gymnasium.make("irs_wpcn:IRSFullDuplexWPCN-v0"))
    scenario = env.unwrapped.scenario
    channels = scenario.sample(200, seed=0)  # training never plays these

    model = GroupPPO(EquivariantPolicy, env, seed=0)
    earned = {name: mean_reward(load_agent(name, scenario), env, channels) for name in ("fast", "aligned")}
    earned["untrained"] = mean_reward(model, env, channels)
    earned["GroupPPO"] = mean_reward(model.learn(frames), env, channels)
    for name, reward in earned.items():
        print(f"{name:10} {reward:.3f} bit/Hz for the worst device")
