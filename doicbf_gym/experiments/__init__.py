"""Whole jobs, built on the rest of the package: training, benchmarking, checking and playing."""
