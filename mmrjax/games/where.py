"""Reading `where`: linear restrictions on the means, parsed into exact fractions."""

import dataclasses
import re
from fractions import Fraction
from typing import NoReturn

from mmrjax.errors import InputError

MAX_LENGTH = 2000
_MAX_DEPTH = 20
MEAN = r"(?:mu|μ|µ)_?[0-9]+"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,2}(?![0-9]))?"
_TOKEN = re.compile(rf"\s*({_NUMBER}|{MEAN}|and\b|[<>=]=?|[-+*/(),])")
_SPELLINGS = str.maketrans({"≤": "<=", "≥": ">=", "μ": "mu", "µ": "mu", "−": "-", "×": "*"})
_COMPARISONS = ("<", "<=", ">", ">=", "=", "==")

# The coefficient of each mean, then the constant.
Linear = list[Fraction]


@dataclasses.dataclass(frozen=True)
class Inequality:
    """`coefficients . means <= bound`, or `<` if strict."""

    coefficients: tuple[Fraction, ...]
    bound: Fraction
    strict: bool = False


def parse(text: str, choices: int) -> list[Inequality]:
    """The inequalities that `text` states. An equality gives two."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"`where` has {len(text)} characters; the limit is {MAX_LENGTH}.")
    return _Parser(text, choices).restrictions()


class _Parser:
    def __init__(self, text: str, choices: int) -> None:
        self.text, self.choices = text, choices
        self.tokens: list[str] = []
        rest = text.translate(_SPELLINGS).lower().strip()
        while rest:
            match = _TOKEN.match(rest)
            if match is None:
                self.fail(f"unexpected {rest.split()[0][:20]!r}")
            self.tokens.append(match[1])
            rest = rest[match.end() :]

    def fail(self, reason: str) -> NoReturn:
        raise InputError(
            f"Cannot read where={self.text!r}: {reason}. Write linear comparisons of mu1 to "
            f"mu{self.choices}, joined by 'and' or commas, such as '0.9*mu1 <= mu2 <= 1.2*mu1'."
        )

    def take(self, *options: str) -> str | None:
        return self.tokens.pop(0) if self.tokens and self.tokens[0] in options else None

    def restrictions(self) -> list[Inequality]:
        found = self.chain()
        while joint := self.take(",", "and"):
            if joint == ",":
                self.take("and")
            found += self.chain()
        if self.tokens:
            self.fail(f"unexpected {self.tokens[0]!r}")
        return found

    def chain(self) -> list[Inequality]:
        found, left = [], self.sum(0)
        while comparison := self.take(*_COMPARISONS):
            right = self.sum(0)
            *slopes, constant = (a - b for a, b in zip(left, right))
            if not any(slopes):
                self.fail("a comparison does not depend on any mean")
            strict = comparison in ("<", ">")
            if comparison[0] != ">":
                found.append(Inequality(tuple(slopes), -constant, strict))
            if comparison[0] != "<":
                found.append(Inequality(tuple(-slope for slope in slopes), constant, strict))
            left = right
        if not found:
            self.fail(
                f"unexpected {self.tokens[0]!r}" if self.tokens else "a comparison is missing"
            )
        return found

    def sum(self, depth: int) -> Linear:
        total = self.product(depth)
        while sign := self.take("+", "-"):
            total = [a + b if sign == "+" else a - b for a, b in zip(total, self.product(depth))]
        return total

    def product(self, depth: int) -> Linear:
        left = self.factor(depth)
        while operator := self.take("*", "/"):
            right = self.factor(depth)
            if operator == "*" and any(right[:-1]):
                left, right = right, left
            if any(right[:-1]):
                self.fail("it is not linear in the means")
            if operator == "/" and not right[-1]:
                self.fail("it divides by zero")
            left = [a * right[-1] if operator == "*" else a / right[-1] for a in left]
        return left

    def factor(self, depth: int) -> Linear:
        if depth > _MAX_DEPTH:
            self.fail("it is nested too deeply")
        if not self.tokens:
            self.fail("it ends too early")
        token = self.tokens.pop(0)
        if token in ("+", "-"):
            return [a if token == "+" else -a for a in self.factor(depth + 1)]
        if token == "(":
            inner = self.sum(depth + 1)
            if not self.take(")"):
                self.fail("a parenthesis around a sum is not closed")
            return inner
        if token.startswith("mu"):
            number = int(token.lstrip("mu_"))
            if not 1 <= number <= self.choices:
                self.fail(f"there is no {token}")
            return [Fraction(i == number - 1) for i in range(self.choices + 1)]
        if token[0] not in "0123456789.":
            self.fail(f"unexpected {token!r}")
        return [Fraction(0)] * self.choices + [Fraction(token)]
