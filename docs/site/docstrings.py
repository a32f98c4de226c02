"""Griffe extensions that fit the package's docstrings to the API reference."""

import inspect
import re
from typing import Any

import griffe


class ChannelOptions(griffe.Extension):
    """Takes the signature and the docstring that `with_options` gives a class when it runs."""

    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        if not any(str(decorator.value) == "with_options" for decorator in cls.decorators):
            return
        built = griffe.dynamic_import(cls.path)
        parameters = griffe.Parameters(griffe.Parameter("self"))
        for name, given in inspect.signature(built).parameters.items():
            default = None if given.default is given.empty else repr(given.default)
            kind = griffe.ParameterKind[given.kind.name.lower()]
            parameters.add(griffe.Parameter(name, kind=kind, default=default))
        cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))
        cls.docstring.value = _with_fenced_examples(built.__doc__)


class Examples(griffe.Extension):
    """Shows doctests as code. Markdown would read `>>>` as a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = _with_fenced_examples(obj.docstring.value)


def _with_fenced_examples(docstring: str) -> str:
    return re.sub(r"(?<=\n\n)>>> .*(?:\n.+)*", r"```pycon\n\g<0>\n```", docstring)
