"""Times cbfpy's plain CBF filter on its own cruise-control model, with the settings that it recommends for a CPU.

For each line of input it times that many calls at full throttle, and prints their seconds as JSON.
"""

import json
import os
import sys
import time

os.environ.update(
    JAX_PLATFORMS="cpu", JAX_ENABLE_X64="1", OPENBLAS_NUM_THREADS="1", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false"
)

import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig

MASS, BRAKES = 1650.0, 0.3 * 9.81


class Cruise(CBFConfig):
    """The state is (speed, lead's speed, gap), and the input the force at the wheels."""

    def __init__(self) -> None:
        force = MASS * BRAKES
        super().__init__(n=3, m=1, u_min=-force, u_max=force, backend="elastiqp", solver_tol=1e-6)

    def f(self, z: jnp.ndarray) -> jnp.ndarray:
        return jnp.array([-(0.1 + 5 * z[0] + 0.25 * z[0] ** 2) / MASS, 0.0, z[1] - z[0]])

    def g(self, z: jnp.ndarray) -> jnp.ndarray:
        return jnp.array([[1 / MASS], [0.0], [0.0]])

    def h_1(self, z: jnp.ndarray) -> jnp.ndarray:
        return jnp.array([z[2] - 1.8 * z[0] - (z[1] - z[0]) ** 2 / (2 * BRAKES)])


def main() -> None:
    safety_filter = CBF.from_config(Cruise()).safety_filter
    state, throttle = np.array([25.0, 25.0, 46.0]), np.array([MASS * BRAKES])
    for line in sys.stdin:
        seconds = []
        for _ in range(int(line)):
            start = time.perf_counter()
            np.asarray(safety_filter(state, throttle))  # As ours does, it takes and gives NumPy arrays.
            seconds.append(time.perf_counter() - start)
        print(json.dumps(seconds), flush=True)


if __name__ == "__main__":
    main()
