"""A simulator that is a function in a user's Python file."""

import ast
import importlib
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from types import ModuleType
from typing import Any

import ax_priorbo
from ax_priorbo.commands.digests import digest
from ax_priorbo.commands.step_entry import StepEntry


def code_of(path: Path, name: str) -> list[bytes]:
    """Return the file, and the modules in its folder that it imports. None of them is run."""
    files = [path]
    for file in files:  # which grows
        try:
            nodes = [*ast.walk(ast.parse(file.read_bytes(), str(file)))]
        except SyntaxError as error:
            raise ValueError(f"{file}, line {error.lineno}: {error.msg}. Mend it.") from error
        modules = [a.name for n in nodes if isinstance(n, ast.Import) for a in n.names]
        modules += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
        for top in sorted({module.partition(".")[0] for module in modules}):
            own = [*path.parent.glob(f"{top}.py"), *sorted(path.parent.glob(f"{top}/**/*.py"))]
            files += [other for other in own if other not in files]
    code = [file.read_bytes() for file in files]
    if not re.search(rb"(?<!\w)%b(?!\w)|import \*" % re.escape(name.encode()), code[0]):
        raise ValueError(_lacks(path, name))
    return code


def function_in(path: Path, name: str, step: StepEntry | None) -> Callable[..., Any]:
    """Run the file. Return its function, with the step's metrics added to what that returns."""
    function = getattr(_module(path), name, None)
    if not callable(function):
        raise ValueError(_lacks(path, name))
    if step is None:
        return function

    @wraps(function)  # for its signature
    def measured(**values: Any) -> Any:
        result = function(**values)
        has_trace = isinstance(result, Mapping) and result.get("trace") is not None
        lacks_some = has_trace and not all(metric in result for metric in step.metrics)
        return {**step(result["trace"]), **result} if lacks_some else result

    return measured


def _module(path: Path) -> ModuleType:
    path = path.resolve()
    module, arguments = ModuleType(f"simulator_{digest(path)[:12]}"), sys.argv
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:  # last, so that no file there hides a library
        sys.path.append(str(path.parent))
    sys.argv = [str(path)]
    try:
        if not hasattr(ax_priorbo, "Simulator"):  # the command starts without the public names
            importlib.reload(ax_priorbo)
        # Not imported, since Python's compiled copy can miss an edit within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        own = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        line = f", line {own[-1]}" if own else ""
        raise ValueError(f"{path}{line} raised {error!r}. Mend it, so that it runs.") from error
    finally:
        sys.argv = arguments
    return module


def _lacks(path: Path, name: str) -> str:
    return f'{path} has no function {name!r}. Name one, as in "{path.name}:simulate".'
