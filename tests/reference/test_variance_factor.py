"""The two solvers of a variance factor's equation, against an ODE solver and each other."""

import numpy as np
import pytest
from scipy import integrate

from pidesplit.model import VarianceFactor
from pidesplit.reference._affine import Coefficients, riccati_exponent
from pidesplit.reference._galerkin import project
from pidesplit.reference._timeline import Stretch

Z = 0.5 + 1j * np.array([0, 0.3, 1, 3, 10, 30])


def factor_of(start, kappa, sigma_v, rho):
    return VarianceFactor(
        clock="left", field="v_left", start=start, kappa=kappa, mean=1, sigma_v=sigma_v, rho=rho
    )


def stage_of(factor, start, end, sigma, intensity):
    # Jumps of one size give the linear term a large imaginary part, which winds the logarithm.
    jumps = intensity * (np.expm1(0.2 * Z) - Z * np.expm1(0.2))
    return Coefficients(
        factor=factor,
        length=end - start,
        reversion=factor.kappa - factor.rho * factor.sigma_v * sigma * Z,
        linear=sigma**2 / 2 * Z * (Z - 1) + jumps,
        root=np.zeros_like(Z),
    )


@pytest.mark.parametrize("seed", range(12))
def test_riccati_exponent_stays_on_the_right_branch(seed):
    uniform = np.random.default_rng(seed).uniform
    factor = factor_of(uniform(0, 2), uniform(0, 1), uniform(0.1, 3), uniform(-1, 1) ** 3)
    stages = [
        stage_of(factor, start, start + 4, uniform(0, 1) ** 2, 30 * uniform(0, 1) ** 4)
        for start in (0, 4, 8)
    ]
    state = np.zeros(2 * Z.size, dtype=complex)
    for stage in reversed(stages):

        def speed(_, state, stage=stage):
            b = state[: Z.size]
            change = (factor.sigma_v**2 / 2 * b - stage.reversion) * b + stage.linear
            return np.append(change, factor.kappa * factor.mean * b)

        state = integrate.solve_ivp(speed, (0, 4), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    expected = state[Z.size :] + factor.start * state[: Z.size]
    np.testing.assert_allclose(riccati_exponent(stages), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("start", "kappa", "sigma_v", "rho"),
    [
        pytest.param(0.8, 1.5, 1, -0.5, id="usual"),
        pytest.param(0.8, 0.5, 3, 0.7, id="feller violated"),
        pytest.param(1, 0, 1, -0.5, id="absorbed at zero"),
        pytest.param(0, 2, 0.5, 0.3, id="starts at zero"),
        pytest.param(3, 10, 1e-3, -1, id="nearly deterministic"),
    ],
)
def test_galerkin_agrees_with_the_closed_form(start, kappa, sigma_v, rho):
    factor = factor_of(start, kappa, sigma_v, rho)
    stages = [stage_of(factor, 0, 0.3, 0.2, 0), stage_of(factor, 0.3, 1, 0.1, 0.5)]
    expected = np.exp(riccati_exponent(stages))
    projection = project([Stretch(factor=factor, length=1, first=start)], 60)
    np.testing.assert_allclose(projection.share(stages), expected, rtol=0, atol=1e-9)
