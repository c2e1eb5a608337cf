import json

import numpy as np
import pytest

from mrsiflow.solvers.l_surface import LSurface, sweep


def test_finds_a_corner_between_the_grid_points():
    # w^2 + (0.09 / w)^2 is least at w = 0.3, whatever the least misfit.
    axis = np.geomspace(0.02, 2, 5)
    curve = LSurface({"weight": axis}, {"misfit": 7 + axis, "penalty": 0.09 / axis})
    assert curve.corner()["weight"] == pytest.approx(0.3, rel=0.1)


def test_weights_are_settled_in_turn():
    axes = {"a": np.geomspace(0.01, 10, 7), "b": np.geomspace(0.1, 100, 7)}
    terms = sweep(axes, lambda a, b: (a + b, 0.1 / (a * b), 25 * a / b))
    corner = LSurface(axes, dict(zip("xyz", terms, strict=True))).corner()
    assert corner == pytest.approx({"a": 1, "b": 5}, rel=0.15)


def test_a_fixed_weight_stays_and_is_not_plotted():
    axes = {"fixed": np.array([0.0]), "free": np.geomspace(0.01, 100, 3)}
    terms = sweep(axes, lambda fixed, free: (free, 3, 1 / free))
    surface = LSurface(axes, dict(zip("xyz", terms, strict=True)))
    record = json.loads(json.dumps(surface.record()))
    assert surface.corner() == pytest.approx({"fixed": 0, "free": 1})
    assert list(record["axes"]) == list(record["chosen"]) == ["free"]
    assert record["values"]["z"] == [100, 1, 0.01]
    assert record["corner"] == pytest.approx({"x": 1, "y": 3, "z": 1})


def test_a_sweep_moves_one_step_at_a_time():
    calls = []

    def evaluate(a, b):
        calls.append((a, b))
        return (10 * a + b,)

    (found,) = sweep({"a": np.arange(4), "b": np.arange(3)}, evaluate)
    assert np.array_equal(found, 10 * np.arange(4)[:, None] + np.arange(3))
    assert np.all(np.abs(np.diff(calls, axis=0)).sum(axis=1) == 1)
