"""Text to syntax trees, with R's operators and precedence. Nothing here runs code."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from markpy import limits
from markpy.errors import MarkpyError
from markpy.language.nodes import NAME, Node, first_of, formula_error

MAX_HEIGHT = 200  # of a tree, which is walked by recursion

_TOKEN = re.compile(
    rf"""(?P<skip>[^\S\n]+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{NAME})
    |(?P<quoted>`[^`\n]+`)
    |(?P<text>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')
    |(?P<symbol>%in%|%/%|%%|\*\*|&&|\|\||[=!<>]=|[-+*/^:~=<>!&|()\[\],;\n])""",
    re.VERBOSE,
)
# Python's spellings are read as R's.
_SYNONYMS = {"**": "^", "&&": "&", "||": "|", "and": "&", "or": "|", "not": "!"}
_STATEMENT, _EXPRESSION = 1, 2  # the loosest precedence that each may hold
_PRECEDENCE = {
    **dict.fromkeys(["~", "="], _STATEMENT),
    "|": 2,
    "&": 3,
    **dict.fromkeys(["==", "!=", "<", ">", "<=", ">=", "in", "not in"], 5),
    **dict.fromkeys(["+", "-"], 6),
    **dict.fromkeys(["*", "/"], 7),
    **dict.fromkeys(["%in%", "%%", "%/%"], 8),
    ":": 9,
    "^": 11,
}
_PREFIX_PRECEDENCE = {"!": 4, "-": 10, "+": 10}
_COMPARISON = _PRECEDENCE["=="]
_SEPARATORS = (",", ";", "\n")


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(source: str, with_definitions: bool = False) -> list[Node]:
    """One tree per statement. Top-level commas, semicolons and new lines part statements.

    `with_definitions`, a statement may start as `name <-`. Anywhere else x<-1 compares x with -1.
    """
    if len(source) > limits.FORMULA_LENGTH:
        raise MarkpyError(
            f"The formula has {len(source):,} characters; the limit is {limits.FORMULA_LENGTH:,}. "
            "Move long lists into a covariate."
        )
    return list(_parsed(source, with_definitions))


@lru_cache(256)  # the parameters' defaults are read for every model
def _parsed(source: str, with_definitions: bool) -> tuple[Node, ...]:
    return tuple(_Parser(source).statements(with_definitions))


def _tokenize(source: str) -> list[_Token]:
    tokens: list[_Token] = []
    position = depth = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            character = source[position]
            problem = (
                "This quote is never closed."
                if character in "\"'`"
                else f"A formula cannot hold {character!r}. Put a column name that has unusual "
                "characters in `backticks`, and a level in straight quotes."
            )
            raise formula_error(problem, source, position)
        kind, text = str(match.lastgroup), match.group()
        if kind == "symbol" or (kind == "name" and text in ("and", "or", "not", "in")):
            kind, text = "symbol", _SYNONYMS.get(text, text)
            depth += (text in "([") - (text in ")]")
            previous = tokens[-1].text if tokens and tokens[-1].kind == "symbol" else None
            if text == "\n" and (depth > 0 or previous in _PRECEDENCE or previous == "\n"):
                kind = "skip"
            elif text in _PRECEDENCE and previous == "\n":
                tokens.pop()  # a line that starts with an operator continues the one above
            elif text == "in" and previous == "!":
                text = "not in"
                tokens.pop()
        if kind != "skip":
            tokens.append(_Token(kind, text, position))
        position = match.end()
    return [*tokens, _Token("end", "", len(source.rstrip()))]


