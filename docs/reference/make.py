"""Write this folder's pages from the docstrings: `python docs/reference/make.py`.

Each public argument has a line under `Args:` in its docstring. Those of a class stand in the class's own.
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, is_typeddict

import lsmjax
from lsmjax.api.given.simulated_setup import Setup
from lsmjax.forward import conditions

FOLDER = Path(__file__).parent
_MADE = "<!-- Made by docs/reference/make.py. Edit the docstrings, and run it again. -->"
_SIMULATOR = """# The simulator's parameters

Each simulated event draws every parameter from a range. The table gives the ranges of two presets, `--pore 10nm` and
`--pore nanopipette`, and the defaults, which span all SiN pores. A *level* is the blockade of one bare strand of DNA.

`--dwell`, `--snr`, `--folded`, `--bandwidth` and `--noise-spectrum` change the commonest ones. A
[training config](../training.md) can set them all, and so can Python, each as one number or as a range:

```python
import lsmjax

usual = lsmjax.simulate("examples/molecules.toml", 10, pore="10nm").conditions
knotty = lsmjax.simulate("examples/molecules.toml", 10, pore=usual.pin(knot_share=0.2, speed_sd=(0.2, 0.4)))
```"""


def pages() -> dict[str, str]:
    return {"api.md": _page(_python()), "core.md": _page(_core()), "simulator.md": _page(_simulator())}


def described(thing: Any, arguments: list[str]) -> tuple[str, dict[str, str]]:
    """The docstring's text, and each argument's line. It is an error to lack one, or to have one too many."""
    text, _, listed = (inspect.getdoc(thing) or "").partition("\nArgs:\n")
    lines = {name: " ".join(line.split()) for name, line in re.findall(r"^    (\w+): (.*(?:\n     .*)*)", listed, re.M)}
    if not text or set(lines) != set(arguments):
        wrong = ", ".join(sorted(set(lines) ^ set(arguments))) or "what it does"
        raise ValueError(f"The docstring of {getattr(thing, '__qualname__', thing)} must be corrected for: {wrong}")
    return text.strip(), lines


def _python() -> Iterator[str]:
    yield "# Python reference"
    yield "Every name that `import lsmjax` gives, but for [`core`](core.md). [Python](../python.md) has examples."
    names = sorted(lsmjax.__all__, key=lambda name: (name[0].isupper(), name))
    yield " · ".join(f"[{name}](#{name.lower()}{'-class' * name[0].isupper()})" for name in names)
    for name in names:
        thing = getattr(lsmjax, name)
        yield f"## {name}{' (class)' * inspect.isclass(thing)}"
        yield from _entry(name, thing)
        for member in vars(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and _is_callable_or_property(getattr(thing, member)):
                yield f"### {name}.{member}"
                yield from _entry(member, getattr(thing, member))
    yield "## The pore"
    yield from _entry("", Setup)


def _core() -> Iterator[str]:
    yield "# `lsmjax.core`"
    yield f"{lsmjax.core.__doc__.strip()} [Use it from JAX](../jax.md) has examples."
    for name in lsmjax.core.__all__:
        yield f"## {name}"
        yield from _entry(name, getattr(lsmjax.core, name))


def _is_callable_or_property(member: object) -> bool:
    return isinstance(member, property) or inspect.isroutine(member)


def _entry(name: str, thing: Any) -> Iterator[str]:
    arguments = list(thing.__annotations__) if is_typeddict(thing) else []
    if callable(thing) and not arguments:
        parameters = inspect.signature(thing).parameters.values()
        shown = [one.replace(annotation=one.empty) for one in parameters if not re.match("self$|_", one.name)]
        arguments = [one.name for one in shown]
        yield f"`{name}{inspect.Signature(shown)}`"
    text, lines = described(thing.fget if isinstance(thing, property) else thing, arguments)
    yield text
    if arguments:
        yield _table(("Argument", "Meaning"), [(f"`{argument}`", lines[argument]) for argument in arguments])


def _simulator() -> Iterator[str]:
    yield _SIMULATOR
    presets = conditions.preset("10nm"), conditions.preset("nanopipette"), conditions.Conditions()
    _, lines = described(conditions.Conditions, list(conditions.Conditions.model_fields))
    rows = [(f"`{name}`", line, *(_range(getattr(one, name)) for one in presets)) for name, line in lines.items()]
    yield _table(("Parameter", "Meaning", "10 nm", "Nanopipette", "Default"), rows)
    logs = ", ".join(f"`{name}`" for name in lines if name in conditions.LOG_UNIFORM)
    yield f"These are drawn evenly in their logarithm: {logs}."
    yield "## The noise's spectrum"
    text, lines = described(conditions.NoiseSpectrum, list(conditions.NoiseSpectrum.model_fields))
    yield text
    usual = conditions.NoiseSpectrum()
    yield _table(("Key", "Meaning", "Default"), [(f"`{key}`", lines[key], _range(value)) for key, value in usual])


def _range(value: object) -> str:
    numbers = value if isinstance(value, tuple) else (value,) if isinstance(value, float) else ()
    return " to ".join(dict.fromkeys(f"{float(f'{number:.3g}'):,.15g}" for number in numbers))


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _page(blocks: Iterator[str]) -> str:
    return "\n\n".join([_MADE, *blocks]) + "\n"


if __name__ == "__main__":
    for file, page in pages().items():
        (FOLDER / file).write_text(page, "utf-8")
