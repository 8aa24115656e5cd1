"""What censored rows and true zeros ask of a fit, before it starts."""

from dataclasses import replace

from spatialreg_env.data.non_detects import censored_kinds
from spatialreg_env.errors import DataError, FitWarning, count, warn
from spatialreg_env.regression.response import Response
from spatialreg_env.regression.specification import Specification


def with_a_likelihood(spec: Specification, response: Response) -> Specification:
    """Censored rows and an estimated shape need a method that has a likelihood."""
    shape = spec.family.distribution.estimated_shape
    if spec.method not in ("gcv", "pql") or not spec.is_penalised:
        return spec
    if response.sides is not None:
        purpose = f"for {censored_kinds(response.sides)} to enter"
    elif shape is not None:
        purpose = f"to estimate the {shape.name} by"
    else:
        return spec
    method = "reml" if spec.method == "gcv" else "ml"
    warn(
        f"{spec.method.upper()} has no likelihood {purpose}, so {method.upper()} was used.",
        FitWarning,
    )
    return replace(spec, method=method)


def refuse_too_few_measured(spec: Specification, response: Response, coefficients: int) -> None:
    """Limits and true zeros cannot show how the values scatter."""
    if spec.family.distribution.has_true_zeros:
        measured, kind = response.is_measured & (response.y > 0), "positive value"
        least, others = max(coefficients, 1) + 2, ", a variance and a power"
    elif response.sides is not None:
        measured, kind = response.is_measured, "detected value"
        least, others = max(coefficients, 1) + 1, " and a variance"
    else:
        return
    if measured.sum() < least:
        raise DataError(
            f"{count(int(measured.sum()), kind)} cannot give {count(coefficients, 'coefficient')}"
            f"{others}. Use fewer terms, or a binomial model of detection."
        )
