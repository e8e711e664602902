"""Parsing TOML that people typed or pasted, with advice where it is not valid."""

import re
import tomllib
from typing import Any

from bmapq.files.text import plain, quoted
from bmapq.model import InputError

MOST_NESTING = 32

_STRING_OR_COMMENT = re.compile(
    r'("""(?:[^"\\]++|\\.|"(?!""))*+"{3,5}'
    r"|'''(?:[^']++|'(?!''))*+'{3,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?|[“„][^“”\"\n]*+[“”\"]?|#[^\n]*+)",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]*+[ \t]*+){{{MOST_NESTING}}}")
_ADVICE = (
    (r'"[^"]*\\', "write a path with forward slashes, or in single quotation marks"),
    (
        r"=\s*[\[{][^\"']*(;|[\d.] +-?[\d.])",
        'put a MATLAB matrix in quotation marks: "[-3 1; 2 -4]"',
    ),
    (r"\d\s*/\s*\d", 'put a fraction in quotation marks: "1/3"'),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write a decimal point, not a comma: 0.5"),
    (r"(?<![\w\"'])\.\d|\d\.(?![\w\"'])", "write a digit on both sides of the point: 0.5, 2.0"),
    (r"^[^=\"]*[:@][^=]*=.*\d", 'put a metric\'s name in quotation marks: "wait.cdf:2" = 0.9'),
    (r"=\s*[^\W\d]", 'put text in quotation marks: kind = "erlang"'),
    (r"=\s*[\d.]+\s*/?[a-df-zµ]", 'put a number with its unit in quotation marks: "27ms"'),
    (r"^[^=\[\]]*$", "write key = value, or start a comment with #"),
)


def parse_toml(text: str) -> dict[str, Any]:
    """The table in `text`. Outside strings, typographic characters stand for their ASCII forms."""
    pieces = _STRING_OR_COMMENT.split(text)
    too_deep = InputError(f"nested more deeply than the limit of {MOST_NESTING}")
    if _LONG_KEY.search("".join(pieces[::2])):
        raise too_deep
    if not text.isascii():
        pieces[::2] = [re.sub(r"[^\0-\x7f]", _in_ascii, code) for code in pieces[::2]]
        pieces[1::2] = [re.sub('^[“„](.*)[“”"]$', r'"\1"', string) for string in pieces[1::2]]
        text = "".join(pieces)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except ValueError:
        raise InputError("a number has too many digits") from None


def _in_ascii(character: re.Match[str]) -> str:
    return "" if character[0] == "\u200b" else plain(character[0]) or " "


def _explain(message: str, text: str) -> str:
    place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message, re.DOTALL)
    reason = place[1] if place else message.removesuffix(" (at end of document)")
    lines = text.rstrip().split("\n")
    number = min(int(place[2]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    if reason.startswith("Cannot"):
        advice = "a key or table is given twice; a row of a list needs double brackets"
    else:
        found = (advice for pattern, advice in _ADVICE if re.search(pattern, line[:300]))
        advice = next(found, reason[:1].lower() + reason[1:200])
    return f"line {number} is not valid TOML: {quoted(line)}; {advice}"
