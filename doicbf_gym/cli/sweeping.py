"""The options of the subcommands that spread their work over processes."""

from typing import Annotated

import typer

Workers = Annotated[
    int | None, typer.Option(min=0, help="Local processes, by default one a core. 0 does the work in this process.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use in place of local processes.")
]
