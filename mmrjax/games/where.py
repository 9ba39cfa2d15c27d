"""Reading `where`: linear restrictions on the means, parsed into exact fractions.

restrictions = chain, joined by "," or "and" or both
chain        = sum, joined by comparisons such as "<="
sum          = product, joined by "+" or "-"
product      = factor, joined by "*" or "/"
factor       = a number, a mean, a factor with a sign, or a sum in parentheses
"""

import dataclasses
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, NoReturn

from mmrjax.errors import InputError

# Exact arithmetic slows down as the text grows, and no real restriction comes near this.
MAX_LENGTH = 2000
# The parser is recursive, and must stay well within Python's limit on that.
_MAX_DEPTH = 20
# An error quotes this many characters of a word that it cannot read.
_QUOTED_CHARACTERS = 20

MEAN = r"(?:mu|μ|µ)_?[0-9]+"
# An exponent has two digits at most, so that a number's fraction stays short.
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,2}(?![0-9]))?"
_TOKEN = re.compile(rf"\s*({_NUMBER}|{MEAN}|and\b|[<>=]=?|[-+*/(),])")
_SPELLINGS = str.maketrans({"≤": "<=", "≥": ">=", "μ": "mu", "µ": "mu", "−": "-", "×": "*"})
_RELATIONS = ("<", "<=", ">", ">=", "=", "==")


@dataclasses.dataclass(frozen=True)
class Inequality:
    """`coefficients . means <= bound`, or `<` if strict."""

    coefficients: tuple[Fraction, ...]
    bound: Fraction
    strict: bool = False

    def slack(self, means: Sequence[Fraction]) -> Fraction:
        """How far below the bound the left side is at `means`."""
        return self.bound - sum(slope * mean for slope, mean in zip(self.coefficients, means))

    def is_idle(self, low: Fraction = Fraction(0), high: Fraction = Fraction(1)) -> bool:
        """Whether all means from `low` to `high` satisfy it with room to spare."""
        tightest_corner = [high if slope > 0 else low for slope in self.coefficients]
        return self.slack(tightest_corner) > 0


class Comparison(NamedTuple):
    """One link of a chain, and what it states: one inequality, or two for an equality."""

    text: str
    inequalities: list[Inequality]