class _Parser:
    """Precedence climbing over the tokens."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = _tokenize(source)[::-1]  # the next one is last
        self.nesting = 0

    def statements(self, with_definitions: bool) -> list[Node]:
        nodes = []
        while self.tokens[-1].kind != "end":
            if self.accept(*_SEPARATORS):
                continue
            is_definition = with_definitions and self.is_at_a_definition()
            nodes.append(self.definition() if is_definition else self.expression(_STATEMENT))
            if self.tokens[-1].kind != "end" and not self.accept(*_SEPARATORS):
                raise self.unexpected("an operator such as + or a comma between statements")
        return nodes

    def is_at_a_definition(self) -> bool:
        if self.tokens[-1].kind not in ("name", "quoted"):
            return False
        return self.source.startswith("<-", self.tokens[-2].position)

    def definition(self) -> Node:
        name = self.tokens.pop()
        del self.tokens[-2:]  # the arrow was read as < and -
        return self.node("named", name.text.strip("`"), name, self.expression(_EXPRESSION))

    def expression(self, lowest: int) -> Node:
        """Reads on until an operator whose precedence is below `lowest`."""
        self.nesting += 1
        if self.nesting > limits.FORMULA_NESTING:
            raise self.error(
                f"This is nested more than {limits.FORMULA_NESTING} deep. Simplify it."
            )
        left = self.operand()
        while (token := self.tokens[-1]).kind == "symbol":
            precedence = _PRECEDENCE.get(token.text, 0)
            if token.text == "=" and lowest > _STATEMENT:
                raise self.error("Use == to compare.")
            if precedence < lowest:
                break
            if precedence == _COMPARISON == _PRECEDENCE.get(_operator(left), 0):
                raise self.error("Comparisons cannot be chained. Join two of them with &.")
            self.tokens.pop()
            if precedence == _STATEMENT and self.tokens[-1].text in ("", *_SEPARATORS):
                raise self.unexpected(f"something after {token.text}, such as 1")
            # ^ alone groups from the right.
            right = self.expression(precedence if token.text == "^" else precedence + 1)
            left = self.binary(token, left, right)
            if precedence == _STATEMENT:
                break
        self.nesting -= 1
        return left

    def binary(self, token: _Token, left: Node, right: Node) -> Node:
        if token.text not in ("in", "not in"):
            return self.node("operator", token.text, token, left, right)
        # `in` binds more loosely than the %in% that stands for it, and that is printed.
        if left.kind == "operator":
            left = self.node("parentheses", None, token, left)
        if len(right.args) == 2 and 0 < _PRECEDENCE.get(_operator(right), 0) <= _PRECEDENCE["%in%"]:
            right = self.node("parentheses", None, token, right)
        member = self.node("operator", "%in%", token, left, right)
        return member if token.text == "in" else self.node("operator", "!", token, member)

    def operand(self) -> Node:
        token = self.tokens[-1]
        if self.accept(*_PREFIX_PRECEDENCE):
            inner = self.expression(_PREFIX_PRECEDENCE[token.text])
            return self.node("operator", token.text, token, inner)
        if self.accept("("):
            inner = self.expression(_EXPRESSION)
            self.expect(")")
            return self.node("parentheses", None, token, inner)
        if self.accept("["):
            return self.call("c", token, "]")
        if token.kind in ("symbol", "end"):
            raise self.unexpected("a variable or a number")
        self.tokens.pop()
        if token.kind == "number":
            return self.node("number", float(token.text.rstrip("L")), token)
        if token.kind == "text":
            return self.node("text", re.sub(r"\\(.)", r"\1", token.text[1:-1]), token)
        name = token.text.strip("`")
        node = self.call(name, token, ")") if self.accept("(") else self.node("name", name, token)
        if node.is_call("first"):
            if [arg.kind for arg in node.args] != ["name"] or first_of(node.args[0].value):
                raise node.error("first takes one covariate's name, as in log(first(mass)).")
            node = self.node("name", f"first({node.args[0]})", token)
        if self.accept("["):
            conditions = self.call("c", token, "]")
            if any(conditions.keywords):
                raise conditions.error("Use == to compare, as in p[time == 3] = 0.")
            return self.node("index", None, token, node, *conditions.args)
        return node

    def call(self, function: str, token: _Token, closing: str) -> Node:
        args: list[Node] = []
        keywords: list[str | None] = []
        while not self.accept(closing):
            if args and not self.accept(","):
                raise self.unexpected(f"a comma or {closing}")
            named = self.tokens[-1].kind == "name" and self.tokens[-2][:2] == ("symbol", "=")
            keywords.append(self.tokens.pop().text if named else None)
            if named:
                self.tokens.pop()
            args.append(self.expression(_EXPRESSION))
        return self.node("call", function, token, *args, keywords=tuple(keywords))

    def node(
        self, kind: Any, value: Any, token: _Token, *args: Node, keywords: tuple[Any, ...] = ()
    ) -> Node:
        height = 1 + max((arg.height for arg in args), default=0)
        if height > MAX_HEIGHT:
            raise self.error(f"This chains more than {MAX_HEIGHT} operators. Simplify it.")
        return Node(kind, value, args, keywords, self.source, token.position, height)

    def accept(self, *symbols: str) -> bool:
        """Takes the next token if it is one of these symbols."""
        is_next = self.tokens[-1].kind == "symbol" and self.tokens[-1].text in symbols
        if is_next:
            self.tokens.pop()
        return is_next

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(symbol)

    def unexpected(self, wanted: str) -> MarkpyError:
        token = self.tokens[-1]
        found = "the end of the line" if token.text in ("", "\n") else f"'{token.text}'"
        return self.error(f"Expected {wanted}, but found {found}.")

    def error(self, problem: str) -> MarkpyError:
        return formula_error(problem, self.source, self.tokens[-1].position)


def _operator(node: Node) -> str:
    return node.value if node.kind == "operator" else ""
