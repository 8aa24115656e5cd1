"""Text to a syntax tree, with R's grammar and precedence. Nothing here evaluates anything."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, TypeAlias

from spatialreg_env.errors import FormulaError


@dataclass(frozen=True)
class Name:
    """A column."""

    name: str

    def __str__(self) -> str:
        return self.name if re.fullmatch(_NAME, self.name) else f"`{self.name.replace('`', '``')}`"


@dataclass(frozen=True)
class Constant:
    """A number, a quoted string, or TRUE or FALSE."""

    value: float | str | bool

    def __str__(self) -> str:
        return f"{self.value:.15g}" if isinstance(self.value, float) else repr(self.value)


@dataclass(frozen=True)
class Call:
    """A function with its arguments. Lists and tuples are calls of `c`."""

    function: str
    args: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()

    def __str__(self) -> str:
        parts = [*map(str, self.args), *(f"{key}={value}" for key, value in self.keywords)]
        return f"{self.function}({', '.join(parts)})"


@dataclass(frozen=True)
class Operation:
    """An operator with its operands. Parentheses are the operator '('."""

    operator: str
    args: tuple["Node", ...]

    def __str__(self) -> str:
        if self.operator == "(":
            return f"({self.args[0]})"
        if len(self.args) == 1:
            return f"{self.operator}{self.args[0]}"
        gap = "" if self.operator in ("^", ":") else " "
        return f"{self.args[0]}{gap}{self.operator}{gap}{self.args[1]}"


Node: TypeAlias = Name | Constant | Call | Operation

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})"
    r"|`(?P<quoted>(?:[^`]|``)+)`"
    r"""|(?P<string>'[^']*'|"[^"]*")"""
    r"|(?P<symbol>%in%|%%|\*\*|\|\||[<>=!]=|[-+*/^:~|&!<>=(),\[\]])"
)
# Operators with a higher number bind more tightly.
_PRECEDENCE = {
    "~": 1,
    **dict.fromkeys(["|", "||"], 2),
    "&": 3,
    **dict.fromkeys(["==", "!=", "<", "<=", ">", ">="], 5),
    **dict.fromkeys(["+", "-"], 6),
    **dict.fromkeys(["*", "/"], 7),
    **dict.fromkeys(["%in%", "%%"], 8),
    ":": 9,
    "^": 11,
}
_PREFIX_PRECEDENCE = {"!": 4, "-": 10, "+": 10}
_TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_DEEPEST = 40


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str) -> Node:
    """The syntax tree of a formula."""
    parser = _FormulaParser(text)
    node = parser.expression(0)
    if parser.next.kind != "end":
        parser.fail(
            f"Unexpected {parser.next.text!r}. Join terms with +, and put a column name that has "
            "spaces or signs in `backticks`."
        )
    return node


def walk(node: Node) -> Iterator[Node]:
    """`node` and everything below it, left to right."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(value for _, value in reversed(node.keywords))
        if isinstance(node, Call | Operation):
            pending.extend(reversed(node.args))


def without_parentheses(node: Node) -> Node:
    """Remove the parentheses that enclose a whole expression."""
    while isinstance(node, Operation) and node.operator == "(":
        node = node.args[0]
    return node


class _FormulaParser:
    """Precedence climbing over one token of look-ahead."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.depth = 0
        self.scanned = 0
        self.next = self._scan(0)

    def fail(self, problem: str, position: int | None = None) -> NoReturn:
        position = self.next.position if position is None else position
        line = re.sub(r"\s", " ", self.text)
        raise FormulaError(f"Cannot read the formula. {problem}\n  {line}\n  {' ' * position}^")

    def _scan(self, position: int) -> _Token:
        position = len(self.text) - len(self.text[position:].lstrip())
        if position == len(self.text):
            return _Token("end", "", position)
        match = _TOKEN.match(self.text, position)
        if match is None or match.lastgroup is None:
            sign = self.text[position]
            if sign in "`'\"":
                self.fail(f"The quote {sign} is not closed.", position)
            if sign == ".":
                self.fail("There is no attribute access and no '.': name each column.", position)
            self.fail(f"{sign!r} is not allowed; put a name that has it in `backticks`.", position)
        self.scanned = match.end()
        kind = match.lastgroup
        return _Token(kind, "^" if match[0] == "**" else match[kind], position)

    def _take(self) -> _Token:
        token = self.next
        if token.kind != "end":
            self.next = self._scan(self.scanned)
        return token

    def _accept(self, symbol: str) -> bool:
        """Take the next token if it is this symbol, and say whether it was."""
        is_next = self.next.kind == "symbol" and self.next.text == symbol
        if is_next:
            self._take()
        return is_next

    def expression(self, above: int) -> Node:
        """Read on for as long as the operators have a precedence that is `above` this one."""
        self.depth += 1
        if self.depth > _DEEPEST:
            self.fail(f"It nests more than {_DEEPEST} levels deep. Compute a column first.")
        node = self._operand()
        while self.next.kind == "symbol" and _PRECEDENCE.get(self.next.text, 0) > above:
            operator = self._take().text
            # Powers group from the right, and take a signed exponent.
            precedence = _PREFIX_PRECEDENCE["-"] - 1 if operator == "^" else _PRECEDENCE[operator]
            node = Operation(operator, (node, self.expression(precedence)))
        self.depth -= 1
        return node

    def _operand(self) -> Node:
        token = self._take()
        match token.kind, token.text:
            case "number", text:
                return Constant(float(text))
            case "string", text:
                return Constant(text[1:-1])
            case "quoted", text:
                return Name(text.replace("``", "`"))
            case "name", text if self._accept("("):
                return self._call(text, ")")
            case "name", text:
                return Constant(_TRUTH[text]) if text in _TRUTH else Name(text)
            case "symbol", "[":
                return self._call("c", "]")
            case "symbol", "(":
                inside = self._call("c", ")")
                is_group = len(inside.args) == 1 and not inside.keywords
                return Operation("(", inside.args) if is_group else inside
            case "symbol", text if text in _PREFIX_PRECEDENCE:
                return Operation(text, (self.expression(_PREFIX_PRECEDENCE[text]),))
            case "symbol", "~":
                self.fail("The response is missing: write it before the ~.", token.position)
        self.fail("A column, a number or a function is expected here.", token.position)

    def _call(self, function: str, closing: str) -> Call:
        args: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self._accept(closing):
            if (args or keywords) and not self._accept(","):
                self.fail(
                    f"A comma or {closing!r} is expected here. Put a column name that has spaces "
                    "or signs in `backticks`."
                )
            node = self.expression(_PRECEDENCE["~"])
            if isinstance(node, Name) and self._accept("="):
                if node.name in keywords:
                    self.fail(f"{node.name}= is given twice.")
                keywords[node.name] = self.expression(_PRECEDENCE["~"])
            else:
                args.append(node)
        return Call(function, tuple(args), tuple(keywords.items()))
