"""The options of a training run."""

from dataclasses import dataclass
from typing import Any

from irs_wpcn.agents.policies.coverage import RANGES, VARIABLE, Ranges
from irs_wpcn.envs import DEFAULT_ID, ENVIRONMENTS, environment_id
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.options import choice, integer, number, option, optional, parse_fields, several, text

_STEPS = optional(integer(0))


@dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """How to train. The equivariant policy has three stages, and 0 steps turns one off. `mlp` has only the last.

    A field left as None gets the default that its description gives.
    """

    env: str = option(DEFAULT_ID, environment_id, "the environment's id")
    algorithm: str = option("ppo", choice("ppo", "sac", "td3"), "the RL algorithm")
    policy: str = option(
        None,
        optional(choice("equivariant", "mlp")),
        "equivariant, or mlp for the stock MlpPolicy; by default equivariant for PPO on the raw frame action",
    )
    seed: int = option(0, integer(0, 2**31), "the same seed gives the same policy")
    imitation_steps: int = option(None, _STEPS, "updates that imitate the teacher; by default 200")
    gradient_steps: int = option(None, _STEPS, "updates through the throughput formula; by default 2000")
    rl_steps: int | None = option(None, _STEPS, "environment steps of RL; by default 0, or the tuned number for mlp")
    teacher: str = option("fast", choice("fast", "paper"), "the solver to imitate: fast or paper")
    teacher_draws: int = option(1024, integer(1, 10**6), "draws that the teacher solves")
    batch_size: int = option(32, integer(1, 10**5), "episodes per update in the first two stages")
    learning_rate: float = option(3e-3, number(0, 1, above=True), "Adam's peak rate in the first two stages")
    depth: int = option(None, optional(integer(2, 64)), "layers; by default 2, or 8 where slots share phases")
    width: int = option(48, integer(6, 1024), "size of each slot's hidden vector")
    vary: tuple[str, ...] = option((), several(choice(*VARIABLE)), f"fields to train across, from {','.join(VARIABLE)}")
    min_elements: int = option(16, integer(1, 128), "the smallest M that vary num_elements draws")
    held_out_draws: int = option(256, integer(1, 10**5), "episodes that pick the best checkpoint")
    checkpoint_updates: int = option(100, integer(1), "updates between checkpoints in the first two stages")
    checkpoint_env_steps: int = option(10_000, integer(1), "environment steps between checkpoints in RL")
    device: str = option("cpu", text, "the torch device: cpu, cuda, cuda:1, auto")
    threads: int = option(1, integer(1, 1024), "torch's threads; networks this small seldom gain from more")
    cache: str | None = option(None, optional(text), "folder for the teacher's solutions; by default ~/.cache/irs-wpcn")

    def __post_init__(self) -> None:
        parse_fields(self)
        fits = self.codec == "frame" and self.algorithm == "ppo"
        self._default("policy", "equivariant" if fits else "mlp")
        equivariant = self.policy == "equivariant"
        if equivariant and not fits:
            raise InputError("policy 'equivariant' needs algorithm 'ppo' and an env with the raw frame action")
        if not equivariant and (self.imitation_steps or self.gradient_steps or self.vary):
            raise InputError("imitation_steps, gradient_steps and vary need policy 'equivariant'")
        self._default("imitation_steps", 200 * equivariant)
        self._default("gradient_steps", 2000 * equivariant)

    def _default(self, name: str, value: Any) -> None:
        if getattr(self, name) is None:
            object.__setattr__(self, name, value)

    @property
    def ranges(self) -> Ranges:
        """Where training draws each field in `vary`."""
        ranges = RANGES | {"num_elements": (self.min_elements, RANGES["num_elements"][1])}
        return {name: ranges.get(name) for name in self.vary}

    @property
    def codec(self) -> str:
        """The environment's codec."""
        return ENVIRONMENTS[self.env].codec
