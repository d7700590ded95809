"""Write docs/reference/ from the docstrings: ``python docs/make_reference.py``."""

import argparse
import importlib
import inspect
import re
import textwrap
from dataclasses import is_dataclass
from pathlib import Path

from bfo_lab import cli
from bfo_plugins import Recipe, available, hookspecs
from bfo_plugins.toolkit import keywords

FOLDER = Path(__file__).parent / "reference"
NOTE = "<!-- Written by docs/make_reference.py from the docstrings: edit those. -->"
PAGES = {
    "core": ("The core", ["bfo_plugins"]),
    "toolkit": (
        "The toolkit and the contract suite",
        ["bfo_plugins.toolkit", "bfo_plugins.testing"],
    ),
    "adapters": ("pymoo, Optuna and the lab", ["bfo_pymoo", "bfo_optuna", "bfo_lab"]),
}
# Objects that cannot carry a docstring of their own.
VALUES = {
    "hookimpl": "Marks a method as a hook: `@hookimpl`. It takes pluggy's options too.",
    "toolkit": "The module of helpers for mechanisms: see [the toolkit](toolkit.md).",
    "Array": "The type of a numpy array.",
    "Steps": "The type of a search's generator: it yields positions, and is sent `Points`.",
}
EVERYWHERE = {"run": "the `Run`."}


class Doc:
    """A docstring as Markdown prose, and the meanings in its Args and Attributes."""

    def __init__(self, thing):
        text = inspect.cleandoc(thing.__doc__ or "").replace("``", "`")
        self.sections = {"Args": {}, "Attributes": {}}
        for title, body in re.findall(r"^(Args|Attributes):\n((?:    .*\n?)+)", text, re.M):
            for entry in re.split(r"\n(?=\S)", textwrap.dedent(body).strip()):
                names, meaning = entry.split(": ", 1)
                self.sections[title][names] = " ".join(meaning.split())
        text = re.sub(r"^(Args|Attributes):\n(    .*\n?)+", "", text, flags=re.M)
        text = re.sub(r"^Returns:\n((    .*\n?)+)", _returns, text, flags=re.M)
        self.prose = re.sub(r"\n{3,}", "\n\n", text.replace("::\n", ":\n")).strip()

    def meaning(self, name):
        for names, meaning in (self.sections["Args"] | self.sections["Attributes"]).items():
            if name in re.findall(r"\w+", names):
                return meaning
        return EVERYWHERE.get(name)

    def explains(self, name):
        return bool(self.meaning(name) or re.search(rf"`[^`\s]*\b{name}\b[^`]*`", self.prose))


def _returns(match):
    return "**Returns** " + " ".join(match[1].split()) + "\n"


def table(header, rows):
    rows = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in rows)


def code(names):
    return ", ".join(f"`{name}`" for name in names.split(", "))


