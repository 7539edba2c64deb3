"""TOML documents, read key by key so that every complaint can name its file, line and key."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wwopt.description.text import read_text
from wwopt.errors import InputError, suggestion

FORMAT = 1
MOST_BYTES = 2_000_000
MOST_ENTRIES = 2000

Keys = tuple[str | int, ...]
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"


@dataclass(frozen=True)
class Source:
    """A file's text, and the key of the whole document under which its content stands."""

    label: str
    text: str = ""
    under: Keys = ()

    def lines(self) -> dict[Keys, int]:
        """The line on which each table and key begins. tomllib does not keep positions."""
        found: dict[Keys, int] = {}
        table: Keys = self.under
        last = table

        def following(keys: Keys) -> Keys:
            return (*keys, sum(1 for other in found if other[:-1] == keys and isinstance(other[-1], int)))

        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(#|$)", line):
                table = self.under + _split(header[2])
                table = last = following(table) if header[1] == "[[" else table
                found[table] = number
            elif entry := re.match(rf"\s*({_DOTTED})\s*=", line):
                last = table + _split(entry[1])
                found[last] = number
            elif re.match(r"""\s*[{"']""", line):
                found[following(last)] = number
        return found


def _split(dotted: str) -> Keys:
    return tuple(key.strip("\"'") for key in re.findall(_KEY, dotted))


class PlacedError(InputError):
    """An input error whose message already says where."""


@dataclass(frozen=True)
class Place:
    sources: tuple[Source, ...]
    keys: Keys = ()

    def __truediv__(self, key: str | int) -> "Place":
        return Place(self.sources, (*self.keys, key))

    def __str__(self) -> str:
        best, depth, line = self.sources[0], 0, None
        for source in self.sources:
            lines: dict[Keys, int | None] = {source.under: None}
            for keys, number in source.lines().items():
                lines |= {keys[:size]: lines.get(keys[:size], number) for size in range(1, len(keys) + 1)}
            for size in range(len(self.keys), depth, -1):
                if self.keys[:size] in lines and size >= len(source.under):
                    best, depth, line = source, size, lines[self.keys[:size]]
                    break
        own = self.keys[len(best.under) :]
        path = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in own)[1:]
        return ", ".join(filter(None, [best.label, f"line {line}" if line else "", path]))

    def error(self, cause: str) -> InputError:
        return PlacedError(f"{self}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this place in front of any input error that has none yet."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None


def argument(label: str) -> Place:
    """The place of a value that came from a call or the command line."""
    return Place((Source(label),))


def load(path: Path, label: str, under: Keys = ()) -> tuple[dict[str, Any], Source]:
    source = Source(label, read_text(path, MOST_BYTES), under)
    try:
        document = tomllib.loads(source.text)
    except (ValueError, RecursionError) as error:
        hint = (
            "Put text, units and formulas in straight quotes, and write paths with / or in 'single quotes'."
        )
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise PlacedError(f"{label}: this is not valid TOML: {cause}. {hint}") from None
    if "format" not in document:
        raise PlacedError(f"{label}: the format version is missing. Begin the file with: format = {FORMAT}")
    check_format(document["format"], Place((source,), (*under, "format")))
    return document, source


def check_format(version: Any, place: Place) -> None:
    if type(version) is not int or version != FORMAT:
        raise place.error(
            f"this wwopt reads format {FORMAT}, not {version!r}. Upgrade wwopt or mend the number."
        )


class Table:
    """One table of a document. `only` refuses unknown keys; the getters refuse wrong types."""

    def __init__(self, content: Any, place: Place) -> None:
        if not isinstance(content, Mapping) or not all(isinstance(key, str) for key in content):
            raise place.error("a table of names and values is expected here. Write { key = value }.")
        if len(content) > MOST_ENTRIES:
            raise place.error(f"more than {MOST_ENTRIES} entries. Use fewer.")
        self.content: Mapping[str, Any] = content
        self.place = place

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def __iter__(self) -> Iterator[str]:
        return iter(self.content)

    def only(self, *keys: str) -> "Table":
        for key in self.content:
            if key not in keys:
                remedy = suggestion(key, keys)
                remedy += "" if remedy.startswith("Did") else " A parameter goes under [parameters]."
                raise (self.place / key).error(f"unknown key '{key}'. {remedy}")
        return self

    def get(self, key: str, default: Any = ...) -> Any:
        if key not in self.content and default is ...:
            raise self.place.error(f"the key '{key}' is missing. Add it.")
        return self.content.get(key, default)

    def _typed(self, key: str, default: Any, kind: Any, wanted: str) -> Any:
        value = self.get(key, default)
        if key in self.content and not isinstance(value, kind):
            raise (self.place / key).error(f"{wanted} is expected here, not {str(value)[:40]!r}.")
        return value

    def text(self, key: str, default: Any = ...) -> Any:
        return self._typed(key, default, str, "text in quotes")

    def flag(self, key: str) -> bool:
        return self._typed(key, False, bool, "true or false")

    def choice(self, key: str, options: Sequence[str], default: Any = ...) -> Any:
        value = self.text(key, default)
        if key in self.content and value not in options:
            raise (self.place / key).error(f"'{value}' is not known here. {suggestion(value, options)}")
        return value

    def items(self, key: str) -> list[tuple[Any, Place]]:
        """The members of a list, each with its place."""
        members = self._typed(key, (), list | tuple, f"a list, in [brackets] or as [[{key}]] tables,")
        if len(members) > MOST_ENTRIES:
            raise (self.place / key).error(f"more than {MOST_ENTRIES} entries. Use fewer.")
        return [(member, self.place / key / index) for index, member in enumerate(members)]

    def table(self, key: str) -> "Table":
        return Table(self.get(key, {}), self.place / key)

    def tables(self, key: str) -> list["Table"]:
        return [Table(*member) for member in self.items(key)]

    def entry(self, key: str, short_for: str = "value") -> "Table":
        """A table that may be written as its main value alone: `a = 1` for `a = { value = 1 }`."""
        content = self.get(key)
        return Table(content if isinstance(content, Mapping) else {short_for: content}, self.place / key)
