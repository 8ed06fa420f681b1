"""Warning of an option that is given twice, of which only the last value counts."""

from collections import Counter
from contextlib import suppress
from typing import Any

import typer
from typer.core import TyperGroup

from service.cli.terminal import warn


class WarningOfRepeats(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> tuple[str | None, Any, list[str]]:
        name, command, words = super().resolve_command(ctx, args)
        if command is not None:
            with suppress(typer.TyperException):  # The command itself says what is wrong.
                parser = command.make_parser(typer.Context(command, ctx))
                _, _, given = parser.parse_args(list(words))
                warn(
                    f"{option.opts[0]} is given {times} times, and only the last counts"
                    for option, times in Counter(given).items()
                    if times > 1 and not option.multiple
                )
        return name, command, words
