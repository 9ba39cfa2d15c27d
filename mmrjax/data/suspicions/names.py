"""What a column's name suggests that it holds."""

import re

from mmrjax.data.tables import Column

# These match a name once it is spelt as lower-case words with one space between them.
_COUNT = re.compile(r"n|nn|num|count|counts|cnt|freq|frequency|tally|anzahl|\w+ freq")
_SIZE = re.compile(
    r"(n|num|number|count)( of)? \w+|\w+ count|number|cases|(total )?(total|size|sample size|"
    r"units|trials|visitors|users|sessions|patients|subjects|participants|people|persons|exposed|"
    r"exposures|impressions|enrolled|randomi[sz]ed|sent|samples)"
)
_MEASURE = re.compile(
    r"\b(age|year|month|week|day|time|bmi|height|score|dose|income|price|code)s?\b"
)
_IDENTIFIER = re.compile(
    r"(.* )?(id|uid|uuid|identifier)|(user|patient|subject|usubj|subj|participant|customer|"
    r"client|visitor|person|record|unit|p) ?(id|no|number)?|email"
)
_NOT_A_UNIT = re.compile(
    r"site|cent|clinic|group|arm|variant|experiment|test|study|trial|campaign|region|country|"
    r"school|product|treatment"
)


def is_count(column: Column) -> bool:
    """Whether the name can only be that of numbers of units, as `freq` is."""
    return bool(_COUNT.fullmatch(_words(column)))


def may_be_count(column: Column) -> bool:
    """As `is_count`, but with names such as `sessions`, which may be measured on one unit."""
    return is_count(column) or bool(_SIZE.fullmatch(_words(column)))


def is_measure(column: Column) -> bool:
    """Whether the name is that of whole numbers which count no units, as `age` is."""
    return bool(_MEASURE.search(_words(column)))


def is_identifier(column: Column) -> bool:
    """Whether the name is that of the units' identifiers, as `user_id` is and `site_id` is not."""
    words = _words(column)
    return bool(_IDENTIFIER.fullmatch(words)) and not _NOT_A_UNIT.search(words)


def _words(column: Column) -> str:
    """`userId` and `USER_ID` are both "user id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def as_argument(column: Column) -> str:
    """The name as it would be typed after a flag: in quotes, unless it is one plain word."""
    if re.fullmatch(r"[\w.-]+", column.name):
        return column.name
    return repr(column.name)
