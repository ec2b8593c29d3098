"""Write docs/api.md from the docstrings: python scripts/api_reference.py"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "api.md"
MODULES = "rndjax", "rndjax.plot", "rndjax.history"
HEAD = """# API reference

`python scripts/api_reference.py` makes this page from the docstrings: edit those, not the page.
For the command line, see `rndjax COMMAND --help`."""
WIDTH = 96


class Text(str):
    """A default value, shown without its quotation marks."""

    __repr__ = str.__str__


def signature(name: str, function: object) -> str:
    """The call, without annotations: they print differently under each version of Python."""
    parameters = [
        each.replace(annotation=each.empty, default=_default(each.default))
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    words = str(inspect.Signature(parameters))[1:-1].split(", ")
    lines = [f"{name}({words[0]}"]
    for word in words[1:]:
        if len(lines[-1] + word) < WIDTH:
            lines[-1] += f", {word}"
        else:
            lines[-1:] = [f"{lines[-1]},", f"    {word}"]
    return "```text\n" + "\n".join(lines) + ")\n```"


def _default(value: object) -> object:
    return Text("...") if " at 0x" in repr(value) or len(repr(value)) > 40 else value


def markdown(docstring: str) -> str:
    """Turn Google-style sections into lists, and examples into code."""
    blocks = []
    for block in docstring.split("\n\n"):
        title, _, body = block.partition("\n")
        if ">>> " in block:
            example = textwrap.dedent(body if title.endswith(":") else block)
            blocks.append(f"```pycon\n{example}\n```")
        elif re.fullmatch(r"[A-Z][a-z]+:", title):
            body = re.sub(r"(?m)^    ([\w*][\w*, ]*): ", r"- `\1`: ", body)
            blocks.append(f"**{title[:-1]}**\n\n" + re.sub(r"(?m)^ +", "  ", body))
        else:
            blocks.append(block)
    return "\n\n".join(blocks)


def entry(name: str, value: object, level: int, *, called: bool = True) -> Iterator[str]:
    yield f"{'#' * level} `{name}`"
    if called and callable(value):
        yield signature(name.rpartition(".")[2], value)
    text = inspect.getdoc(value) or ""
    if text and not text.startswith(f"{name.rpartition('.')[2]}("):  # a dataclass's own
        yield markdown(text)


def members(owner: type) -> dict[str, type]:
    """The public methods and properties of a class, each with the base that defines it."""
    found = {}
    for base in reversed(owner.__mro__):
        if base.__module__.startswith("rndjax"):
            for name, member in vars(base).items():
                is_code = isinstance(member, property | cached_property) or inspect.isroutine(
                    member
                )
                if is_code and not name.startswith("_"):
                    found[name] = base
    return found


def returned_classes(owner: type) -> list[type]:
    """Classes that are not exported, but that the methods of `owner` say that they return."""
    found = []
    for name, base in members(owner).items():
        returns = getattr(getattr(owner, name), "__annotations__", {}).get("return")
        if isinstance(returns, str):  # its import may be for type checkers only
            returns = getattr(import_module(base.__module__), returns, None) or _named(returns)
        if inspect.isclass(returns) and returns.__module__.startswith("rndjax"):
            found.append(returns)
    return found


def _named(name: str) -> type | None:
    for file in sorted((ROOT / "rndjax").rglob("*.py")):
        if re.search(rf"^class {re.escape(name)}[(:]", file.read_text("utf-8"), re.MULTILINE):
            return getattr(import_module(".".join(file.relative_to(ROOT).parts)[:-3]), name)
    return None


def describe_class(name: str, owner: type, exported: set, seen: dict) -> Iterator[str]:
    """A member that was described under an earlier class is only named."""
    is_error = issubclass(owner, BaseException)
    yield from entry(name, owner, 3, called=owner in exported and not is_error)
    shared: dict[str, list[str]] = {}
    own = []
    for member in members(owner):
        value = getattr(owner, member)
        first = seen.setdefault((member, inspect.getdoc(value)), name)
        if first == name:
            own += entry(f"{owner.__name__}.{member}", value, 4)
        else:
            shared.setdefault(first, []).append(f"`{member}`")
    yield from (f"As for `{first}`: {', '.join(names)}." for first, names in shared.items())
    yield from own
    for result in returned_classes(owner):
        if result not in exported and seen.setdefault(result, name) == name:
            seen[result] = None
            yield from describe_class(result.__name__, result, exported, seen)


def render() -> str:
    blocks, seen = [HEAD], {}
    public = {
        module: {name: getattr(module, name) for name in module.__all__}
        for module in map(import_module, MODULES)
    }
    exported = {each for names in public.values() for each in names.values() if callable(each)}
    for module, names in public.items():
        blocks += [f"## `{module.__name__}`", markdown(inspect.getdoc(module))]
        for name, value in sorted(names.items(), key=lambda pair: pair[0].lower()):
            if inspect.isclass(value):
                blocks += describe_class(f"{module.__name__}.{name}", value, exported, seen)
            elif callable(value):
                blocks += entry(f"{module.__name__}.{name}", value, 3)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
