"""What cannot be compiled faithfully is refused, at the user's line and with advice that works."""

import inspect
import math

import numpy as np
import pytest
import scipy.interpolate
import scipy.special

import doicbf_gym as dg
from doicbf_gym.model.symbols import operations

BUFFER, TABLE = np.zeros(2), [0.0, 1.0, 4.0]
CURVE = scipy.interpolate.CubicSpline([0, 1, 2], TABLE)


def cart(term, **more):
    wall = dg.Constraint(lambda x, u: 1 - x[0])
    return dg.System(lambda x, u: [x[1], u[0] + term(x)], 2, ([-1], [1]), 0.1, {"wall": wall}, **more)


def fills_a_buffer(x):
    BUFFER[0] = x[0]  # Here
    return BUFFER.sum()


def fills_a_copy(x):
    buffer = np.array(BUFFER)
    buffer[0] = x[0]
    return buffer.sum()


def iterates(x):
    value = x[0]
    while abs(value) > 1:  # Here
        value = value / 2
    return value


def checks(x):
    if x[0] < 0:
        raise ValueError("negative")  # Here
    return x[0]


# The advice, a function that needs it, and one that takes it
REFUSALS = [
    (r"np.array\(other\)", fills_a_buffer, fills_a_copy),
    ("fixed number of rounds", iterates, lambda x: np.where(abs(x[0]) > 1, x[0] / 2, x[0])),
    ("Leave out checks that raise", checks, lambda x: x[0]),
    (
        "integer.*np.interp",
        lambda x: TABLE[int(x[0])],  # Here
        lambda x: np.interp(np.trunc(x[0]), range(3), TABLE),
    ),
    (
        "np.interp",
        lambda x: CURVE(x[0]),  # Here
        lambda x: np.interp(x[0], np.linspace(0, 2), CURVE(np.linspace(0, 2))),
    ),
    (
        "gamma cannot be compiled.*np.interp",
        lambda x: scipy.special.gamma(x[0]),  # Here
        lambda x: np.interp(x[0], np.linspace(1, 2), scipy.special.gamma(np.linspace(1, 2))),
    ),
    (
        "complex.*np.arctan2",
        lambda x: np.angle(np.exp(1j * x[0])),  # Here
        lambda x: np.arctan2(np.sin(x[0]), np.cos(x[0])),
    ),
    (
        "write its formula with NumPy",
        lambda x: np.linalg.eigvalsh(np.diag(x))[0],  # Here
        lambda x: np.min(x),
    ),
]


@pytest.mark.parametrize(("advice", "refused", "mended"), REFUSALS)
def test_a_refusal_shows_the_line_and_its_advice_works(advice, refused, mended):
    with pytest.raises(dg.Error, match=advice) as caught:
        cart(refused)
    lines, first = inspect.getsourcelines(refused)
    line = first + next(i for i, text in enumerate(lines) if "# Here" in text)
    assert f'File "{__file__}", line {line},' in str(caught.value)
    assert str(caught.value).endswith("# Here")
    assert cart(mended).relative_degrees == {"wall": 2}


def swallows_the_failure(x):
    try:
        return math.sin(x[0])
    except Exception:
        return 0.0


@pytest.mark.parametrize(
    ("message", "term"),
    [
        ("once compiled", swallows_the_failure),
        ("once compiled", lambda x: x[0] * (1.001 if isinstance(x[0], float) else 1)),
        ("once compiled", lambda x: np.nan_to_num(x[0] / x[0])),
        ("random numbers", lambda x: np.random.default_rng().normal()),
    ],
)
def test_a_trace_that_differs_from_the_function_is_refused(message, term):
    with pytest.raises(dg.Error, match=f"dynamics gives .* in entry 1 .*{message}"):
        cart(term)


def test_a_fault_of_the_tracers_own_is_caught_too(monkeypatch):
    cart(lambda x: np.fmax(np.sqrt(x[0]), 0))
    monkeypatch.setitem(operations.OPERATIONS, "fmax", operations.OPERATIONS["maximum"])
    with pytest.raises(dg.Error, match="but nan once compiled"):
        cart(lambda x: np.fmax(np.sqrt(x[0]), 0))


@pytest.mark.parametrize(
    "term",
    [
        lambda x: np.arctan2(0 - x[0], 0 - x[1]) + np.sign(x[0] - x[1]) + np.floor(x[0] * 3 / 3),
        lambda x: np.arctan2(-x[0] * np.cos(x[1]), -1.0) + np.arctan2(-x[1] * np.cos(x[0]), -1.0),
        lambda x: (1e9 + x[0]) - 1e9,
        lambda x: np.sin(1e6 * np.array([x[0], 1], dtype=np.float32)).sum(),
        lambda x: math.log(x[0] - 1e4),
        lambda x: np.linalg.solve(np.array([[1, x[0]], [x[0], x[0] ** 2 + 1e-3]]), x)[0],
        lambda x: np.log(1 + np.exp(50 * x[0])) + 1 / x[1],
    ],
)
def test_rounding_steps_and_narrow_domains_are_no_difference(term):
    assert cart(term).relative_degrees == {"wall": 2}
