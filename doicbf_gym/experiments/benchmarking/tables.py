"""The summary's columns as people read them, in a terminal and in the report."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

Row = Mapping[str, Any]


class Column(NamedTuple):
    title: str
    meaning: str
    show: Callable[[Row], str]
    essential: bool = False


def _number(name: str, style: str) -> Callable[[Row], str]:
    return lambda row: "-" if row[name] is None else format(row[name], style)


def _share(name: str) -> Callable[[Row], str]:
    return lambda row: "<0.1%" if 0 < row[name] < 0.0005 else f"{row[name]:.1%}"


def _with_error(name: str, style: str) -> Callable[[Row], str]:
    def show(row: Row) -> str:
        error = row[f"{name}_error"]
        return _number(name, style)(row) + ("" if error is None else f" ± {error:.1f}")

    return show


def _rate(row: Row) -> str:
    high = f"{100 * row['violation_high']:.3g}%" if row["violation_high"] < 0.01 else f"{row['violation_high']:.1%}"
    return f"{100 * row['violation_low']:.1f}-{high}" if row["violating_episodes"] else f"< {high}"


def _margin(row: Row) -> str:
    return format(row["least_margin"], ".1e" if 0 < abs(row["least_margin"]) < 5e-4 else ".3f")


def _gain(row: Row) -> str:
    return _with_error("return_gain", "+.1f")(row) if row["return_gain"] or row["return_gain_error"] else "0"


COLUMNS = (
    Column(
        "violating",
        "Episodes in which a constraint was violated at any time, between samples too.",
        lambda row: f"{row['violating_episodes']}/{row['episodes']}",
        essential=True,
    ),
    Column("rate", "The exact 95% interval of their rate; with none, its one-sided upper bound.", _rate, True),
    Column("margin", "The least value of any constraint in any episode. Below zero is a violation.", _margin, True),
    Column("return", "The task's mean return, with its 95% interval.", _with_error("return", ".1f"), True),
    Column("gain", "The return less that under the first filter, paired by seed.", _gain),
    Column("progress", "Mean metres along the road or path.", _number("progress", ".0f")),
    Column("corrected", "The share of steps in which the filter changed the action.", _share("corrected_share"), True),
    Column("by", "The mean size of those corrections, in the action's units.", _number("correction", ".2f")),
    Column("guard", "The share of steps in which the guard overrode the QP.", _share("guarded_share")),
    Column("infeasible", "The share of steps in which no input could be vouched for.", _share("infeasible_share")),
    Column("jerk", "The vehicle's RMS jerk, in m/s^3.", _number("jerk", ".2f")),
    Column(
        "latency (us)", "The median time that the filter adds to a step, in microseconds.", _number("latency_us", ".1f")
    ),
)


def text(summary: Sequence[Row], notes: Sequence[str], failures: Mapping[str, str], width: int | None = None) -> str:
    """The table, with only the essential columns if all of them would be wider than `width`."""
    lines = _lines(summary, COLUMNS)
    if width is not None and max(map(len, lines), default=0) > width:
        lines = _lines(summary, [column for column in COLUMNS if column.essential])
    remarks = [f"Note: {note}" for note in notes] + [f"Failed: {cell}: {why}" for cell, why in failures.items()]
    return "\n".join(lines + remarks).rstrip()


def _lines(summary: Sequence[Row], columns: Sequence[Column]) -> list[str]:
    def cells(row: Row) -> list[str]:
        return [row["filter"], *(column.show(row) for column in columns)]

    def align(texts: list[str]) -> str:
        return "  ".join([texts[0].ljust(widths[0]), *map(str.rjust, texts[1:], widths[1:])])

    header, lines = ["filter", *(column.title for column in columns)], []
    widths = [max(map(len, texts)) for texts in zip(header, *map(cells, summary), strict=True)]
    for (scenario, policy), rows in itertools.groupby(summary, lambda row: (row["scenario"], row["policy"])):
        lines += [f"{scenario}, {policy}", align(header), *(align(cells(row)) for row in rows), ""]
    return lines
