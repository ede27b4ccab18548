"""The overview as Markdown and as LaTeX, for a paper. A label stays text in both."""

import re
from collections.abc import Sequence

from doicbf_gym.experiments.benchmarking.tables import MAIN, Row, columns_for, group, heading

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": "$<$", ">": "$>$", "±": r"$\pm$", "µ": r"$\mu$", "[": "{[}", "]": "{]}", "*": "{*}"}
)
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"


def typeset(text: str) -> str:
    """A column's title or meaning, where it need not be ASCII."""
    return text.replace("(us)", "(µs)").replace("^3", "³")


def markdown(summary: Sequence[Row]) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|$&~#]|<(?![ \d]))", r"\\\1", " ".join(text.split()))

    tables = []
    for block in group(summary, "scenario", "policy").values():
        header, *rows = ([*map(plain, cells)] for cells in _cells(block))
        lines = (f"| {' | '.join(cells)} |\n" for cells in (header, ["---"] + ["---:"] * (len(header) - 1), *rows))
        tables.append(f"### {plain(heading(block))}\n\n{''.join(lines)}")
    return "\n".join(tables)


def latex(summary: Sequence[Row]) -> str:
    def plain(text: str) -> str:
        return " ".join(text.split()).translate(_LATEX)

    def figure(text: str) -> str:
        return re.sub(r"(?<=\d)-", "--", re.sub(r"^-(?=\w)", "$-$", plain(text)))

    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for block in group(summary, "scenario", "policy").values():
        header, *rows = (" & ".join([plain(name), *map(figure, rest)]) + r" \\" for name, *rest in _cells(block))
        lines += [r"\begin{table*}[ht]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        lines += [
            rf"\caption{{{plain(heading(block))}}}",
            _SHRINK_TO_FIT,
            rf"\begin{{tabular}}{{l{'r' * header.count(' & ')}}}",
        ]
        lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}}", r"\end{table*}", ""]
    return "\n".join(lines)


def _cells(block: list[Row]) -> list[list[str]]:
    columns = columns_for(block, MAIN)
    rows = ([row["filter"], *(column.show(row) for column in columns)] for row in block)
    return [["Filter", *(typeset(column.title) for column in columns)], *rows]
