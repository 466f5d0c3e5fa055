"""The public interface as data. As a script, it prints that of the installed release."""

import importlib
import inspect
import json

import typer.main

from voltvar.cli import app

MODULES = ("voltvar", "voltvar.rules", "voltvar.analysis", "voltvar.design")


def parameters(function):
    """Return each parameter's name, kind and default. A required one has no default."""
    found = []
    for each in inspect.signature(function).parameters.values():
        plain = isinstance(each.default, str | int | float | tuple | None)
        default = [] if each.default is each.empty else [repr(each.default) if plain else "..."]
        found.append([each.name, each.kind.name, *default])
    return found


def members(kind):
    """Yield the public attributes that voltvar gives a class, and each method's parameters."""
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("voltvar"):
            for name in (*vars(base), *inspect.get_annotations(base)):
                if not name.startswith(("_", "model_")) or name == "__call__":
                    value = getattr(kind, name, None)
                    is_method = inspect.isroutine(value) and callable(value)
                    yield name, parameters(value) if is_method else None


def python_interface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, full_name = getattr(module, name), f"{module.__name__}.{name}"
            found[full_name] = parameters(value)
            if inspect.isclass(value):
                found.update({f"{full_name}.{member}": each for member, each in members(value)})
    return found


def command_line():
    """Return each command's arguments in order, and each flag with its default."""
    return {
        name: {
            "arguments": [[p.required, p.nargs] for p in command.params if _is_argument(p)],
            "flags": {
                flag: ["required" if p.required else str(p.default), p.is_flag, p.multiple]
                for p in command.params
                if not _is_argument(p)
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def _is_argument(parameter):
    return parameter.param_type_name == "argument"


def _one_to_a_line(entries):
    return ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in entries.items())


if __name__ == "__main__":
    python, commands = _one_to_a_line(python_interface()), _one_to_a_line(command_line())
    print(f'{{"python": {{\n{python}\n}},\n"commands": {{\n{commands}\n}}}}')
