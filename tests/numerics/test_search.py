"""The bounded search and the mode finder, on functions whose minima are known."""

import numpy as np
import pytest
from scipy import optimize

from spatialreg_env.numerics.differences import differenced_hessian, differenced_slopes
from spatialreg_env.numerics.mode import newton_mode
from spatialreg_env.numerics.newton import Bounds
from spatialreg_env.numerics.search import Expansion, least_squares, minimise, minimise_values

SQUARE = Bounds(np.full(2, -3.0), np.full(2, 3.0))


def rosenbrock(params):
    derivatives = optimize.rosen_der(params), optimize.rosen_hess(params)
    return Expansion(optimize.rosen(params), lambda: derivatives)


def two_wells(params):
    """The well near −1 is the deeper."""
    return float((params[0] ** 2 - 1) ** 2 + 0.3 * params[0])


def test_a_curved_valley():
    minimum = minimise(rosenbrock, [np.array([-1.2, 1.0])], SQUARE)
    assert minimum.converged
    np.testing.assert_allclose(minimum.params, 1, atol=1e-6)


def test_a_minimum_on_a_bound():
    minimum = minimise(rosenbrock, [np.zeros(2)], Bounds(SQUARE.low, np.array([0.5, 3])))
    assert minimum.converged
    np.testing.assert_allclose(minimum.params, [0.5, 0.25], atol=1e-7)


def test_the_best_start_need_not_lead_to_the_best_minimum():
    starts, bounds = [np.array([1.0]), np.array([-1.8])], Bounds(np.array([-3.0]), np.array([3.0]))
    left, _, right = np.sort(np.roots([4, 0, -4, 0.3]))
    assert minimise_values(two_wells, starts, bounds).params == pytest.approx(right, abs=1e-5)
    assert minimise_values(two_wells, starts, bounds, most=2).params == pytest.approx(
        left, abs=1e-5
    )


def test_a_search_stays_where_the_function_has_a_value():
    def function(params):
        return params[0] - np.log(params[0]) if params[0] > 0 else np.inf

    bounds = Bounds(np.array([-9.0]), np.array([9.0]))
    minimum = minimise_values(function, [np.array([-1.0]), np.array([4.0])], bounds, most=2)
    assert minimum.params == pytest.approx(1, abs=1e-5)
    assert not minimise_values(function, [np.array([-1.0])], bounds).converged


def test_a_curvature_that_is_far_too_high_is_corrected():
    hessian = np.array([[3.0, 1], [1, 2]])

    def function(params):
        return Expansion(params @ hessian @ params / 2, lambda: (hessian @ params, 300 * np.eye(2)))

    assert not minimise(function, [np.ones(2)], SQUARE).converged
    minimum = minimise(function, [np.ones(2)], SQUARE, learns_curvature=True)
    np.testing.assert_allclose(minimum.params, 0, atol=1e-6)


def test_least_squares_agree_with_scipy():
    x = np.linspace(0, 2, 30)
    y = 2 * np.exp(-1.3 * x) + np.random.default_rng(0).normal(0, 0.05, 30)

    def residuals(params):
        return params[0] * np.exp(params[1] * x) - y

    expected = optimize.least_squares(residuals, [1, 0], xtol=1e-14, ftol=1e-14).x
    minimum = least_squares(residuals, [np.array([1.0, 0])], SQUARE)
    np.testing.assert_allclose(minimum.params, expected, rtol=1e-5)


def test_differences_give_the_exact_derivatives():
    params = np.array([0.3, -0.4, 0.8])
    gradient, hessian = optimize.rosen_der(params), optimize.rosen_hess(params)
    from_values = differenced_slopes(optimize.rosen, params, optimize.rosen(params))
    np.testing.assert_allclose(from_values[0], gradient, atol=1e-3)
    np.testing.assert_allclose(from_values[1], hessian, atol=1e-2)
    from_gradients = differenced_hessian(optimize.rosen_der, params, gradient, gap=1e-7)
    np.testing.assert_allclose(from_gradients, hessian, atol=1e-3)


def test_each_problem_of_a_stack_finds_its_own_mode():
    """The first full step of Newton's method for x − c·log x leaves the domain if x > 2c."""
    modes = np.array([[1e-3], [1.0], [50.0]])

    def objective(x):
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(x > 0, x - modes * np.log(x), np.inf)[:, 0]

    def newton_step(x):
        gradient, curvature = 1 - modes / x, modes / x**2
        return -gradient / curvature, (gradient**2 / curvature)[:, 0]

    search = newton_mode(objective, newton_step, np.full((3, 1), 7.0), magnitude=1.0)
    assert search.settled.all()
    np.testing.assert_allclose(search.position + search.step, modes, rtol=1e-9)
    assert newton_mode(objective, newton_step, np.full((3, 1), -1.0), magnitude=1.0) is None
