"""Hints for formulas that are written as in a spreadsheet, or as in Python."""

import re

_JOIN = "Join conditions with min(a, b) for and, or max(a, b) for or."
_CHOOSE = "Write where(condition, a, b)."
_PYTHON = "A formula lacks it, so state this part as a Python function."
_FUNCTIONS = {
    **dict.fromkeys(["if", "iif", "ifs", "ifelse"], _CHOOSE),
    **dict.fromkeys(["and", "or"], _JOIN),
    **dict.fromkeys(["power", "pow"], "Write a^b."),
    **dict.fromkeys(["maximum", "fmax"], "Write max(a, b)."),
    **dict.fromkeys(["minimum", "fmin"], "Write min(a, b)."),
    "not": "Write 1 - (condition), or the opposite comparison.",
    "pi": "Write pi, with no brackets.",
    "sum": "Write a + b + c.",
    "product": "Write a*b*c.",
    "average": "Write (a + b)/2.",
    "sumsq": "Write a^2 + b^2.",
    "hypot": "Write sqrt(a^2 + b^2).",
    "radians": "Write angle*pi/180.",
    "degrees": "Write angle*180/pi.",
    "sign": "Write (x > 0) - (x < 0).",
    **dict.fromkeys(["round", "roundup", "rounddown", "int", "mod", "vlookup", "iferror"], _PYTHON),
    "clip": "Write min(max(x, lower), upper).",
}
_SIGNS = {
    **dict.fromkeys("'\u2019", "Thousands take no separator."),
    **dict.fromkeys("[]{}", "Only round brackets group."),
    **dict.fromkeys("&|", _JOIN),
    ";": "A comma separates a function's arguments, and decimals take a point.",
    "√": "Write sqrt(...).",
    "=": "Write == to compare.",
    "%": "Write 5 % as 0.05. There is no remainder.",
    "$": "A formula has the names of variables, and no cells.",
    "?": _CHOOSE,
}
_WORDS = {"if": _CHOOSE, "else": _CHOOSE, "then": _CHOOSE, "and": _JOIN, "or": _JOIN}

_NEARBY = 60  # characters before a fault, within which its cause is sought
_MODULE = re.compile(r"(?<!\w)(?:np|numpy|math)\.(\w+)")
_LEAD = re.compile(
    r"""\s*+(?: (?:[^\W\d]\w*+\s*+(?:\([\w\s,]*+\)\s*+)?:?)?=(?![=<>])  # =, g =, g(r, s) :=
              | lambda\s[\w\s,]*+:
              | return\s
            )\s*+""",
    re.VERBOSE,
)
_EQUATION = re.compile(r"=\s*+0\s*+")
_MISTYPED = {"<>": "!=", "=<": "<=", "=>": ">=", "~=": "!="}


def habit_at(text: str, position: int, is_condition: bool) -> str:
    """A sentence to append on a fault at this position, if a habit from elsewhere explains it."""
    if expression := "" if is_condition else _expression_in(text, position):
        start = " ".join(expression[:_NEARBY].split()) + "..." * (len(expression) > _NEARBY)
        return f" A formula is only the expression, as in {start!r}."
    for found in _MODULE.finditer(text, max(0, position - _NEARBY), position + _NEARBY):
        if found.start() <= position < found.end():
            return f" Write {found[1]}, with no module before it."
    for pair in (text[max(0, position - 1) : position + 1], text[position : position + 2]):
        if pair in _MISTYPED:
            return f" Write {_MISTYPED[pair]} for {pair}."
    hint = _SIGNS.get(text[position : position + 1])
    return f" {hint}" if hint else ""


def _expression_in(text: str, position: int) -> str:
    """What is left of "g = r - s", "return r - s" or "r - s = 0", if the fault is in the part that is dropped."""
    if (lead := _LEAD.match(text)) and position <= lead.end():
        return text[lead.end() :].strip()
    return text[:position].strip() if _EQUATION.fullmatch(text, position) else ""


def for_function(name: str) -> str:
    return f" {hint}" if (hint := _FUNCTIONS.get(name.lower())) else ""


def for_word(word: str) -> str:
    """For one that stands where an operator should."""
    return f" {hint}" if (hint := _WORDS.get(word.lower())) else ""
