"""Things to time. A timer makes `count` calls and returns the seconds that each took, for each environment."""

import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import doicbf_gym as dg

Timer = Callable[[int], list[float]]
NEAR_THE_LEAD = {"state": [0, 25, 84, 25], "disturbance": [[0.5, 0]]}


def actions_for(env: Any, worst: bool) -> Any:
    """Uniformly random actions; or full throttle with random steering, which the filter must always correct."""
    env.action_space.seed(0)
    actions = np.array([env.action_space.sample() for _ in range(997 if len(env.action_space.shape) < 2 else 61)])
    if worst:
        actions[..., -1] = 1
    return actions


class Stepper:
    """Times `step`, single or vector, and counts how often the filter acted."""

    def __init__(self, env: Any, worst: bool = False) -> None:
        self.env, self.size, self.actions = env, getattr(env, "num_envs", 1), actions_for(env, worst)
        self.steps, self.acted = 0, 0.0
        env.reset(seed=0)

    def __call__(self, count: int) -> list[float]:
        seconds = []
        for _ in range(count):
            action = self.actions[self.steps % len(self.actions)]
            start = time.perf_counter()
            _, _, terminated, truncated, info = self.env.step(action)
            seconds.append((time.perf_counter() - start) / self.size)
            self.steps += 1
            self.acted += np.mean(info.get("filter_status", 0) != 0)
            if self.size == 1 and (terminated or truncated):
                self.env.reset()
        return seconds


class FilterAlone:
    """Times `SafetyFilter.step` at full throttle, close behind the lead."""

    def __init__(self) -> None:
        self.env = gym.make("doicbf_gym/ACC-v0").unwrapped
        self.filter = dg.SafetyFilter(self.env.system)
        self.state = self.env.reset(seed=0, options=NEAR_THE_LEAD)[1]["state"]
        self.filter.reset(self.state)
        self.steps, self.acted = 0, 0.0

    def __call__(self, count: int) -> list[float]:
        seconds, throttle = [], np.ones(1)
        for _ in range(count):
            start = time.perf_counter()
            result = self.filter.step(self.state, throttle)
            seconds.append(time.perf_counter() - start)
            self.steps, self.acted = self.steps + 1, self.acted + (result.status != 0)
            self.state = self.env.step(result.action)[4]["state"]
        return seconds


def peer(python: str) -> Timer:
    """cbfpy, in its own process, which ends when this one does."""
    script = Path(__file__).with_name("peer.py")
    process = subprocess.Popen([python, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def timer(count: int) -> list[float]:
        print(count, file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return timer


def take_turns(timers: dict[str, Timer], count: int, rounds: int) -> dict[str, Any]:
    """Microseconds a call. The timers alternate, so that a drift in the machine's speed touches all alike."""
    samples: dict[str, list[float]] = {name: [] for name in timers}
    for turn in range(rounds + 1):
        for name, timer in timers.items():
            seconds = timer(count)
            samples[name] += seconds if turn else []  # The first turn warms up.
    return {name: 1e6 * np.array(seconds) for name, seconds in samples.items()}
