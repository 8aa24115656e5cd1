"""How an assessment is run, apart from its input."""

from collections.abc import Sequence
from dataclasses import dataclass

from spatialreg_env.assessment.lineup import KINDS
from spatialreg_env.errors import choose, probability, whole_number


@dataclass(frozen=True)
class Settings:
    """The options of `assess` that bear on its results, under the same names and defaults."""

    models: list[str] | None = None
    folds: int | None = None
    precision: float = 0.1
    next_sites: int = 20
    seed: int | None = 0

    @property
    def kinds(self) -> Sequence[str]:
        """The kinds of model to try."""
        return KINDS if self.models is None else self.models

    def folds_for(self, samples: int) -> int:
        """The number of folds for a contaminant with so many samples."""
        return self.folds or (10 if samples <= 100 else 5)

    def changed(self) -> dict[str, object]:
        """The options that differ from their defaults."""
        defaults = vars(Settings())
        return {name: value for name, value in vars(self).items() if value != defaults[name]}


def read_settings(
    *,
    models: str | Sequence[str] | None,
    folds: int | None,
    precision: float,
    next_sites: int,
    seed: int | None,
) -> Settings:
    """Check the options, so that a mistake shows before any long work."""
    kinds = None
    if models is not None:
        names = [models] if isinstance(models, str) else models
        kinds = [choose("models", str(name).lower(), KINDS) for name in names]
    return Settings(
        models=kinds,
        folds=None if folds is None else whole_number("folds", folds, least=2),
        precision=probability("precision", precision),
        next_sites=whole_number("next_sites", next_sites, least=1),
        seed=None if seed is None else whole_number("seed", seed, least=0),
    )
