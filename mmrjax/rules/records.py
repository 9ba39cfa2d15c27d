"""A rule that is more than one table, from the record that a file holds."""

from typing import Any, cast

import numpy as np

from mmrjax.rules.estimates.records import estimate_rule_from
from mmrjax.rules.index_rule import IndexRule
from mmrjax.rules.rule import Rule
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.tables import StoppingTables


def rule_from_record(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> Rule:
    """The inverse of `record`. A damaged one raises a KeyError, a TypeError or a ValueError."""
    if "kind" not in record:
        return cast(Rule, IndexRule.from_record(record))
    if record["kind"] == StoppingTables.kind:
        return StoppingTables.from_record(record, arrays["rule"])
    if record["kind"] == BoundaryRule.kind:
        return cast(Rule, BoundaryRule.from_record(record))
    return cast(Rule, estimate_rule_from(record))
