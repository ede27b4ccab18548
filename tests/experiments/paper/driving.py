"""Episodes of the paper's environments, through the public interface."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np

import doicbf_gym as dg


def filtered(name, dt, guard=False, plant=None, **keywords):
    plant = {"dt": dt, "terminate_on_collision": False, **(plant or {})}
    return dg.SafetyFilterWrapper(
        gym.make(f"doicbf_gym/{name}-v0", max_episode_steps=-1, **plant), guard=guard, **keywords
    )


def drive(env, seconds, law=None, options=None, links=False):
    """Each `info` key as an array, from the reset on. `law(x, u)` stands in for the nominal policy."""
    policy = dg.nominal_policy(env)
    observation, info = env.reset(seed=0, options=options)
    infos = [info]
    for _ in range(round(seconds / env.system.dt)):
        action = law(info["state"], info["applied_action"]) if law else policy(observation)
        observation, *_, info = env.step(action)
        infos.append(info | {"links": next(iter(env.barriers().values()))} if links else info)
    run = SimpleNamespace(**{key: np.array([info[key] for info in infos if key in info]) for key in infos[-1]})
    run.least = min(min(margins.values()) for margins in run.margins)
    run.every_tenth = run.state[:: round(0.1 / env.system.dt)]
    return run


def headway(states):
    return states[:, 2] - 1.8 * states[:, 1]


def from_centre(states):
    return np.hypot(states[:, 0], states[:, 1])


def off_path(state):
    return abs(np.hypot(state[0], state[1] - 10) - 10)
