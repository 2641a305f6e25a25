"""The ``mlski`` command."""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Sequence

import click

from mlski_plugin import __version__
from mlski_plugin.cli import compare, paper, rules, run, study, validate


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100})
@click.version_option(__version__, prog_name="mlski")
def mlski() -> None:
    """Sparse-grid quadrature and surrogates with Gaussian kernels."""


for _command in (rules.rules, rules.nodes, compare.compare, validate.validate, study.study, paper.paper):
    mlski.add_command(_command)
study.study.add_command(run.run)


def _say(kind: str, message: object) -> None:
    click.echo(f"mlski: {kind}: {' '.join(str(message).split())}", err=True)


def _show_warning(message: object, *_: object, **__: object) -> None:
    _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. A user's mistake is one line on standard error, and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.encoding.lower().startswith("utf"):
        sys.stdout.reconfigure(errors="backslashreplace")  # A legacy code page may lack a letter of a user's name.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return mlski.main(arguments, prog_name="mlski", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        _say("error", error.format_message())
    except click.Abort:
        _say("error", "interrupted")
        return 130
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ImportError, NotImplementedError, TypeError, ValueError) as error:
        _say("error", error)
    return 2
