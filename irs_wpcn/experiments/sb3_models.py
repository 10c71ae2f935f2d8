"""A Stable-Baselines3 model in memory as an agent, whichever of the environments it learned in."""

import contextlib
from typing import Any

import numpy as np
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.policies.coverage import check_coverage
from irs_wpcn.agents.policies.sb3_policy import EquivariantPolicy
from irs_wpcn.agents.policies.torch_agent import policy_agent
from irs_wpcn.envs.codecs.base import View
from irs_wpcn.envs.codecs.interface import CODECS, Interface
from irs_wpcn.support.errors import InputError
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.scenario import Scenario

_USUAL_DRAWS = 64


class _Normalised:
    """A policy that sees observations as it did in training, through `VecNormalize`, whose statistics stay fixed."""

    def __init__(self, policy: Any, normaliser: Any) -> None:
        self._policy, self._normaliser = policy, normaliser
        self.observation_space, self.action_space = policy.observation_space, policy.action_space

    def predict(self, observation: np.ndarray, deterministic: bool = True) -> Any:
        return self._policy.predict(self._normaliser.normalize_obs(observation), deterministic=deterministic)


def model_scenario(model: Any) -> Scenario | None:
    """The scenario that a model or bare policy was trained in. The spaces carry it, even through `save` and `load`."""
    policy = getattr(model, "policy", model)
    if getattr(model, "env", None) is not None:
        with contextlib.suppress(AttributeError):
            return model.env.get_attr("unwrapped", 0)[0].scenario
    for space in (policy.observation_space, policy.action_space):
        if fields := getattr(space, "scenario_fields", None):
            return Scenario.from_dict(fields)
    return getattr(policy, "scenario", None)


def _codec(policy: Any, scenario: Scenario) -> str:
    """The codec whose spaces the policy has. Their bounds count, since they betray a wrapper that rescales."""
    own = (policy.observation_space, policy.action_space)
    for codec in CODECS:
        interface = Interface(scenario, codec)
        if own == (interface.observation_space, interface.action_space):
            return codec
    raise InputError(
        f"its spaces, of shapes {own[0].shape} and {own[1].shape}, are those of no environment with this scenario: it "
        "was trained with other sizes, or behind a wrapper that changes observations or actions (of those, only "
        "VecNormalize is understood; for any other, write an Agent)"
    )


def _saw_normalised_observations(model: Any, scenario: Scenario) -> bool:
    """Whether a model was trained under `VecNormalize`, as far as the last observations that `save` keeps can tell."""
    seen, raw = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    if raw is None or isinstance(model, OnPolicyAlgorithm):  # these keep a raw one only under VecNormalize
        return raw is not None
    if seen is None:
        return False
    # Off-policy algorithms always keep both: under VecNormalize of one step, and otherwise of the last two steps.
    view = View(scenario.sample(_USUAL_DRAWS), EpisodeState.initial(scenario, (_USUAL_DRAWS,)))
    usual = Interface(scenario, _codec(model.policy, scenario)).observe(view)
    varies = usual.std(0) > 1e-4
    usual, seen, raw = usual[:, varies], seen[:, varies], raw[:, varies]
    standard_seen, standard_raw = ((values - usual.mean(0)) / usual.std(0) for values in (seen, raw))
    unlike_any_frame = np.abs(standard_seen).max(initial=0) > max(10, 3 * np.abs(standard_raw).max(initial=0))
    return bool(unlike_any_frame or np.linalg.norm(seen - standard_raw) < 0.7 * np.linalg.norm(seen - raw))


def model_agent(name: str, model: Any, scenario: Scenario) -> Agent:
    """Wrap a model, or its bare policy, to act deterministically in `scenario`."""
    policy = getattr(model, "policy", model)
    normaliser = model.get_vec_normalize_env() if policy is not model else None
    try:
        if normaliser is None and _saw_normalised_observations(model, scenario):
            raise InputError(
                "it was trained under VecNormalize, whose statistics its file lacks; "
                "load it with env=VecNormalize.load(path, venv), or give model.policy if only rewards were normalised"
            )
        if hasattr(policy, "lstm_actor"):
            raise InputError("a recurrent policy needs its hidden state carried; write an Agent that does so")
        if normaliser is not None and normaliser.norm_obs:
            policy = _Normalised(policy, normaliser)
        agent = policy_agent(
            scenario, policy, "frame" if isinstance(policy, EquivariantPolicy) else _codec(policy, scenario)
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if trained := model_scenario(model):
        check_coverage(name, trained, {}, scenario)
    return agent
