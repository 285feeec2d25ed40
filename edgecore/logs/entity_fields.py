"""Home Assistant's points in InfluxDB: the field `value` is the state, and the rest attributes."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from edgecore.logs.notes import Notes, listed
from edgecore.logs.options import ReadOptions
from edgecore.logs.table import Table

ENTITY_TAGS = frozenset({"domain", "entity_id"})
STATE = "value"


def attributes_to_drop(fields: Collection[str], options: ReadOptions, notes: Notes) -> set[str]:
    """The entities' `fields` that are neither the state nor named by a flag."""
    if STATE not in fields or options.value_column:
        return set()
    asked_for = {glob.rpartition("/")[2] for glob in options.columns}
    if attributes := set(fields) - asked_for - {STATE}:
        reason = "an entity's attribute, not its state; --value-column reads it"
        notes.leave_out(f"field {listed(sorted(attributes))}", reason)
    return attributes


def without_attributes(
    table: Table, options: ReadOptions, notes: Notes
) -> tuple[Table, ReadOptions]:
    """For annotated CSV, where a field is a set of rows. `--value-column` may name fields."""
    columns = {column.name: column for column in table.columns}
    if not {*ENTITY_TAGS, "_field", "_value"} <= columns.keys():
        return table, options
    field = columns["_field"].as_texts()
    if options.value_column and set(options.value_column) <= set(field.texts):
        dropped = set(field.texts) - set(options.value_column)
        options = replace(options, value_column=("_value",))
    elif "_field" in options.sensor_column:
        return table, options
    else:
        dropped = attributes_to_drop(field.texts, replace(options, value_column=()), notes)
    kept = field.spread([text not in dropped for text in field.texts], True)
    return table.take(np.flatnonzero(kept)), options
