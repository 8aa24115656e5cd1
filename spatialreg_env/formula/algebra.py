"""The operators of a formula: from a syntax tree to a list of terms (Wilkinson and Rogers 1973)."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias

from spatialreg_env.errors import FormulaError
from spatialreg_env.formula.functions import (
    SMOOTHS,
    arguments,
    columns_in,
    function_of,
    refuse_unlisted,
)
from spatialreg_env.formula.syntax import (
    Call,
    Constant,
    Name,
    Node,
    Operation,
    parse,
    walk,
    without_parentheses,
)
from spatialreg_env.formula.terms.field_options import FieldOptions, read_field

Product: TypeAlias = tuple[Node, ...]

_MOST_TERMS = 2000


@dataclass(frozen=True)
class Linear:
    """An intercept or none, and products of variables in R's order: main effects first."""

    intercept: bool
    products: tuple[Product, ...]

    @property
    def variables(self) -> list[Node]:
        """Each variable once."""
        return list(dict.fromkeys(node for product in self.products for node in product))


_ONLY_INTERCEPT = Linear(intercept=True, products=())


@dataclass(frozen=True)
class Bar:
    """`(effects | group)`, where the group may be an interaction of columns; or `car(group)`."""

    effects: Linear
    group: Product
    is_car: bool = False


@dataclass(frozen=True)
class Formula:
    """A formula sorted into its kinds of term. It has not met any data yet."""

    text: str
    response: Node
    fixed: Linear
    offsets: tuple[Node, ...]
    smooths: tuple[Call, ...]
    bars: tuple[Bar, ...]
    field: FieldOptions | None

    @property
    def expressions(self) -> list[Node]:
        """What the right side computes from columns, other than groups."""
        nodes = [*self.fixed.variables, *self.offsets]
        for smooth in self.smooths:
            nodes += [*smooth.args, *(value for key, value in smooth.keywords if key == "by")]
        for bar in self.bars:
            nodes += bar.effects.variables
        return list(dict.fromkeys(nodes))

    @property
    def covariates(self) -> list[str]:
        """Columns on the right, other than those that only name groups."""
        return columns_in(Call("c", tuple(self.expressions)))

    @property
    def groups(self) -> list[str]:
        """Columns that name the groups of random effects."""
        return columns_in(Call("c", tuple(node for bar in self.bars for node in bar.group)))


