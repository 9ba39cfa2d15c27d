"""From a trial's data to each arm's outcomes: the steps, in their order."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mmrjax.data import binary, groups, measurements, rows
from mmrjax.data.arms import read_arms, without_dropped_arms
from mmrjax.data.incomplete import usable_rows
from mmrjax.data.labels import Labels
from mmrjax.data.options import Keep, Options, as_list, checked_arms, checked_keep, checked_range
from mmrjax.data.outcomes import Outcomes
from mmrjax.data.readers.formats import read_file
from mmrjax.data.readers.frames import read_frame
from mmrjax.data.row_units import UnitCounts, require_distinct, successes_among, whole_numbers
from mmrjax.data.suspicions.count_tables import check_for_counts
from mmrjax.data.suspicions.identifiers import repeated_identifiers
from mmrjax.data.suspicions.oddities import oddities
from mmrjax.data.suspicions.subtotals import refuse_subtotals
from mmrjax.data.tables import OUTCOME, Cell, Column, Table
from mmrjax.data.trial import Trial, direction
from mmrjax.errors import InputError
from mmrjax.numerics.arrays import numbers

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


def read_trial(
    source: Source,
    *,
    arm: Cell,
    outcome: Cell,
    arms: Sequence[Cell] | None = None,
    success: Cell | Sequence[Cell] | None = None,
    failure: Cell | Sequence[Cell] | None = None,
    range: Sequence[float] | None = None,
    by: Cell | Sequence[Cell] | None = None,
    missing: Cell | Sequence[Cell] | None = None,
    drop_missing: bool = False,
    drop_other_arms: bool = False,
    lower_is_better: bool = False,
    encoding: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    count: Cell | None = None,
    units: Cell | None = None,
    id: Cell | None = None,
    keep: Keep | None = None,
    above: float | None = None,
    one_per_row: bool = False,
    bound_missing: bool | None = False,
) -> Trial:
    """Read a trial from a file or a DataFrame. docs/data-files.md explains each option.

    `bound_missing` is None for a command that does not offer it.

    Raises:
        InputError: For anything unreadable or ambiguous, naming the flag that settles it.
    """
    options = Options(
        arm=arm,
        outcome=outcome,
        by=as_list(by),
        arms=checked_arms(arms, drop_other_arms),
        drop_other_arms=drop_other_arms,
        keep=checked_keep(keep),
        success=as_list(success),
        failure=as_list(failure),
        range=checked_range(range),
        above=above,
        lower_is_better=lower_is_better,
        decimal=decimal,
        missing=as_list(missing),
        drop_missing=drop_missing,
        bound_missing=bound_missing,
        count=count,
        units=units,
        id=id,
        one_per_row=one_per_row,
    )
    table = _read_table(source, options, encoding, sheet)
    table = _chosen_rows(table, options)
    return _interpret(table, options)


def _read_table(
    source: Source, options: Options, encoding: str | None, sheet: str | int | None
) -> Table:
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return read_frame(source, options.columns)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data must be a file's path or a pandas DataFrame; got {type(source).__name__}."
        )
    return read_file(
        source,
        options.columns,
        encoding=encoding,
        sheet=sheet,
        numeric=options.outcome_is_measured,
        decimal=options.decimal,
    )


def _chosen_rows(table: Table, options: Options) -> Table:
    """The rows that hold data, and that --keep asks for."""
    if table.row_count == 0:
        raise InputError("The data have a header but no rows.")
    named_labels = [*as_list(options.arms), *options.success, *options.failure]
    table = rows.without_further_headers(table, named_labels)
    wanted = {options.position_of(name): values for name, values in options.keep.items()}
    return rows.kept(table, wanted)


def _interpret(table: Table, options: Options) -> Trial:
    """Read each row's arm, group and outcome, and sort the outcomes by group and arm."""
    rows_read = table.row_count
    table, arms = read_arms(table, options.arms, options.drop_other_arms, options.rows_are_counts)
    doubts = _check_what_rows_stand_for(table, arms, options)
    covariates = [groups.read_covariate(column) for column in _by_columns(table, options)]
    units = _read_units(table, options)
    outcomes = _read_outcomes(table, units, options)

    usable, incomplete = usable_rows(table, arms, covariates, outcomes, options)
    if options.arms is None:
        arms = without_dropped_arms(arms, usable)
    by_group = groups.split(arms, covariates, outcomes, units, usable, options.lower_is_better)

    is_binary = options.range is None  # --above and --units also give successes and failures.
    remarks = []
    for part in (table, arms, *covariates, outcomes):
        remarks += part.notes
    remarks += doubts
    remarks += oddities(arms.names, by_group, is_binary)
    return Trial(
        arms=arms.names,
        groups=by_group,
        scale=1.0 if options.range is None else options.range.high - options.range.low,
        binary=is_binary,
        rows_read=rows_read,
        rows_dropped=rows_read - int(np.count_nonzero(usable)),
        incomplete=incomplete,
        remarks=tuple(remarks),
        direction=direction(outcomes.direction, options.lower_is_better, options.names_outcomes),
    )


def _by_columns(table: Table, options: Options) -> tuple[Column, ...]:
    after_outcome = table.columns[OUTCOME + 1 :]
    return after_outcome[: len(options.by)]


def _unit_column(table: Table, options: Options) -> Column:
    after_outcome = table.columns[OUTCOME + 1 :]
    return after_outcome[len(options.by)]


def _check_what_rows_stand_for(table: Table, arms: Labels, options: Options) -> list[str]:
    """Refuse rows that would count units wrongly. Give notes on those that only may."""
    doubts = []
    if not options.one_per_row:
        by_columns = _by_columns(table, options)
        refuse_subtotals(table, by_columns, options.rows_are_counts)
        if options.unit_column is None:
            doubts += repeated_identifiers(table)
            doubts += check_for_counts(table, by_columns)
    if options.id is not None:
        require_distinct(table, _unit_column(table, options), arms)
    return doubts


def _read_units(table: Table, options: Options) -> UnitCounts | None:
    """How many units each row stands for, or None if each stands for one."""
    if not options.rows_are_counts:
        return None
    flag = "--count" if options.units is None else "--units"
    return whole_numbers(table, _unit_column(table, options), flag, options.decimal)


def _read_outcomes(table: Table, units: UnitCounts | None, options: Options) -> Outcomes:
    if options.units is not None:
        assert units is not None
        return successes_among(table, units, options.decimal, options.missing)
    if options.range is not None:
        return measurements.bounded(table, options.range, options.decimal, options.missing)
    if options.above is not None:
        threshold = float(numbers(options.above, "--above"))
        return measurements.above(table, threshold, options.decimal, options.missing)
    return binary.read_binary(table, options.success, options.failure, options.missing)
