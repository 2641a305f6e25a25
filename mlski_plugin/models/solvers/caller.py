"""A script that calls a Python function or a UM-Bridge server once, in a run's folder.

As a process, such a call can be timed out and ended like any command. umbridge's client has no time-outs of its own.
"""

from __future__ import annotations

import importlib.util
import ipaddress
import json
import os
import sys
from collections.abc import Callable, Mapping
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import urlsplit

INPUTS, RESULTS = "inputs.json", "results.json"
#: EX_TEMPFAIL of sysexits.h: the solver is out of service, and the point is not to blame.
UNAVAILABLE = 75
#: EX_DATAERR: the model does not fit the study, or its result does not. Only this script's exit status says so.
MISFIT = 65


def _leave(status: int, cause: str) -> NoReturn:
    print(cause, file=sys.stderr)
    sys.exit(status)


def _function(inputs: dict[str, float | str], sizes: dict[str, int], file: str, name: str, *axes: str) -> object:
    path = Path(file)
    sys.path.insert(0, str(path.parent))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if spec is None or spec.loader is None:
        sys.exit(f"{file} is not a Python file")
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    result = getattr(module, name)(inputs)
    columns = result.keys() if hasattr(result, "keys") else ()
    return {axis: result[axis] for axis in axes if axis in columns} | _by_name(result, sizes)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _answer(error: Exception) -> str:
    """umbridge takes any answer for JSON, so the text of a server's error page is in the error of decoding it."""
    if hasattr(error, "doc"):
        return " ".join(error.doc.split())[:150] or "an empty answer"
    return f"{type(error).__name__}: {error}"


def _require_parts(vectors: list[int], sizes: list[int]) -> None:
    """Each output must lie within one of the server's vectors, or be made of whole ones."""
    cuts = {0, *accumulate(vectors)}
    spans = pairwise([0, *accumulate(sizes)])
    straddles = any(start < cut < end and not {start, end} <= cuts for start, end in spans for cut in cuts)
    if straddles or sum(vectors) != sum(sizes):
        _leave(MISFIT, f"the model gives vectors of sizes {vectors}, but the study's outputs have sizes {sizes}")


def _server(
    inputs: dict[str, float | str], sizes: dict[str, int], url: str, name: str, config: dict[str, object]
) -> object:
    import requests  # type: ignore[import-untyped, unused-ignore]
    import umbridge

    if _is_loopback(urlsplit(url).hostname or ""):
        os.environ["no_proxy"] = "*"
    try:
        model = umbridge.HTTPModel(url, name)
        takes, gives = model.get_input_sizes(config), model.get_output_sizes(config)
    except requests.ConnectionError as error:
        _leave(UNAVAILABLE, f"no UM-Bridge server answers at {url}: {type(error).__name__}")
    except Exception as error:  # umbridge raises plain exceptions.
        _leave(UNAVAILABLE, f"the server at {url} answers, but does not describe the model {name!r}: {_answer(error)}")
    if sum(takes) != len(values := list(inputs.values())):
        _leave(MISFIT, f"the model {name!r} takes vectors of sizes {takes}, but the study has {len(values)} inputs")
    _require_parts(gives, list(sizes.values()))
    try:
        result = model([[float(values.pop(0)) for _ in range(size)] for size in takes], config)
    except Exception as error:
        status = MISFIT if "InvalidOutput" in str(error) else 1
        _leave(status, f"the UM-Bridge server gave no result: {_answer(error)}")
    if (found := list(map(len, result))) != gives:
        _leave(MISFIT, f"the model gave vectors of sizes {found}, but declares {gives}")
    return _by_name([value for vector in result for value in vector], sizes)


def _plain(value: Any) -> object:
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    return value.tolist() if hasattr(value, "tolist") else float(value)


def _with_names(result: object, sizes: dict[str, int]) -> object:
    """A mapping, if the result's labels name the outputs. The import is slow, so plain results go without it."""
    names = getattr(getattr(result, "dtype", None), "names", None)
    if not names and not any(hasattr(result, each) for each in ("axes", "columns", "_fields")):
        return result
    from mlski_plugin.support.fields import Fields
    from mlski_plugin.support.labels import Mislabelled, by_names

    try:
        return by_names(result, Fields(tuple(sizes), tuple((size,) for size in sizes.values())), many=False)
    except Mislabelled as error:
        _leave(MISFIT, f"the model's result {error}")


def _by_name(result: object, sizes: dict[str, int]) -> dict[str, object]:
    """A result without names has the outputs in order, each series whole or entry by entry."""
    result = _with_names(result, sizes)
    if isinstance(result, Mapping):
        return {name: result[name] for name in sizes if name in result}
    plain = json.loads(json.dumps([result], default=_plain))
    while any(isinstance(each, list) for each in plain):
        plain = [value for each in plain for value in (each if isinstance(each, list) else [each])]
    if len(plain) != sum(sizes.values()):
        # One NaN or None may stand for a whole result that the model could not give.
        status = 1 if all(each is None or each != each for each in plain) else MISFIT
        _leave(status, f"the model returned {len(plain)} values, but the study's outputs need {sum(sizes.values())}")
    return {name: [plain.pop(0) for _ in range(size)] for name, size in sizes.items()}


if __name__ == "__main__":
    _kind, _arguments, _sizes = json.loads(sys.argv[1])
    _target = Path(RESULTS).absolute()  # The function may change the directory.
    _calls: dict[str, Callable[..., object]] = {"python": _function, "umbridge": _server}
    _result = _calls[_kind](json.loads(Path(INPUTS).read_bytes()), _sizes, *_arguments)
    _target.write_text(json.dumps(_result, default=_plain))