def read_formula(text: object) -> Formula:
    """Parse and check a formula."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be text such as 'zinc ~ s(dist)', not a {type(text).__name__}. "
            "The formula comes first and the data second."
        )
    try:
        return _read(text)
    except RecursionError:
        raise FormulaError(
            "The formula chains too many operators to be read. Compute columns first, or put "
            "groups of terms in parentheses."
        ) from None


@lru_cache(maxsize=256)
def _read(text: str) -> Formula:
    tree = parse(text)
    refuse_unlisted(tree)
    if not (isinstance(tree, Operation) and tree.operator == "~") or _has_tilde(tree.args[0]):
        raise FormulaError(f"{text!r} needs exactly one ~, as in 'zinc ~ dist' or 'zinc ~ 1'.")
    response, right = without_parentheses(tree.args[0]), tree.args[1]
    if not columns_in(response):
        raise FormulaError(f"The response, {response}, names no column. Put one before the ~.")
    linear = _linear(right)
    fixed, offsets, smooths, bars, fields = [], [], [], [], []
    for product in linear.products:
        first = product[0]
        if not any(map(_is_special, product)):
            fixed.append(product)
        elif len(product) > 1:
            raise FormulaError(
                f"{':'.join(map(str, product))} cannot be fitted: smooths, fields, offsets and "
                "random effects do not take part in interactions. Use s(x, by=z), te(x, z) or (x | "
                "g)."
            )
        elif isinstance(first, Operation):
            bars += _bars(first)
        elif isinstance(first, Call) and first.function == "offset":
            offsets.append(arguments(first, ["x"], required=1)["x"])
        elif isinstance(first, Call) and first.function == "car":
            unit = arguments(first, ["unit"], required=1)["unit"]
            if not isinstance(unit, Name):
                raise FormulaError(f"{first} needs the column that names each row's unit.")
            bars.append(Bar(_ONLY_INTERCEPT, (unit,), is_car=True))
        elif isinstance(first, Call) and first.function == "field":
            fields.append(read_field(first))
        elif isinstance(first, Call):
            smooths.append(first)
    if len(fields) > 1:
        raise FormulaError("A formula can have one field() term. Keep one of them.")
    if (response,) in fixed:
        raise FormulaError(f"{response} is on both sides of the ~. Take it off the right side.")
    return Formula(
        " ".join(text.split("\n")).strip(),
        response,
        Linear(linear.intercept, tuple(fixed)),
        tuple(offsets),
        tuple(smooths),
        tuple(dict.fromkeys(bars)),
        fields[0] if fields else None,
    )


def _has_tilde(node: Node) -> bool:
    return isinstance(node, Operation) and node.operator == "~"


def _is_special(node: Node) -> bool:
    """Say whether a term is no fixed effect. An operation that is left by now is a `|`."""
    return isinstance(node, Operation) or function_of(node) in (*SMOOTHS, "offset", "car", "field")


@dataclass
class _Terms:
    """A set of products that keeps its order, and what has been said about the intercept."""

    products: list[frozenset[Node]] = field(default_factory=list)
    intercept: bool | None = None

    def plus(self, other: "_Terms") -> "_Terms":
        intercept = self.intercept if other.intercept is None else other.intercept
        return _Terms(list(dict.fromkeys(self.products + other.products)), intercept)

    def minus(self, other: "_Terms") -> "_Terms":
        intercept = self.intercept if other.intercept is None else not other.intercept
        remaining = [product for product in self.products if product not in other.products]
        return _Terms(remaining, intercept)

    def times(self, other: "_Terms") -> "_Terms":
        if len(self.products) * len(other.products) > _MOST_TERMS:
            raise FormulaError(
                f"The formula expands to over {_MOST_TERMS:,} terms. Use fewer interactions."
            )
        return _Terms(list(dict.fromkeys(a | b for a in self.products for b in other.products)))

    def merged(self) -> "_Terms":
        """Give the one product of all the variables."""
        return _Terms([frozenset().union(*self.products)])


def _linear(node: Node) -> Linear:
    """Expand the operators. Within a product, variables keep the order of their first mention."""
    terms = _expand(node)
    position = {part: i for i, part in enumerate(dict.fromkeys(_leaves(node)))}
    products = [tuple(sorted(product, key=position.__getitem__)) for product in terms.products]
    return Linear(terms.intercept is not False, tuple(sorted(products, key=len)))


def _leaves(node: Node) -> list[Node]:
    return [
        part
        for part in walk(node)
        if not isinstance(part, Operation) or part.operator in ("|", "||")
    ]


def _expand(node: Node) -> _Terms:
    match node:
        case Constant(value) if isinstance(value, float) and value in (0, 1):
            return _Terms(intercept=value == 1)
        case Constant():
            raise FormulaError(
                f"{node} is not a term. Arithmetic goes inside I(), as in I(2 * x), and a column "
                "name inside `backticks`."
            )
        case Operation("(", (Operation("|" | "||") as bar,)):
            return _Terms([frozenset([bar])])
        case Operation("(" | "+", (inner,)):
            return _expand(inner)
        case Operation("-", (inner,)):
            return _Terms().minus(_expand(inner))
        case Operation("+" | "-", _):
            return _sum(node)
        case Operation("^", (base, exponent)):
            return _power(node, _expand(base), without_parentheses(exponent))
        case Operation(":" | "*" | "/" | "%in%" as operator, (left, right)):
            return _interaction(node, operator, _expand(left), _expand(right))
        case Operation("|" | "||"):
            raise FormulaError(f"Put the random effect in {node} in parentheses: x + (1 | group).")
        case Operation():
            raise FormulaError(f"{node} is not a term. Write I({node}).")
    return _Terms([frozenset([node])])


def _sum(node: Node) -> _Terms:
    """Sums are read in a loop, since they can be hundreds of terms long."""
    steps = []
    while isinstance(node, Operation) and node.operator in ("+", "-") and len(node.args) == 2:
        steps.append((node.operator, node.args[1]))
        node = node.args[0]
    terms = _expand(node)
    for sign, part in reversed(steps):
        terms = terms.plus(_expand(part)) if sign == "+" else terms.minus(_expand(part))
    return terms


def _interaction(node: Node, operator: str, left: _Terms, right: _Terms) -> _Terms:
    if not left.products or not right.products:
        raise FormulaError(f"{node} is not a term. For arithmetic write I({node}).")
    if operator == ":":
        return left.times(right)
    if operator == "*":
        return left.plus(right).plus(left.times(right))
    if operator == "/":
        return left.plus(left.merged().times(right))
    return left.times(right.merged())


def _power(node: Node, base: _Terms, exponent: Node) -> _Terms:
    order = exponent.value if isinstance(exponent, Constant) else None
    if len(base.products) < 2 or not (
        isinstance(order, float) and order.is_integer() and order > 0
    ):
        raise FormulaError(
            f"{node} is not a power here: outside I(), ^ lists interactions, as in (a + b + c)^2. "
            f"For a power write I({node})."
        )
    terms = base
    for _ in range(min(int(order), len(base.products)) - 1):
        terms = terms.plus(terms.times(base))
    return terms


def _bars(node: Operation) -> list[Bar]:
    effects, groups = _linear(node.args[0]), _linear(node.args[1])
    if any(map(_is_special, effects.variables + groups.variables)):
        raise FormulaError(f"({node}) cannot hold a smooth, an offset or another random effect.")
    if not groups.products or not (effects.intercept or effects.products):
        raise FormulaError(f"({node}) is empty. Write (1 | group) or (x | group).")
    parts = [effects]
    if node.operator == "||":
        parts = [_ONLY_INTERCEPT] if effects.intercept else []
        parts += [Linear(intercept=False, products=(product,)) for product in effects.products]
    return [Bar(part, group) for group in groups.products for part in parts]