def comparisons(text: str, count: int) -> list[Comparison]:
    """The comparisons in `text`, which may name the means mu1 to mu`count`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"`where` has {len(text)} characters; the limit is {MAX_LENGTH}.")
    return _Parser(text, count).restrictions()


def parse(text: str, count: int) -> list[Inequality]:
    """The inequalities that `text` states. An equality gives two."""
    inequalities = []
    for comparison in comparisons(text, count):
        inequalities += comparison.inequalities
    return inequalities


@dataclasses.dataclass(frozen=True)
class _Linear:
    """`slopes . means + constant`."""

    slopes: tuple[Fraction, ...]
    constant: Fraction

    @property
    def is_constant(self) -> bool:
        return not any(self.slopes)

    def plus(self, other: "_Linear") -> "_Linear":
        slopes = tuple(own + others for own, others in zip(self.slopes, other.slopes))
        return _Linear(slopes, self.constant + other.constant)

    def minus(self, other: "_Linear") -> "_Linear":
        return self.plus(other.times(-1))

    def times(self, factor: Fraction | int) -> "_Linear":
        return _Linear(tuple(slope * factor for slope in self.slopes), self.constant * factor)

    def at_most_zero(self, strict: bool = False) -> Inequality:
        return Inequality(self.slopes, -self.constant, strict)


def _stated(left: _Linear, relation: str, right: _Linear) -> list[Inequality]:
    """The inequalities that say `left relation right`."""
    if relation in ("<", "<="):
        return [left.minus(right).at_most_zero(strict=relation == "<")]
    if relation in (">", ">="):
        return [right.minus(left).at_most_zero(strict=relation == ">")]
    return [left.minus(right).at_most_zero(), right.minus(left).at_most_zero()]


class _Parser:
    """A recursive descent, with a method for each line of the grammar above."""

    def __init__(self, text: str, count: int) -> None:
        self.text = text
        self.count = count
        self.plain_text = text.translate(_SPELLINGS).lower().strip()
        self.tokens = self.split()
        self.position = 0

    def split(self) -> list[re.Match[str]]:
        tokens = []
        start = 0
        while start < len(self.plain_text):
            token = _TOKEN.match(self.plain_text, start)
            if token is None:
                word = self.plain_text[start:].split()[0]
                self.fail(f"unexpected {word[:_QUOTED_CHARACTERS]!r}")
            tokens.append(token)
            start = token.end()
        return tokens

    def fail(self, reason: str) -> NoReturn:
        raise InputError(
            f"Cannot read where={self.text!r}: {reason}. Write linear comparisons of mu1 to "
            f"mu{self.count}, joined by 'and' or commas, such as '0.9*mu1 <= mu2 <= 1.2*mu1'."
        )

    def peek(self) -> str | None:
        """The next token, or None at the end."""
        if self.position == len(self.tokens):
            return None
        return self.tokens[self.position].group(1)

    def take(self) -> str:
        """The next token, which is then passed."""
        token = self.peek()
        if token is None:
            self.fail("it ends too early")
        self.position += 1
        return token

    def text_since(self, position: int) -> str:
        """The text of the tokens that were taken from `position` on."""
        start = self.tokens[position].start(1)
        end = self.tokens[self.position - 1].end(1)
        return self.plain_text[start:end]

    def require_end(self) -> None:
        if self.peek() is not None:
            self.fail(f"unexpected {self.peek()!r}")

    def restrictions(self) -> list[Comparison]:
        found = self.chain()
        while self.peek() in (",", "and"):
            joint = self.take()
            if joint == "," and self.peek() == "and":
                self.take()
            found += self.chain()
        self.require_end()
        return found

    def chain(self) -> list[Comparison]:
        found = []
        left_start = self.position
        left = self.sum(depth=0)
        while self.peek() in _RELATIONS:
            relation = self.take()
            right_start = self.position
            right = self.sum(depth=0)
            if left.slopes == right.slopes:
                self.fail("a comparison does not depend on any mean")
            found.append(Comparison(self.text_since(left_start), _stated(left, relation, right)))
            left = right
            left_start = right_start
        if not found:
            self.require_end()
            self.fail("a comparison is missing")
        return found

    def sum(self, depth: int) -> _Linear:
        total = self.product(depth)
        while self.peek() in ("+", "-"):
            if self.take() == "+":
                total = total.plus(self.product(depth))
            else:
                total = total.minus(self.product(depth))
        return total

    def product(self, depth: int) -> _Linear:
        total = self.factor(depth)
        while self.peek() in ("*", "/"):
            if self.take() == "*":
                total = self.multiplied(total, self.factor(depth))
            else:
                total = self.divided(total, self.factor(depth))
        return total

    def multiplied(self, left: _Linear, right: _Linear) -> _Linear:
        if right.is_constant:
            return left.times(right.constant)
        if left.is_constant:
            return right.times(left.constant)
        self.fail("it is not linear in the means")

    def divided(self, numerator: _Linear, denominator: _Linear) -> _Linear:
        if not denominator.is_constant:
            self.fail("it is not linear in the means")
        if denominator.constant == 0:
            self.fail("it divides by zero")
        return numerator.times(1 / denominator.constant)

    def factor(self, depth: int) -> _Linear:
        if depth > _MAX_DEPTH:
            self.fail("it is nested too deeply")
        token = self.take()
        if token == "+":
            return self.factor(depth + 1)
        if token == "-":
            return self.factor(depth + 1).times(-1)
        if token == "(":
            inner = self.sum(depth + 1)
            if self.peek() != ")":
                self.fail("a parenthesis around a sum is not closed")
            self.take()
            return inner
        if token.startswith("mu"):
            return self.mean(token)
        if token[0] not in "0123456789.":
            self.fail(f"unexpected {token!r}")
        return _Linear((Fraction(0),) * self.count, Fraction(token))

    def mean(self, token: str) -> _Linear:
        number = int(token.lstrip("mu_"))
        if not 1 <= number <= self.count:
            self.fail(f"there is no {token}")
        slopes = [Fraction(0)] * self.count
        slopes[number - 1] = Fraction(1)
        return _Linear(tuple(slopes), Fraction(0))
