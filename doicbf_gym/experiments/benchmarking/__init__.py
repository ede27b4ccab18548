"""Scenarios x policies x filters x seeds, paired on identical disturbances."""

from doicbf_gym.experiments.benchmarking.run import bench
from doicbf_gym.experiments.benchmarking.summary import Results

__all__ = ["Results", "bench"]
