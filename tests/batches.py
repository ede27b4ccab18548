"""Compares what two vector environments return."""

import numpy as np
from gymnasium.vector import AutoresetMode


def assert_same(ours, theirs, where="result"):
    """Equal bit for bit, apart from the entries of an `info` that its masks rule out."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys(), where
        for key, value in theirs.items():
            rows = theirs.get(f"_{key}", ...) if isinstance(value, np.ndarray) else None
            pair = (ours[key], value) if rows is None else (ours[key][rows], value[rows])
            assert_same(*pair, f"{where}[{key!r}]")
    elif isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for index, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, f"{where}[{index}]")
    else:
        np.testing.assert_array_equal(ours, theirs, where)


def assert_same_runs(ours, theirs, mode, steps=160):
    """Through several episodes each, if they are short enough."""
    assert_same(ours.reset(seed=7), theirs.reset(seed=7))
    random, space = np.random.default_rng(0), ours.action_space
    for _ in range(steps):
        actions = (space.high * random.uniform(-0.3, 1, space.shape)).astype(space.dtype)
        result = ours.step(actions)
        assert_same(result, theirs.step(actions))
        if mode == AutoresetMode.DISABLED and (ended := result[2] | result[3]).any():
            assert_same(ours.reset(options={"reset_mask": ended}), theirs.reset(options={"reset_mask": ended}))
