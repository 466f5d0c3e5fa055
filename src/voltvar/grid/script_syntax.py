"""The syntax of OpenDSS scripts: comments, values and abbreviations."""

from __future__ import annotations

import re
from collections.abc import Iterator

_VALUE = r""""[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,]+"""
FIRST_WORD = re.compile(r"""[\s,]*(~|"[^"]+"|'[^']+'|[(\[{][^)\]}]+.|[^\s=,(\["']+)\s*(=?)""")
OPTION = re.compile(rf"([^\s=,]+)\s*=\s*({_VALUE})")
_CODE = re.compile(r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^!/]|/(?!/))*""")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        elif "*/" in line:
            in_comment = False


def without_comment(line: str) -> str:
    code = _CODE.match(line) if "!" in line or "//" in line else None
    return (code[0] if code else line).replace("\x1a", "").strip()


def expand(word: str, names: list[str]) -> str:
    """Return what an abbreviation stands for: as in OpenDSS, the first name that it begins."""
    word = word.lower()
    return word if word in names else next((n for n in names if n.startswith(word)), word)


def argument(rest: str) -> str:
    value = re.match(_VALUE, re.sub(r"^\w+\s*=\s*", "", rest))
    return bare(value[0]) if value else ""


def bare(value: str) -> str:
    return value[1:-1].strip() if value[0] in "\"'([{" else value