class Reference:
    """``pages`` maps file names to their text, and ``missing`` lists what has no meaning."""

    def __init__(self):
        self.missing = []
        pages = {name: self.modules(*page) for name, page in PAGES.items()}
        pages |= {"hooks": self.hooks(), "mechanisms": self.mechanisms(), "command": self.command()}
        self.pages = {
            f"{name}.md": "\n\n".join(filter(None, [title, NOTE, *parts])) + "\n"
            for name, (title, *parts) in pages.items()
        }

    def doc(self, label, thing, parameters=()):
        doc = Doc(thing)
        self.missing += [label] * (not doc.prose)
        self.missing += [f"{label}({name})" for name in parameters if not doc.explains(name)]
        return doc

    def entry(self, label, thing, level):
        parameters = _parameters(thing)
        doc = self.doc(label, thing, [parameter.name for parameter in parameters])
        yield f"{'#' * level} `{label}`"
        if parameters or not (inspect.isclass(thing) or isinstance(thing, property)):
            call = label.split(".")[-1] + str(inspect.Signature(parameters))
            yield f"```text\n{textwrap.fill(call, 90, subsequent_indent='    ')}\n```"
        yield doc.prose
        for title, column in (("Args", "parameter"), ("Attributes", "attribute")):
            if rows := [[code(names), meaning] for names, meaning in doc.sections[title].items()]:
                yield table([column, "meaning"], rows)

    def modules(self, title, names):
        yield f"# {title}"
        for module in map(importlib.import_module, names):
            yield from (f"## `{module.__name__}`", self.doc(module.__name__, module).prose)
            for name in module.__all__:
                if name in VALUES:
                    yield from (f"### `{name}`", VALUES[name])
                else:
                    yield from self.entry(name, getattr(module, name), 3)
                    yield from self.members(name, getattr(module, name))

    def members(self, name, kind):
        """Those of a class's own, without what pymoo, Optuna or a hook defines."""
        foreign = [b for b in getattr(kind, "__mro__", ()) if not b.__module__.startswith("bfo_")]
        members = {
            key: getattr(value, "__func__", value)
            for key, value in (vars(kind).items() if inspect.isclass(kind) else ())
            if not key.startswith(("_", "bfo_")) and not any(hasattr(b, key) for b in foreign)
        }
        if tests := [key[5:].replace("_", " ") for key in members if key.startswith("test_")]:
            yield "\n".join(f"- {test}" for test in tests)
            return
        properties = {key: value for key, value in members.items() if isinstance(value, property)}
        rows = [[code(k), self.doc(f"{name}.{k}", v).prose] for k, v in properties.items()]
        yield table(["property", "meaning"], [[a, " ".join(b.split())] for a, b in rows]) * bool(
            rows
        )
        for key, value in members.items():
            if inspect.isfunction(value):
                yield from self.entry(f"{name}.{key}", value, 4)

    def hooks(self):
        yield from ("# Hooks", Doc(hookspecs).prose.split("\n\n", 1)[1])
        rows = [[code(slot), code(", ".join(hooks))] for slot, hooks in hookspecs.SLOTS.items()]
        yield table(["slot", "its hooks"], rows)
        for name, hook in vars(hookspecs).items():
            if name.startswith("bfo_"):
                yield from self.entry(name, hook, 2)

    def mechanisms(self):
        entries = [entry for entry in available() if entry.package == "bfo-plugins"]
        yield "# Mechanisms"
        yield (
            "Any mechanism fits any preset. The defaults here are each mechanism's own, and "
            "`bfo list PRESET`\nshows a preset's. A name in brackets is that of "
            "[a paper](../papers/README.md)."
        )
        for slot in hookspecs.SLOTS:
            yield f"## `{slot}`"
            for entry in (entry for entry in entries if entry.kind == slot):
                defaults = keywords(entry.value)
                doc = self.doc(entry.name, entry.value)
                self.missing += [f"{entry.name}({k})" for k in defaults if not doc.meaning(k)]
                rows = [[code(k), f"`{v!r}`", doc.meaning(k) or ""] for k, v in defaults.items()]
                yield from (f"### `{entry.name}`", doc.prose)
                yield table(["parameter", "default", "meaning"], rows) * bool(rows)
        yield "## What each preset holds"
        rows = [
            [code(e.name), ", ".join(f"`{m}`" for m, _ in Recipe(e.name).mechanisms.values())]
            for e in entries
            if e.kind == "preset"
        ]
        yield table(["preset", "mechanisms, in the order of the slots"], rows)

    def command(self):
        yield "# The `bfo` command"
        (commands,) = (
            a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction)
        )
        for name, parser in commands.choices.items():
            actions = {", ".join(a.option_strings) or a.dest: a for a in parser._actions[1:]}
            self.missing += [f"bfo {name} {flag}" for flag, one in actions.items() if not one.help]
            rows = [[code(flag), (one.help or "") % vars(one)] for flag, one in actions.items()]
            yield from (
                f"## `bfo {name}`",
                parser.description,
                table(["argument", "meaning"], rows),
            )


def _parameters(thing):
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    has_own_init = inspect.isclass(thing) and "__init__" in vars(thing) and not is_dataclass(thing)
    if has_own_init and not Doc(thing).sections["Args"]:
        return []  # the engine makes these
    return [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name not in ("self", "cls")
    ]


if __name__ == "__main__":
    reference = Reference()
    for name, text in reference.pages.items():
        (FOLDER / name).write_text(text, encoding="utf-8")
    if reference.missing:
        raise SystemExit("These have no meaning: " + ", ".join(reference.missing))
