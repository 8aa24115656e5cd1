"""The arguments of field(), checked before they meet any data."""

from dataclasses import dataclass

from spatialreg_env.errors import FormulaError
from spatialreg_env.formula.functions import arguments, literal
from spatialreg_env.formula.syntax import Call, Constant

_MODELS = ("exponential", "matern", "spherical", "gaussian")


@dataclass(frozen=True)
class FieldOptions:
    """`shape` is the Matérn smoothness, which the other models ignore. `neighbors` is as the user
    gave it, or None.
    """

    name: str
    shape: float
    anisotropy: bool
    neighbors: int | None = None

    @property
    def is_smooth(self) -> bool:
        """Whether the field is smoother than an exponential or a spherical one."""
        return self.name == "gaussian" or (self.name == "matern" and self.shape > 0.5)


def read_field(call: Call) -> FieldOptions:
    """What a call of field() asks for."""
    if not all(isinstance(node, Constant) for node in call.args):
        raise FormulaError(
            f"Cannot read {call}: write field('exponential'), with the model in quotes. The places "
            "come from the geometry, or from coords=."
        )
    nodes = arguments(call, ["model", "shape", "anisotropy", "neighbors"], required=0)
    given = {key: literal(node, call) for key, node in nodes.items()}
    name = str(given.get("model", "exponential")).lower().replace("é", "e")
    shape, anisotropy = given.get("shape", 1.5), given.get("anisotropy", False)
    if name not in _MODELS:
        raise FormulaError(f"In {call}, the model must be one of: {', '.join(_MODELS)}.")
    is_misplaced = "shape" in given and name != "matern"
    if is_misplaced or not (isinstance(shape, float) and 0.2 <= shape <= 10):
        raise FormulaError(f"In {call}, shape is the smoothness of 'matern', from 0.2 to 10.")
    if not isinstance(anisotropy, bool):
        raise FormulaError(f"In {call}, anisotropy must be True or False.")
    neighbors = given.get("neighbors")
    if neighbors is None:
        return FieldOptions(name, shape, anisotropy)
    if not (isinstance(neighbors, float) and neighbors.is_integer() and neighbors >= 1):
        raise FormulaError(f"In {call}, neighbors must be a whole number, such as 30.")
    return FieldOptions(name, shape, anisotropy, int(neighbors))
