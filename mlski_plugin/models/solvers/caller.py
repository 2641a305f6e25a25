"""A script that calls a Python function or a UM-Bridge server once, in a run's folder.

As a process, such a call can be timed out and ended like any command. umbridge's client has no time-outs of its own.
"""

from __future__ import annotations

import importlib.util
import ipaddress
import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

INPUTS, RESULTS = "inputs.json", "results.json"
#: EX_TEMPFAIL of sysexits.h: the solver is out of service, and the point is not to blame.
UNAVAILABLE = 75


def _function(inputs: dict[str, Any], file: str, name: str) -> Any:
    path = Path(file)
    sys.path.insert(0, str(path.parent))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if spec is None or spec.loader is None:
        sys.exit(f"{file} is not a Python file")
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, name)(inputs)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _server(inputs: dict[str, Any], url: str, name: str, config: dict[str, Any]) -> list[Any]:
    import umbridge

    if _is_loopback(urlsplit(url).hostname or ""):
        os.environ["no_proxy"] = "*"
    try:
        model = umbridge.HTTPModel(url, name)
        sizes, values = model.get_input_sizes(config), list(inputs.values())
    except OSError as error:
        print(f"no UM-Bridge server answers at {url}: {type(error).__name__}", file=sys.stderr)
        sys.exit(UNAVAILABLE)
    if sum(sizes) != len(values):
        sys.exit(f"the model {name!r} takes vectors of sizes {sizes}, but the study has {len(values)} inputs")
    vectors = [[float(values.pop(0)) for _ in range(size)] for size in sizes]
    try:
        return [value for vector in model(vectors, config) for value in vector]
    except Exception as error:  # umbridge raises plain exceptions.
        sys.exit(f"the UM-Bridge server gave no result: {type(error).__name__}: {error}")


def _plain(value: Any) -> Any:
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    return value.tolist() if hasattr(value, "tolist") else float(value)


def _with_names(result: Any, sizes: dict[str, int]) -> Any:
    """A mapping, if the result's labels name the outputs. The import is slow, so plain results go without it."""
    names = getattr(getattr(result, "dtype", None), "names", None)
    if not names and not any(hasattr(result, each) for each in ("axes", "columns", "_fields")):
        return result
    from mlski_plugin.support.fields import Fields
    from mlski_plugin.support.labels import Mislabelled, by_names

    try:
        return by_names(result, Fields(tuple(sizes), tuple((size,) for size in sizes.values())), many=False)
    except Mislabelled as error:
        sys.exit(f"the model's result {error}")


def _by_name(result: Any, sizes: dict[str, int]) -> dict[str, Any]:
    """A result without names has the outputs in order, each series whole or entry by entry."""
    result = _with_names(result, sizes)
    if isinstance(result, Mapping):
        return {name: result[name] for name in sizes if name in result}
    plain = json.loads(json.dumps([result], default=_plain))
    while any(isinstance(each, list) for each in plain):
        plain = [value for each in plain for value in (each if isinstance(each, list) else [each])]
    if len(plain) != sum(sizes.values()):
        sys.exit(f"the model returned {len(plain)} values, but the study's outputs need {sum(sizes.values())}")
    return {name: [plain.pop(0) for _ in range(size)] for name, size in sizes.items()}


if __name__ == "__main__":
    _kind, _arguments, _sizes = json.loads(sys.argv[1])
    _target = Path(RESULTS).absolute()  # The function may change the directory.
    _call: Any = {"python": _function, "umbridge": _server}[_kind]
    _result = _call(json.loads(Path(INPUTS).read_bytes()), *_arguments)
    _target.write_text(json.dumps(_by_name(_result, _sizes), default=_plain))
