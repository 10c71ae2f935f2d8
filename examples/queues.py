"""State of your own: packets queue at each device, and the aim is a short delay.

python examples/queues.py [FRAMES [EPISODES [SEEDS]]]
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from gymnasium.spaces import Box, Dict
from stable_baselines3.common.vec_env import DummyVecEnv

from irs_wpcn import Agent, evaluate, solve
from irs_wpcn.agents import EquivariantPolicy, GroupPPO

PACKET, ARRIVALS, FRAMES = 0.25, 1.2, 12  # bit/Hz; packets per device and frame; frames per episode


class Queues(gym.Wrapper):
    """By Little's law, an episode's return is minus the packets' mean delay in frames."""

    def __init__(self, env):
        super().__init__(env)
        self.devices = env.unwrapped.scenario.num_devices
        self.observation_space = Dict(frame=env.observation_space, devices=Box(0, np.inf, (self.devices, 1)))

    def reset(self, **options):
        frame, info = self.env.reset(**options)
        self.backlog = np.zeros(self.devices)
        return self.observe(frame), info

    def step(self, action):
        frame, _, terminated, truncated, info = self.env.step(action)
        self.backlog = np.maximum(self.backlog - info["throughput"], 0)
        reward = -self.backlog.mean() / (PACKET * ARRIVALS * FRAMES)
        return self.observe(frame), reward, terminated, truncated, info

    def observe(self, frame):
        self.backlog += PACKET * self.np_random.poisson(ARRIVALS, self.devices)  # seeded by reset, so episodes replay
        return {"frame": frame, "devices": self.backlog[:, None].astype(np.float32)}


class MaxWeight(Agent):
    """Maximises the sum of backlog times throughput."""

    def allocate(self, channels, state=None):
        return solve(self.scenario.replace(weights=state.devices[:, 0] + 1e-6), channels, "fast").allocation


class Drift(Agent):
    """Minimises the drift of the Lyapunov function Σ backlog^1.2. Serving an empty queue earns nothing.

    Of the exponents 1, 1.2, 1.5 and 2, this gave the least delay on other episodes.
    """

    def allocate(self, channels, state=None):
        backlog = torch.tensor(state.devices[..., 0])
        return solve(
            self.scenario, channels, objective=lambda rates: -(backlog - rates).relu().pow(1.2).sum(-1)
        ).allocation


def make_env():
    return Queues(gym.make("irs_wpcn:IRSFullDuplexWPCN-v0", num_frames=FRAMES))


def trained(frames, seed):
    return GroupPPO(EquivariantPolicy, DummyVecEnv([make_env] * 24), gamma=0.6, seed=seed).learn(frames)


if __name__ == "__main__":
    given = [int(word) for word in sys.argv[1:]]
    frames, episodes, seeds = given + [173_000, 30, 1][len(given) :]
    torch.set_num_threads(1)  # the network is too small to gain from more
    agents = {"drift": Drift, "max-weight": MaxWeight, "fast": "fast", "aligned": "aligned", "untrained": trained(0, 0)}
    agents |= {f"GroupPPO-{seed}": trained(frames, seed) for seed in range(seeds)}
    print(evaluate(agents, env=make_env, oracle="drift", draws=episodes))
