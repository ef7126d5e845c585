"""The command `examples`."""

from typing import Annotated

import typer

import fluidq
from fluidq.cli._terminal import say, say_table


def examples(name: Annotated[str | None, typer.Argument(help="Print this example's file.")] = None) -> None:
    """List the bundled examples, or print one."""
    import tomllib

    if name:
        say(fluidq.examples.path(name).read_text("utf-8").rstrip())
        return
    files = {each: tomllib.loads(fluidq.examples.path(each).read_text("utf-8")) for each in fluidq.examples.names()}
    say_table(("example", "kind", "what it is"), [(each, keys["kind"], keys["name"]) for each, keys in files.items()])
