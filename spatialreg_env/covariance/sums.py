"""What the package asks of any variogram model, whether it is a single one or a sum."""

from dataclasses import replace

import numpy as np

from spatialreg_env.covariance.correlation import KERNELS, practical_multiple
from spatialreg_env.covariance.model import Variogram, VariogramModel, VariogramSum, structures


def joined(parts: list[VariogramModel]) -> Variogram:
    """The sum of some models; or the model itself, if there is only one."""
    return parts[0] if len(parts) == 1 else VariogramSum(tuple(parts))


def with_nugget(model: Variogram, nugget: float) -> Variogram:
    """The same model with another nugget, which its first part holds."""
    first, *others = model.parts
    return joined([replace(first, nugget=nugget), *(replace(part, nugget=0.0) for part in others)])


def with_notes(model: Variogram, *notes: str) -> Variogram:
    """The same model with these notes in place of its own. Its first part holds them."""
    first, *others = model.parts
    return joined([replace(first, notes=notes), *(replace(part, notes=()) for part in others)])


def has_sill(model: Variogram) -> bool:
    """Whether it levels off."""
    return all(KERNELS[part.name].bounded for part in structures(model))


def has_vertical_range(model: Variogram) -> bool:
    """Whether it is for samples with depths."""
    return all(part.vertical_range is not None for part in structures(model))


def is_directed(model: Variogram) -> bool:
    """Whether it differs with the direction over the ground."""
    return any(part.ratio < 1 for part in structures(model))


def overall_geometry(model: Variogram) -> VariogramModel:
    """One model whose angle, ratio, and ratio of vertical to horizontal range stand for those of
    all parts. It tells which samples are near; its sill and its range mean nothing.

    Each part's squared distance counts by the square of how steeply that part rises.
    """
    parts = structures(model)
    if len(parts) == 1:
        return parts[0]
    over_ground, downwards = np.zeros((2, 2)), 0.0
    for part in parts:
        multiple = practical_multiple(part.name, part.shape) if KERNELS[part.name].bounded else 1.0
        sine, cosine = np.sin(np.radians(part.angle)), np.cos(np.radians(part.angle))
        axes = np.array([[sine, cosine], [cosine / part.ratio, -sine / part.ratio]])
        over_ground += (part.psill / (multiple * part.range)) ** 2 * axes.T @ axes
        downwards += (part.psill / (multiple * (part.vertical_range or np.inf))) ** 2
    (along, across), directions = np.linalg.eigh(over_ground)
    return VariogramModel(
        "exponential",
        psill=1.0,
        range=1.0,
        angle=float(np.degrees(np.arctan2(*directions[:, 0]))),
        ratio=float(np.sqrt(max(along / across, 1e-12))) if is_directed(model) else 1.0,
        vertical_range=float(np.sqrt(max(along, 1e-12 * across) / downwards))
        if downwards
        else None,
    )
