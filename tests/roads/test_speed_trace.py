import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from doicbf_gym import Error
from doicbf_gym.roads import load_speed_trace


def test_trace_starts_at_zero_and_keeps_uneven_steps(write):
    trace = load_speed_trace(write("time,mps\n780,2\n781,4\n784,4\n"))
    assert trace.time.tolist() == [0, 1, 4]
    assert trace.grade.tolist() == [0, 0, 0]
    assert (trace.duration, trace.distance) == (4, 15)


def test_trace_and_its_copies_are_read_only():
    rows = np.array([[0.0, 1.0], [1.0, 2.0]])
    trace = load_speed_trace(rows)
    rows[:] = 0
    assert load_speed_trace(trace) is trace
    for each in (trace, pickle.loads(pickle.dumps(trace))):
        assert each.speed.tolist() == [1, 2]
        assert not any(array.flags.writeable for array in (each.time, each.speed, each.grade))


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("t,speed_kmh,grade (%)", {}, (2, 10, 0.002)),
        ("Time [ms],Velocity in mph,slope_deg", {}, (0.002, 16.09344, np.tan(np.radians(0.2)))),
        ("time_min,speedKph,grade", {}, (120, 10, 0.2)),
        ("t,v,grade", {"unit": "km/h"}, (2, 10, 0.2)),
        ("t,v,grade", {"unit": "speed=KPH, grade=%"}, (2, 10, 0.002)),
        ("t,v,grade", {"unit": {"speed": "m/s", "time": "min"}}, (120, 36, 0.2)),
        ("t,mps,grade", {"column": "grade=none"}, (2, 36, 0)),
        ("t,wheel_kmh,gps_mph", {"column": "Wheel"}, (2, 10, 0)),
        ('t,"Lead, km/h",hill', {"column": "speed=lead, km/h,grade=3"}, (2, 10, 0.2)),
        ("t,Speed1,Speed2", {"column": "speed2", "unit": "m/s"}, (2, 0.2, 0)),
        ("t,a,b", {"column": 2, "unit": "m/s"}, (2, 36, 0)),
        ("", {"column": {"time": 1, "speed": 3}, "unit": "m/s"}, (2, 0.2, 0)),
    ],
)
def test_units_and_columns(write, header, options, expected):
    trace = load_speed_trace(write(f"{header}\n0,0,0\n2,36,0.2\n"), **options)
    assert_allclose((trace.time[1], trace.speed[1], trace.grade[1]), expected)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("t,speed,gear", {}, "line 1: the unit of the speed is not stated"),
        ("t,speed (furlongs),gear", {}, "'furlongs' is not a known unit of speed"),
        ("t,speed (0.1 km/h),gear", {}, "not a known unit of speed"),
        ("t,speed_kmh,gear", {"unit": "mph"}, "in km/h, but unit= says mph"),
        ("t,speed_kmh,speed_mph", {}, r"several columns .* 'speed_kmh' \(2\), 'speed_mph' \(3\)"),
        ("t,speed_limit_kmh,gear", {}, "cannot tell which column is the speed"),
        ("s,mps,gear", {}, "cannot tell which column is the time"),
        ("", {"unit": "mph"}, "no header"),
        ("t,mps,smoothed grade", {}, "'smoothed grade' .* may be the grade"),
        ("t,mps,gear", {"unit": "grade=%"}, "no column is named as the grade"),
        ("t,mps,grade", {}, "line 3: the grade has no unit"),
        ("t,mps,grade_fraction", {}, "line 3: .* more than 45 degrees"),
        ("t,mps,gear", {"column": "lead"}, "no column is called 'lead'"),
        ("t,mps,gear", {"column": 0}, "from 1 to 3"),
        ("t,mps,gear", {"column": 1}, "used twice"),
        ("t,mps,gear", {"unit": "mhp"}, "Did you mean 'mph'"),
        ("t,mps,gear", {"unit": "sped=mph"}, "Did you mean 'speed'"),
        ("t,mps,gear", {"column": ["mps"]}, "string or a mapping"),
    ],
)
def test_nothing_is_guessed(write, header, options, message):
    with pytest.raises(Error, match=message):
        load_speed_trace(write(f"{header}\n0,0,0\n2,36,3\n"), **options)


@pytest.mark.parametrize(
    ("start", "end", "unit", "seconds"),
    [
        ("2024-02-28 23:59:59", "2024-02-29 00:00:01.5", None, 2.5),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00", None, 1),
        ("01/02/2024 10:00:00", "01/02/2024 10:01:00", None, 60),
        ("1 Mar 2024 10:00:00", "1 Mar 2024 10:00:02", None, 2),
        ("11:59:59 AM", "12:00:01 PM", None, 2),
        ("00:59.5", "01:00.0", None, 0.5),
        ("1:00", "1:30", "time=mm:ss", 30),
        ("1:00", "1:30", "time=hh:mm", 1800),
        ("1700000000.5", "1700000001", None, 0.5),
        ("1700000000000", "1700000000100", "time=ms", 0.1),
    ],
)
def test_timestamps(write, start, end, unit, seconds):
    trace = load_speed_trace(write(f"time,mps\n{start},0\n{end},1\n"), unit=unit)
    assert trace.duration == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0\n2,1\n1,1", r"line 4: the time runs backwards \(1 after 2\)"),
        ("0,0\n0,1", "line 3: the time repeats"),
        ("1700000000000,0\n1700000000100,1", "do not look like seconds"),
        ("45352.41666,0\n45352.41667,1", "do not look like seconds"),
        ("1:00,0\n1:30,1", "hours and minutes or minutes and seconds"),
        ("01/02/2024 10:00:00,0\n02/02/2024 11:00:00,1", "line 3: .* on the day of the first"),
        ("0,0\n1,-2", "line 3: the speed -2 is negative"),
        ("0,0\n1,9999", "line 3: .* over the limit"),
        ("0,0", "two samples or more"),
    ],
)
def test_impossible_drive(write, rows, message):
    with pytest.raises(Error, match=message):
        load_speed_trace(write(f"time,mps\n{rows}\n"))


def test_noise_at_a_standstill_is_zero():
    assert load_speed_trace([[0, -0.02], [1, 1]]).speed.tolist() == [0, 1]


@pytest.mark.parametrize("arrays", [[[5, 36, 1], [6, 72, 2]], ([5, 6], [36, 72], [1, 2])])
def test_rows_and_columns(arrays):
    trace = load_speed_trace(arrays, unit="speed=km/h,grade=%")
    assert_allclose([trace.time, trace.speed, trace.grade], [[0, 1], [10, 20], [0.01, 0.02]])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ([0, 1, 2], r"shape is \(3,\)"),
        (np.zeros((2, 9)), r"shape is \(2, 9\)"),
        (([0, 1, 2], [0, 1]), "not a rectangle"),
        ([[0, 0], [1, np.nan]], "index 1: .* not finite"),
        (None, "Pass a file name"),
    ],
)
def test_bad_arrays(arrays, message):
    with pytest.raises(Error, match=message):
        load_speed_trace(arrays)
