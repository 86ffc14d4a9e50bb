"""The parser of expressions. Text becomes a list of stack instructions, and never Python code.

comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom [("^" | "**") signed]
atom       = number | name | name "(" comparison {"," comparison} ")" | "(" comparison ")"
"""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcsolver.errors import suggestion
from hpcsolver.settings.functions import COMPARISONS, FUNCTIONS, OPERATIONS
from hpcsolver.settings.limits import MAX_EXPRESSION_LENGTH, MAX_NESTING

NAME = r"[^\W\d]\w*"
TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|\S)"
)
# What word processors and papers make of the operators.
TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "²": "^2", "³": "^3"}
)
DECIMAL_COMMA = "Write decimals with a point, as in 0.5, not with a comma."


class Apply(NamedTuple):
    """Replace the top of the stack by an operation's result."""

    operation: str
    arguments: int


Instruction = float | str | Apply  # push a number, push a name's value, or apply an operation


class Token(NamedTuple):
    kind: str
    text: str
    position: int


@lru_cache(maxsize=1024)  # a design reads its job again for each parameter of each trial
def parse(text: str) -> tuple[Instruction, ...]:
    """Return the instructions of an expression, or raise ValueError with the place and the cure."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise ValueError(
            f"the expression has {len(text)} characters, and the limit is "
            f"{MAX_EXPRESSION_LENGTH}. Move parts of it to [parameters]."
        )
    if not text.strip():
        raise ValueError("the expression is empty. Give a number or a formula.")
    parser = Parser(text.translate(TYPOGRAPHY))
    parser.comparison()
    parser.expect("")
    return tuple(parser.program)


def quoted(text: str) -> str:
    """Return a user's text for a message, cut short if it is long."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


class Parser:
    """Recursive descent, with one method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self.text = text
        found = [Token(m.lastgroup or "", m.group(), m.start()) for m in TOKEN.finditer(text)]
        self.tokens = [Token("end", "", len(text)), *reversed(found)]
        self.program: list[Instruction] = []
        self.depth = 0

    def comparison(self) -> None:
        self.sum()
        if operator := self.accept(*COMPARISONS):
            self.sum()
            self.apply(operator, 2)
            if self.tokens[-1].text in COMPARISONS:
                raise self.unexpected("Write a < x < b as (a < x) * (x < b).")

    def sum(self) -> None:
        self.chain(self.product, "+", "-")

    def product(self) -> None:
        self.chain(self.signed, "*", "/")

    def chain(self, operand: Callable[[], None], *operators: str) -> None:
        operand()
        while operator := self.accept(*operators):
            operand()
            self.apply(operator, 2)

    def signed(self) -> None:
        if self.depth > MAX_NESTING:
            raise ValueError(
                f"the expression is nested more deeply than the limit of {MAX_NESTING} levels. "
                "Move parts of it to [parameters]."
            )
        self.depth += 1
        if sign := self.accept("+", "-"):
            self.signed()
            if sign == "-":
                self.apply("negate", 1)
        else:
            self.atom()
            if self.accept("^", "**"):
                self.signed()
                self.apply("^", 2)
        self.depth -= 1

    def atom(self) -> None:
        token = self.tokens[-1]
        if self.accept("("):
            self.comparison()
            self.expect(")")
        elif token.kind == "number":
            self.push(float(self.tokens.pop().text))
        elif token.kind == "name":
            self.tokens.pop()
            if self.accept("("):
                self.call(token)
            else:
                self.program.append(token.text)
        else:
            raise self.unexpected("A number, a name or '(' belongs there.")

    def call(self, name: Token) -> None:
        function = name.text.lower()
        if function not in FUNCTIONS:
            raise ValueError(
                f"unknown function {quoted(name.text)} in {quoted(self.text)}. "
                f"{suggestion(function, FUNCTIONS)} A product needs its '*'."
            )
        self.comparison()
        commas = []
        while self.tokens[-1].text == ",":
            commas.append(self.between_digits(self.tokens.pop()))
            self.comparison()
        self.expect(")")
        given, wanted = len(commas) + 1, FUNCTIONS[function].arguments
        if wanted is None and any(commas) and ", " in self.text and given > 2:
            raise ValueError(
                f"{function} in {quoted(self.text)} has a comma between digits. {DECIMAL_COMMA} "
                "Put a space after a comma that separates arguments."
            )
        if given != (wanted or max(given, 2)):
            raise ValueError(
                f"{function} takes {wanted or '2 or more'} argument{'s' * (wanted != 1)}, not "
                f"{given}, in {quoted(self.text)}. {DECIMAL_COMMA * any(commas)}".strip()
            )
        self.apply(function, given)

    def apply(self, operation: str, count: int) -> None:
        """Add an operation. One on plain numbers is done now, so 9^9^9^9 is refused at once."""
        operands = self.program[-count:]
        if all(isinstance(operand, float) for operand in operands):
            del self.program[-count:]
            with np.errstate(all="ignore"):
                self.push(float(OPERATIONS[operation](*operands)))
        else:
            self.program.append(Apply(operation, count))

    def push(self, number: float) -> None:
        if not math.isfinite(number):
            raise ValueError(
                f"{quoted(self.text)} is not a finite number. Look for an overflow, a division "
                "by zero, or a root or logarithm of a negative number."
            )
        self.program.append(number)

    def accept(self, *symbols: str) -> str:
        return self.tokens.pop().text if self.tokens[-1].text in symbols else ""

    def expect(self, symbol: str) -> None:
        token = self.tokens[-1]
        if token.text == symbol:
            self.tokens.pop()
        elif token.kind == "end":
            raise self.unexpected("Close the bracket.")
        elif token.text == ",":
            raise self.unexpected(
                DECIMAL_COMMA
                if self.between_digits(token)
                else 'Several values go in a list, as in ["1 - y^2", 0].'
            )
        elif token.kind != "symbol" or token.text == "(":
            raise self.unexpected("A product needs its '*', and a number carries no unit.")
        else:
            raise self.unexpected("Expressions have + - * / ^, comparisons and round brackets.")

    def between_digits(self, comma: Token) -> bool:
        return bool(re.fullmatch(r"\d,\d", self.text[comma.position - 1 : comma.position + 2]))

    def unexpected(self, cure: str) -> ValueError:
        token = self.tokens[-1]
        what = f"{quoted(token.text)} at character {token.position + 1}" if token.text else "end"
        return ValueError(f"unexpected {what} of the expression {quoted(self.text)}. {cure}")
