"""Warnings of one kind are said once."""

import re
from collections.abc import Iterable

_MOST_NAMED = 5
# What a warning is about: a name in quotes, or a file's.
_SUBJECT = r"(?<!\w)'[^']*'(?!\w)|\"[^\"]*\"|[^\s(]+\.[A-Za-z]\w{1,4}\b"
# What may differ beside that: figures, with the plural of what they count, and remarks in brackets.
_FIGURE = re.compile(r"\([^()]*\)|[+-]?\d[\d,.]*(e[+-]?\d+)?|s\b")


def once_each(warnings: Iterable[str], names: Iterable[str] = ()) -> list[str]:
    """Warnings are of one kind if they differ only in their subjects and figures. The first names the others' subjects.

    `names` are further subjects, such as files with a space in their name.
    """
    odd = sorted((name for name in set(names) if name and not re.fullmatch(_SUBJECT, name)), key=len, reverse=True)
    subject = re.compile(rf"(?<![\w'])(?:{'|'.join(map(re.escape, odd))})(?!\w)|" * bool(odd) + _SUBJECT)
    kinds: dict[str, dict[str, list[str]]] = {}
    for text in warnings:
        subjects = subject.findall(text)
        kinds.setdefault(_FIGURE.sub("", subject.sub("", text)) if subjects else text, {})[text] = subjects
    said: list[str] = []
    for kind in kinds.values():
        (text, first), *others = kind.items()
        own = [" with ".join(dict.fromkeys(name for name in subjects if name not in first)) for _, subjects in others]
        if not any(own):  # They are about different things in one file, such as two of its labels.
            said += kind
            continue
        listed = [name for name in dict.fromkeys(own) if name]
        more = f" and {len(listed) - _MOST_NAMED:,} more" * (len(listed) > _MOST_NAMED)
        said.append(f"{text} The same goes for {', '.join(listed[:_MOST_NAMED])}{more}.")
    return said
