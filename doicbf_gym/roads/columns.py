"""Choosing a column and a unit for each quantity, from a table or from arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from doicbf_gym.roads import values
from doicbf_gym.roads.quantities import CLOCK, TIME, Quantity, Unit
from doicbf_gym.roads.source import Floats, Source, first, quoted
from doicbf_gym.roads.tables import Table
from doicbf_gym.roads.tables.cells import is_missing


class Column(NamedTuple):
    values: Floats  # NaN where a cell is missing
    unit: Unit | None  # None where neither the file nor the caller states one

    @property
    def si(self) -> Floats:
        return self.values * self.unit.size if self.unit else self.values


def find_column(table: Table, quantity: Quantity, wanted: str | None) -> int | None:
    """The column that the caller wants, or else the one whose label names the quantity, if any."""
    if wanted is None:
        found = [column for column, label in enumerate(table.labels) if quantity.score(label)]
    else:
        found = table.called(wanted, lambda label: quantity.parse(label).stem)
    if len(found) > 1:
        raise table.error(
            f"several columns could be the {quantity.key}: {table.listing(found)}. Choose one by its "
            f'name or number, as in column="{quantity.key}={found[0] + 1}".'
        )
    return found[0] if found else None


def require_columns(table: Table, quantities: Sequence[Quantity], wanted: Mapping[str, str]) -> dict[Quantity, int]:
    """A column for each quantity. With no header, two columns of numbers are taken in order."""
    columns = {}
    for position, quantity in enumerate(quantities):
        column = find_column(table, quantity, wanted.get(quantity.key))
        if column is None and not table.labels and len(table.numeric) == len(quantities):
            column = table.numeric[position]
        if column is None:
            example = ",".join(f"{each.key}={number}" for number, each in enumerate(quantities, 1))
            raise table.error(
                f"cannot tell which column is the {quantity.key}. {table.describe()} "
                f'Choose by name or number, as in column="{example}".'
            )
        columns[quantity] = column
    return columns


def read_columns(
    table: Table, columns: Mapping[Quantity, int], units: Mapping[str, Unit]
) -> tuple[Source, dict[str, Column]]:
    if len(set(columns.values())) < len(columns):
        uses = ", ".join(f"{quantity.key}={column + 1}" for quantity, column in columns.items())
        raise table.error(f"one column is used twice ({uses}). Correct column=; numbers count from 1.")
    source, cells = table.read(list(columns.values()))

    read: dict[str, Column] = {}
    numbers: dict[str, tuple[list[str], Unit | None]] = {}
    for (quantity, column), texts in zip(columns.items(), cells, strict=True):
        texts = ["" if is_missing(text) else text for text in texts]
        stated = [*quantity.parse(table.label(column)).units, *table.units(column)]
        given = units.get(quantity.key)
        if quantity is TIME and values.are_clock_times(texts):
            layouts = (unit.name for unit in (given, *map(TIME.unit, stated)) if unit and ":" in unit.name)
            seconds = values.parse_clock_times(texts, next(layouts, None), source)
            read[TIME.key] = Column(seconds, CLOCK)
        else:
            texts, suffix = values.split_unit(texts)
            stated += [suffix] if suffix else []
            numbers[quantity.key] = texts, _settle_unit(table, quantity, stated, given)

    mark = values.decimal_mark((texts for texts, _ in numbers.values()), source)
    for key, (texts, unit) in numbers.items():
        read[key] = Column(values.parse_numbers(texts, mark, key, source), unit)
    return source, read


def array_columns(
    data: object, keys: Sequence[str], wanted: Mapping[str, str], units: Mapping[str, Unit]
) -> tuple[Source, dict[str, Column]]:
    """Columns from rows of numbers, or from a tuple of columns. Keys after the second are optional."""
    source = Source("the array")
    shapes = " or ".join(f"(N, {count})" for count in range(2, len(keys) + 1))
    advice = f"Pass a file name, an array of shape {shapes} holding {', '.join(keys)}, or a tuple of columns."
    if wanted:
        raise source.error(f"column= is for files. Leave it out, and order the columns {', '.join(keys)}.")
    try:
        array = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise source.error(f"this {type(data).__name__} is not a rectangle of numbers. {advice}") from None
    if isinstance(data, tuple) and len(data) <= len(keys):
        array = array.T
    if array.ndim != 2 or not 2 <= array.shape[1] <= len(keys):
        raise source.error(f"its shape is {array.shape}. {advice}")
    if (row := first(np.isfinite(array).sum(axis=1) < array.shape[1])) is not None:
        raise source.error(f"{array[row].tolist()} is not finite. Correct the row or remove it.", row)
    return source, {key: Column(values, units.get(key)) for key, values in zip(keys, array.T, strict=False)}


def _settle_unit(table: Table, quantity: Quantity, stated: Sequence[str], given: Unit | None) -> Unit | None:
    """The one unit on which the file and the caller agree."""
    unit = given
    for text in stated:
        known = quantity.unit(text)
        if known is None and given is None:
            choices = ", ".join(each.name for each in quantity.units)
            raise table.error(
                f"{quoted(text)} is not a known unit of {quantity.key}. "
                f'Give one of {choices}, as in unit="{quantity.key}={quantity.units[0].name}".'
            )
        if known and unit and known != unit:
            cause = f"the file gives the {quantity.key} in {known.name}"
            if given:
                raise table.error(f"{cause}, but unit= says {unit.name}. Leave it out, or correct the file.")
            raise table.error(f"{cause} and also in {unit.name}. Correct one of them.")
        unit = known or unit
    return unit or quantity.unit(table.usual_units.get(quantity.key, ""))
