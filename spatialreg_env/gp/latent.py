"""A field under samples that are not normal, by Laplace's approximation at the joint mode.

At the mode the samples act like normal ones with a working response and working noise (Rasmussen
and Williams 2006, section 3.4), so the process is then the usual one.
"""

from dataclasses import dataclass, replace

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.errors import FitError
from spatialreg_env.families.family import Family
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.process import Observations
from spatialreg_env.numerics.mode import newton_mode
from spatialreg_env.numerics.stacks import diagonal_of, inner, product

# A map needs the field to a small part of its error, and not to the last digit.
_LEAST_GAIN = 1e-9


@dataclass(frozen=True)
class Responses:
    """Samples `y` of a family with scale φ, whose η is `offset` + trend + field.

    `micro_variance` is that of a part of η which no two samples share.
    """

    family: Family
    y: Array
    weights: Array
    offset: Array
    scale: float
    micro_variance: float = 0.0

    def __getitem__(self, rows: Array) -> "Responses":
        return replace(self, y=self.y[rows], weights=self.weights[rows], offset=self.offset[rows])

    def misfit(self, eta: Array) -> Array:
        """The deviance ÷ φ along the last axis; infinite where some η is not valid."""
        family = self.family
        low, high = family.valid_range
        with np.errstate(all="ignore"):
            deviances = family.distribution.unit_deviance(self.y, family.link.inverse(eta))
            total = inner(self.weights, deviances) / self.scale
        is_valid = ((low < eta) & (eta < high)).all(axis=-1) & np.isfinite(total)
        return np.where(is_valid, total, np.inf)

    def newton_values(self, eta: Array) -> tuple[Array, Array]:
        """The working response, less the offset, and its noise, for a step from η."""
        score, information = self.family.safe_working(self.y, eta, self.weights)
        return eta - self.offset + score / information, self.scale / information

    def expected_noise(self, eta: Array) -> Array:
        """The working noise under expected information, which predictions use."""
        return self.scale / self.family.working(self.y, eta, self.weights, expected=True).weights

    def mean_minus_mode(self, eta: Array, noise: Array, precision: Array) -> Array:
        """What to add to the working response so that the field's mode becomes its mean.

        `precision` is the diagonal of the matrix that takes the response to the dual weights.
        """
        return self.family.mode_to_mean(eta, self.weights, noise - noise**2 * precision)


def latent_process(
    covariance: Covariance,
    observations: Observations,
    responses: Responses,
    start: Array,
    *,
    holds_trend: bool = False,
) -> DenseProcess:
    """Trend and field from all samples. Of `observations` only points, trend and penalty count.

    `start` has valid coefficients for the trend, and with `holds_trend` they stay as they are.
    """
    among = covariance.among(observations.points)
    among[np.diag_indices_from(among)] += responses.micro_variance
    trend, penalty = observations.trend, observations.penalty
    penalty = np.zeros((len(start),) * 2) if penalty is None else penalty

    # A position holds β and then the dual weights. Without a sill those sum to 0, so the constant
    # that the process adds to the covariance has no part here.
    def eta_at(position: Array) -> Array:
        coefficients, dual = np.split(position, [len(start)])
        return responses.offset + trend @ coefficients + among @ dual

    def prior_part(position: Array) -> float:
        coefficients, dual = np.split(position, [len(start)])
        return dual @ among @ dual + coefficients @ penalty @ coefficients

    def process_for(values: Array, noise: Array) -> DenseProcess:
        working = replace(observations, values=values, noise=noise)
        process = DenseProcess.of(covariance, working, among)
        return process.holding(start) if holds_trend else process

    def newton_step(position: Array) -> tuple[Array, float]:
        eta = eta_at(position)
        values, noise = responses.newton_values(eta)
        process = process_for(values, noise)
        step = np.append(process.coefficients, process.dual) - position
        change = eta_at(position + step) - eta
        return step, change @ (change / noise) + prior_part(step)

    mode = newton_mode(
        lambda position: responses.misfit(eta_at(position)) + prior_part(position),
        newton_step,
        np.append(start, np.zeros(len(observations))),
        magnitude=len(observations),
        least_gain=_LEAST_GAIN,
    )
    if mode is None or mode.ran_out:
        raise FitError(
            "Trend and field did not settle on a joint estimate. Use the family's default "
            "link, or give a variogram with a larger nugget."
        )
    position = mode.position + mode.step if mode.settled else mode.position
    eta = eta_at(position)
    noise = responses.expected_noise(eta)
    process = process_for(eta - responses.offset, noise)
    shift = process.with_values(responses.mean_minus_mode(eta, noise, process.precision_diagonal()))
    if holds_trend:
        shift = shift.holding(np.zeros(len(start)))
    coefficients, dual = np.split(position, [len(start)])
    return replace(
        process,
        noise=noise + responses.micro_variance,
        coefficients=coefficients + shift.coefficients,
        dual=dual + shift.dual,
    )


def local_working_values(responses: Responses, rows: Array, among: Array) -> tuple[Array, Array]:
    """The working response and noise of a stack of neighbourhoods, each at its own mode.

    `rows` are their samples, padded with −1, and `among` the field's covariance within each. The
    trend is in the offset. The noise includes the micro-variance.
    """
    samples, present, identity = responses[rows], rows >= 0, np.eye(rows.shape[1])
    among = among + responses.micro_variance * identity
    among *= present[:, :, None] & present[:, None]

    def misfit(dual: Array) -> Array:
        field = product(among, dual)
        return samples.misfit(samples.offset + field) + inner(dual, field)

    def newton_step(dual: Array) -> tuple[Array, Array]:
        values, noise = samples.newton_values(samples.offset + product(among, dual))
        solved = np.linalg.solve(among + noise[:, :, None] * identity, values[:, :, None])
        step = solved[:, :, 0] - dual
        change = product(among, step)
        return step, inner(change, change / noise + step)

    start = np.zeros(rows.shape)
    mode = newton_mode(misfit, newton_step, start, rows.shape[1], least_gain=_LEAST_GAIN)
    eta = samples.offset + (0 if mode is None else product(among, mode.position))
    score, information = samples.family.working(samples.y, eta, samples.weights, expected=True)
    noise = samples.scale / information
    precision = diagonal_of(np.linalg.inv(among + noise[:, :, None] * identity))
    values = eta - samples.offset + score / information
    return values + samples.mean_minus_mode(eta, noise, precision), noise + responses.micro_variance
