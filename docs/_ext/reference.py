"""Additions to autodoc: links between names, the mechanisms by name, and a check for gaps."""

import importlib
import inspect
import re

from docutils.parsers.rst import Directive
from sphinx import addnodes
from sphinx.util import logging

import bfo_plugins
from bfo_plugins import hookspecs
from bfo_plugins.toolkit import keywords

MODULES = [
    "bfo_plugins.toolkit",
    "bfo_plugins.testing",
    "bfo_pymoo",
    "bfo_optuna",
    "bfo_lab",
    "bfo_plugins",
]
PUBLIC = {
    name: f"{module}.{name}"
    for module in MODULES
    for name in importlib.import_module(module).__all__
}
PUBLIC |= {
    name: f"bfo_plugins.hookspecs.{name}" for name in vars(hookspecs) if name.startswith("bfo_")
}
# Lower-case names of the toolkit, such as "number", are also ordinary words in a docstring.
LINKED = {
    name: path
    for name, path in PUBLIC.items()
    if name[0].isupper() or "_" in name or name == "minimize"
}
MADE_BY_THE_ENGINE = {"Run", "Points", "Colony", "Moves", "Account", "Traits", "Tuning"}


def link(match):
    first, dot, rest = match[1].partition(".")
    if first in LINKED:
        return f":py:obj:`{match[1]} <{LINKED[first]}{dot}{rest}>`"
    return f":py:obj:`{match[1]}`" if first in ("scipy", "numpy", "concurrent") else match[0]


def tidy_docstring(app, what, name, thing, options, lines):
    text = re.sub(r"``([\w.]+)``", link, "\n".join(lines))
    text = re.sub(r"(?m)^(    [\w, ]+,)\n +([\w, ]+:)", r"\1 \2", text)  # names over two lines
    if "Attributes:" in text:  # "a, b: meaning" would be read as an attribute b of type "a,"
        before, after = text.split("Attributes:")
        after = re.sub(
            r"(?m)^    (\w+(, \w+)+):", lambda m: "    " + m[1].replace(" ", "\u2800") + ":", after
        )
        text = f"{before}Attributes:{after}"
    lines[:] = text.split("\n")


def tidy_signature(app, what, name, thing, options, signature, returned):
    if what == "class" and name.rpartition(".")[2] in MADE_BY_THE_ENGINE:
        return "", None
    return signature and signature.replace("<factory>", "{}"), returned


def skip_member(app, what, name, thing, skip, options):
    is_a_field = (getattr(thing, "__doc__", None) or "").startswith("Alias for field")
    return True if is_a_field else None


class Mechanisms(Directive):
    """Each built-in mechanism of one slot, under the name by which it is chosen."""

    required_arguments = 1

    def run(self):
        lines = []
        for entry in bfo_plugins.available():
            if (entry.package, entry.kind) == ("bfo-plugins", self.arguments[0]):
                lines += _described(self.state.document.settings.env.events, entry)
        self.state_machine.insert_input(lines, "mechanisms")
        return []


def _described(events, entry):
    lines = inspect.cleandoc(entry.value.__doc__).split("\n")
    events.emit("autodoc-process-docstring", "function", entry.name, None, {}, lines)
    lines = [re.sub(r"^:param (.+?):", r"- ``\1``:", line) for line in lines]
    lines = [re.sub(r"^ {6,}", "  ", line) for line in lines]
    defaults = ", ".join(f"{name}={value!r}" for name, value in keywords(entry.value).items())
    title = f'"{entry.name}"' + f" ({defaults})" * bool(defaults)
    return [f".. mechanism:: {entry.kind}={title}", "", *(f"   {line}" for line in lines), ""]


def name_of_mechanism(env, text, node):
    name, _, defaults = text.partition(" ")
    node += addnodes.desc_name(text=name.partition("=")[2])
    node += addnodes.desc_annotation(text=f" {defaults}")
    return name.replace('"', "").replace("=", ".")


def warn_of_gaps(app, env):
    for path in sorted(set(PUBLIC.values()) - env.domains["py"].objects.keys()):
        logging.getLogger(__name__).warning(f"{path} is public, and not in the reference")


def setup(app):
    app.add_directive("mechanisms", Mechanisms)
    app.add_object_type("mechanism", "mechanism", "%s (mechanism)", name_of_mechanism)
    app.connect("autodoc-process-docstring", tidy_docstring, priority=100)
    app.connect("autodoc-process-signature", tidy_signature)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("env-check-consistency", warn_of_gaps)
