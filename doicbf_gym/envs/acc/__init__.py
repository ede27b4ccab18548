"""Adaptive cruise control."""

from doicbf_gym.envs.acc.env import ACCEnv, PaperACCEnv

__all__ = ["ACCEnv", "PaperACCEnv"]
