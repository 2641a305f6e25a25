"""The ``mlski`` command."""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Sequence

import click

from mlski_plugin import __version__
from mlski_plugin.cli.on_demand import Deferred, OnDemandGroup

_COMMANDS = [
    Deferred("compare", "compare", "Compare rules on a built-in problem or your own."),
    Deferred("nodes", "rules", "Write a rule's nodes and weights, at full precision."),
    Deferred("paper", "paper", "Print the errors in the paper's four tables beside ours."),
    Deferred("rules", "rules", "List the registered rules."),
    Deferred("study", "study", "Run a study with an external solver."),
    Deferred("validate", "validate", "Test a registered rule against what it declares."),
]


@click.group(
    cls=OnDemandGroup,
    commands=_COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
)
@click.version_option(__version__, prog_name="mlski")
def mlski() -> None:
    """Sparse-grid quadrature and surrogates with Gaussian kernels."""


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
