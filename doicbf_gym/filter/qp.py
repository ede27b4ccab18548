"""The nearest point of a polyhedron, by Goldfarb and Idnani's dual active-set method.

Rows are `normals[i] . z >= offsets[i]`, with the normals stored one after another. The method starts at the
unconstrained optimum, so with one violated row it is the paper's closed form, and it keeps no state.
"""

import math

from doicbf_gym.native import Indices, Vector, index_scratch, kernel, scratch, tail
from doicbf_gym.native.vectors import clip, copy, dot, fill

_TOLERANCE = 1e-11
_SLACK_SCALE = 1e-3  # Where rows conflict, a violation costs as much as a move 1 / _SLACK_SCALE times longer.


@kernel
def solve_qp(n: int, count: int, rows: Vector, low: Vector, high: Vector, z: Vector) -> bool:
    """Moves `z` to the nearest point in the box at which `rows[i, 0] + rows[i, 1:] . z >= 0` for every i.

    If there is none it returns False, with `z` where the worst scaled violation is least. The box always holds.
    """
    normals, offsets = scratch((count + 2 * n) * (n + 1)), scratch(count + 2 * n)
    point = scratch(n + 1)
    for relaxed in range(2):
        kept, attainable = _assemble(n, count, rows, low, high, relaxed, normals, offsets)
        copy(n, z, point)
        point[n] = 0.0
        solved = _project(n + relaxed, kept, normals, offsets, point)
        if solved or relaxed:
            for j in range(n):
                z[j] = clip(point[j], low[j], high[j])
            return attainable and not relaxed
    return False


@kernel
def _assemble(
    n: int, count: int, rows: Vector, low: Vector, high: Vector, relaxed: int, normals: Vector, offsets: Vector
) -> tuple[int, bool]:
    """Writes the rows that can bind, with unit normals, then the box. `relaxed` adds a shared slack variable.

    A row that cannot hold anywhere in the box is eased to its best, so that it does not drown the others.
    """
    width, kept, attainable = n + relaxed, 0, True
    for i in range(count):
        value, gradient = rows[i * (n + 1)], tail(rows, i * (n + 1) + 1)
        worst = best = 0.0
        for j in range(n):
            worst += min(gradient[j] * low[j], gradient[j] * high[j])
            best += max(gradient[j] * low[j], gradient[j] * high[j])
        if value + worst >= 0:
            continue
        attainable = attainable and value + best >= 0
        norm = math.sqrt(dot(n, gradient, gradient))
        if 0 < norm < math.inf and not math.isnan(value):
            for j in range(n):
                normals[kept * width + j] = gradient[j] / norm
            normals[kept * width + n] = _SLACK_SCALE
            offsets[kept] = min(-value, best) / norm
            kept += 1
    fill(2 * n * width, tail(normals, kept * width), 0.0)
    for j in range(n):
        normals[kept * width + j], offsets[kept] = 1.0, low[j]
        normals[(kept + 1) * width + j], offsets[kept + 1] = -1.0, -high[j]
        kept += 2
    return kept, attainable


@kernel
def _project(n: int, count: int, normals: Vector, offsets: Vector, z: Vector) -> bool:
    active, multipliers = index_scratch(n + 1), scratch(n + 1)
    basis, triangle, weights = scratch((n + 1) * n), scratch((n + 1) * n), scratch(n)
    size, entering = 0, -1
    for _ in range(20 * (n + 2) + count):
        if entering < 0:
            entering = _most_violated(n, count, normals, offsets, z)
            if entering < 0:
                return True
            multipliers[size] = 0.0
        active[size] = entering
        room = _split(n, size, active, normals, basis, triangle, weights)
        direction = tail(basis, size * n)

        # Step until the entering row holds, or an active row's multiplier reaches zero and it leaves.
        violation = offsets[entering] - dot(n, tail(normals, entering * n), z)
        step = violation / room if size < n and room > 1e-18 else math.inf
        leaving = -1
        for i in range(size):
            if weights[i] > 1e-12 and multipliers[i] < step * weights[i]:
                step, leaving = multipliers[i] / weights[i], i
        if step == math.inf:
            return False
        for j in range(n):
            z[j] += step * direction[j]
        for i in range(size):
            multipliers[i] -= step * weights[i]
        multipliers[size] += step
        if leaving < 0:
            size, entering = size + 1, -1
        else:
            for i in range(leaving, size):
                active[i], multipliers[i] = active[i + 1], multipliers[i + 1]
            size -= 1
    return False


@kernel
def _most_violated(n: int, count: int, normals: Vector, offsets: Vector, z: Vector) -> int:
    worst, index = _TOLERANCE, -1
    for i in range(count):
        violation = offsets[i] - dot(n, tail(normals, i * n), z)
        if violation > worst:
            worst, index = violation, i
    return index


@kernel
def _split(
    n: int, size: int, active: Indices, normals: Vector, basis: Vector, triangle: Vector, weights: Vector
) -> float:
    """Gram-Schmidt: the normal of `active[size]` is `weights` times the others' plus `basis[size]`.

    Returns the squared length of that last, orthogonal, part.
    """
    for i in range(size + 1):
        vector = tail(basis, i * n)
        copy(n, tail(normals, active[i] * n), vector)
        for k in range(i):
            earlier = tail(basis, k * n)
            triangle[i * n + k] = share = dot(n, vector, earlier) / dot(n, earlier, earlier)
            for j in range(n):
                vector[j] -= share * earlier[j]
    for k in range(size - 1, -1, -1):
        weights[k] = triangle[size * n + k]
        for i in range(k + 1, size):
            weights[k] -= triangle[i * n + k] * weights[i]
    return dot(n, tail(basis, size * n), tail(basis, size * n))
