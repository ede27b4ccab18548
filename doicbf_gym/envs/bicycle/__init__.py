"""A kinematic bicycle that follows a path past obstacles."""

from doicbf_gym.envs.bicycle.env import BicycleEnv, PaperBicycleEnv

__all__ = ["BicycleEnv", "PaperBicycleEnv"]
