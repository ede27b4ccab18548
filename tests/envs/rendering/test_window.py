import copy
import pickle

import gymnasium as gym
import numpy as np
import pygame
import pytest

from doicbf_gym.envs.rendering import window


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    asked = []
    monkeypatch.setattr(window.time, "sleep", asked.append)
    return asked


def window_of(env):
    return env.unwrapped._renderer._window._window


def shown(env):
    return pygame.surfarray.array3d(window_of(env).get_surface()).swapaxes(0, 1)


@pytest.mark.parametrize("name", ["SafeACC", "Bicycle", "PaperACC"])
def test_the_window_shows_each_step_and_reset_by_itself(name):
    live, arrays = (gym.make(f"doicbf_gym/{name}-v0", render_mode=mode) for mode in ("human", "rgb_array"))
    for seed in (0, 1):
        live.reset(seed=seed), arrays.reset(seed=seed)
        assert np.array_equal(shown(live), arrays.render())
        live.step(live.action_space.high), arrays.step(live.action_space.high)
        assert np.array_equal(shown(live)[:292], arrays.render()[:292])
    assert live.render() is None
    live.close()
    assert window_of(live) is None


def test_frames_are_paced_at_the_sampling_period(pauses, monkeypatch):
    monkeypatch.setattr(window.time, "monotonic", lambda: 100.0)
    with gym.make("doicbf_gym/ACC-v0", render_mode="human") as env:
        env.reset(seed=0), env.step([0.0])
    assert pauses == pytest.approx([0, 0.1])


def test_a_vector_env_shows_its_first_episode():
    live, arrays = (gym.make_vec("doicbf_gym/SafeACC-v0", 3, render_mode=mode) for mode in ("human", "rgb_array"))
    for envs in (live, arrays):
        envs.reset(seed=0), envs.step(np.ones((3, 1)))
    assert np.array_equal(shown(live), arrays.render()[0])
    live.close()


def test_each_copy_has_a_window_that_closes_alone():
    env = gym.make("doicbf_gym/SafeACC-v0", render_mode="human")
    env.reset(seed=0)
    dismissed, closed = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    dismissed.step([0.0]), closed.step([0.0])
    pygame.event.post(pygame.Event(pygame.WINDOWCLOSE, window=window_of(dismissed)))
    closed.close()
    for each in (env, dismissed, dismissed, env):
        each.step([0.0])
    assert window_of(dismissed) is None
    assert shown(env).any()
    env.close()
