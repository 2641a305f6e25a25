"""Commands that are imported only when they are called, so that none waits for the libraries of another."""

from __future__ import annotations

from importlib import import_module

import click


class Deferred(click.Command):
    """Stands in a group's help for the command of this name in a module of this folder.

    ``summary`` is the start of that command's docstring.
    """

    def __init__(self, name: str, module: str, summary: str) -> None:
        super().__init__(name, help=summary)
        self._module = module

    def load(self) -> click.Command:
        return getattr(import_module(f"mlski_plugin.cli.{self._module}"), str(self.name))


class OnDemandGroup(click.Group):
    """click asks `get_command` for the lines of its help, and `resolve_command` for what to run or complete."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        return name, command.load() if isinstance(command, Deferred) else command, rest
