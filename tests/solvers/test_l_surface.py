import json

import numpy as np
import pytest

from mrsiflow.solvers.l_surface import LSurface, sweep


def test_finds_a_corner_between_the_grid_points():
    # w^2 + (0.09 / w)^2 is least at w = 0.3.
    axis = np.geomspace(0.05, 5, 5)
    curve = LSurface({"weight": axis}, {"misfit": axis, "penalty": 0.09 / axis})
    assert curve.corner()["weight"] == pytest.approx(0.3, rel=0.1)


def test_a_fixed_weight_stays_and_is_not_plotted():
    axes = {"fixed": np.array([0.0]), "free": np.geomspace(0.1, 10, 3)}
    misfit, penalty = sweep(axes, lambda fixed, free: (free + fixed, 1 / free))
    surface = LSurface(axes, {"misfit": misfit, "penalty": penalty})
    record = json.loads(json.dumps(surface.record()))
    assert surface.corner() == pytest.approx({"fixed": 0, "free": 1})
    assert list(record["axes"]) == list(record["chosen"]) == ["free"]
    assert record["values"]["penalty"] == [10, 1, 0.1]
    assert record["corner"] == pytest.approx({"misfit": 1, "penalty": 1}, abs=1e-6)


def test_a_sweep_moves_one_step_at_a_time():
    calls = []

    def evaluate(a, b):
        calls.append((a, b))
        return (10 * a + b,)

    (found,) = sweep({"a": np.arange(4), "b": np.arange(3)}, evaluate)
    assert np.array_equal(found, 10 * np.arange(4)[:, None] + np.arange(3))
    assert np.all(np.abs(np.diff(calls, axis=0)).sum(axis=1) == 1)
