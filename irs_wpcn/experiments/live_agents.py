"""Agents that are given as objects: an `Agent`, its class, or a Stable-Baselines3 model. Only the last loads torch."""

import sys
from typing import Any

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.user_agent import as_agent
from irs_wpcn.support.errors import InputError
from irs_wpcn.system.scenario import Scenario


def _is_sb3(thing: Any) -> bool:
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(thing, BaseAlgorithm | BasePolicy)


def live_scenario(thing: Any) -> Scenario | None:
    """The scenario that `thing` was made or trained for, if it tells."""
    if _is_sb3(thing):
        from irs_wpcn.experiments.sb3_models import model_scenario

        return model_scenario(thing)
    scenario = getattr(thing, "scenario", None)
    return scenario if isinstance(scenario, Scenario) else None


def live_agent(name: str, thing: Any, scenario: Scenario) -> Agent:
    """Make an agent for `scenario` of an agent, a model, or a class or function that takes a scenario."""
    if _is_sb3(thing):
        from irs_wpcn.experiments.sb3_models import model_agent

        return model_agent(name, thing, scenario)
    if isinstance(thing, type) or not hasattr(thing, "allocate"):
        if not callable(thing):
            raise InputError(
                f"{name}: a {type(thing).__name__} is not an agent; give a name, a path, an Agent or its class, "
                "or a Stable-Baselines3 model"
            )
        try:
            thing = thing(scenario)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{name}: could not be built ({type(error).__name__}: {error})") from error
    if (own := live_scenario(thing)) and own != scenario:
        differences = [
            f"{field} is {getattr(own, field)}, not {value}"
            for field, value in scenario.to_dict().items()
            if getattr(own, field) != value
        ]
        raise InputError(
            f"{name}: it was made for another scenario ({'; '.join(differences)}); give its class or name instead"
        )
    return as_agent(name, thing, scenario)
