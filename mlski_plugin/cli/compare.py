"""``mlski compare``."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import click

from mlski_plugin.cli.output import file_option, plot_option, save_figure, writable, write_text
from mlski_plugin.comparison import compare as comparison
from mlski_plugin.comparison.problems import Problem
from mlski_plugin.comparison.result import keeping
from mlski_plugin.methods.loading import load
from mlski_plugin.reports.plots import plot_convergence, pyplot
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.surrogates.surrogate import Surrogate


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keep what a model prints, also from a child process, out of piped results."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def load_problem(name: str) -> Problem:
    """A built-in problem, or ``file.py:name`` for a `Problem`, or for a model beside a ``dist``."""
    file, _, attribute = name.rpartition(":")
    if name.endswith(".py"):
        raise ValueError(f"say which name in {name} to use, as in {name}:model")
    if not file.endswith(".py"):
        from mlski_plugin.comparison.catalogue import named

        return named(name)
    if not Path(file).is_file():
        raise ValueError(f"there is no file {file}")
    # As when Python runs the file, it can import its neighbours.
    sys.path.insert(0, str(Path(file).resolve().parent))
    spec = spec_from_file_location(Path(file).stem, file)
    module = module_from_spec(spec)  # type: ignore[arg-type]
    # Under its name, so that a model with a process pool of its own can be pickled.
    sys.modules.setdefault(module.__name__, module)
    try:
        with _output_to_stderr():
            module.__loader__.exec_module(module)  # type: ignore[union-attr]
    except (Exception, SystemExit) as error:
        raise ValueError(f"running {file} raised {type(error).__name__}: {error}") from error
    namespace = vars(module)
    found = namespace.get(attribute)
    if isinstance(found, Problem):
        return replace(found, name=attribute) if found.name == "model" else found
    if not callable(found):
        raise ValueError(f"{file} has no function or Problem named {attribute!r}")
    if "dist" not in namespace:
        raise ValueError(
            f"{file} must define the inputs of {attribute} as 'dist', or wrap both in an mlski_plugin.Problem"
        )
    return Problem(found, namespace["dist"], name=attribute)


def _load_surrogate(path: Path, outputs: Iterable[str | None]) -> Surrogate:
    """That of a study file, or a saved one. Neither is overwritten by the ``outputs``."""
    targets = [Path(each) for each in outputs if each and os.path.isfile(each)]
    if path.suffix.lower() == ".toml":
        filed = FiledStudy(path)
        for target in targets:
            filed.protect_parts(target)
        filed.warn_of_doubts()
        return filed.require_surrogate()
    for target in targets:
        if target.samefile(path):
            raise ValueError(f"{target} is the surrogate; write to another file")
    return load(path)


@click.command()
@click.argument("problem")
@click.option("--rules", "-r", multiple=True, help="Names from 'mlski rules', with commas.  [default: those that suit]")
@click.option("--budget", type=click.IntRange(1), default=1000, help="The most model runs for one step of one rule.")
@click.option("--seeds", type=click.IntRange(1), default=5, help="How often a randomised rule is repeated.")
@click.option(
    "--max-evaluations", type=click.IntRange(1), help="Run the model only this often in all, and predict the errors."
)
@click.option(
    "--checkpoint", type=click.Path(dir_okay=False), help="With --max-evaluations: keep the runs here, and resume."
)
@click.option(
    "--surrogate",
    "surrogate_file",
    type=click.Path(dir_okay=False),
    callback=writable,
    help="Save the fit to the runs made.",
)
@click.option("--all", "every_step", is_flag=True, help="Show every step, not only each rule's largest.")
@file_option("--json", "json_file", help="Write every step as JSON.")
@file_option("--csv", "csv_file", help="Write every step as CSV.")
@plot_option("the errors against the runs")
def compare(
    problem: str,
    rules: tuple[str, ...],
    budget: int,
    seeds: int,
    max_evaluations: int | None,
    checkpoint: str | None,
    surrogate_file: str | None,
    every_step: bool,
    json_file: str | None,
    csv_file: str | None,
    plot: str | None,
) -> int:
    """Compare rules on a built-in problem or your own.

    PROBLEM is a study file or a saved surrogate, whose runs predict the errors. Or it is a model:
    file.py:name, uqtestfuns:NAME, or one of borehole, otl, ishigami, normal_peak,
    product_5d, exponential_10d, franke_4d, payoff_5d, and genz_FAMILY[:DIMENSION] for oscillatory,
    product_peak, corner_peak, gaussian, continuous or discontinuous.
    """
    if json_file == csv_file is not None:
        raise click.UsageError("--json and --csv need different destinations; give one of them a file")
    names = [name.strip() for each in rules for name in each.split(",") if name.strip()]
    path, outputs = Path(problem), [json_file, csv_file, plot, surrogate_file]
    is_file = path.suffix.lower() in (".toml", ".mlski") or (path.suffix not in ("", ".py") and path.is_file())
    if is_file and (max_evaluations or checkpoint):
        raise click.UsageError(
            f"{problem} brings its own runs; for more, set max_evaluations in a study file and use 'mlski study run'"
        )
    if checkpoint and Path(checkpoint).resolve() in [Path(each).resolve() for each in outputs if each]:
        raise click.UsageError(f"{checkpoint} is the checkpoint; write to another file")
    loaded = _load_surrogate(path, outputs) if is_file else load_problem(problem)
    with _output_to_stderr():
        result = comparison.compare(
            loaded,
            rules=names or comparison.DEFAULT_RULES,
            budget=budget,
            seeds=seeds,
            max_evaluations=max_evaluations,
            checkpoint=checkpoint,
        )
    result = keeping(result.surrogate, replace(result, problem=path.stem)) if is_file else result
    if "-" not in (json_file, csv_file):
        click.echo(result.table(every_step))
    if json_file:
        write_text(json_file, result.to_json())
    if csv_file:
        write_text(csv_file, result.to_csv())
    if plot:
        figure, axes = pyplot().subplots(1, 2, figsize=(11, 4.5), layout="constrained")
        plot_convergence(result, axes[0])
        plot_convergence(result, axes[1], statistic="variance").get_legend().remove()  # type: ignore[union-attr]
        save_figure(figure, plot)
    if surrogate_file:
        result.surrogate.save(surrogate_file)
    if result.rows and all(row.failure for row in result.rows):
        raise ValueError(f"every rule failed; {result.rows[0].rule} said: {result.rows[0].failure}")
    return 0
