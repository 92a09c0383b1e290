"""Parse the formula of a model into a tree.

A formula is data. The tree can hold only numbers, names, arithmetic and the functions that are
listed here, and Python never compiles or runs the text.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NoReturn

from caravan_cli.base.errors import UsageError

LONGEST = 2000  # Chosen: the most characters in a formula.
DEEPEST = 30  # Chosen: the most levels of brackets, signs and powers.
_SHOWN = 30  # Chosen: the characters on each side of a mistake that its message shows.

_OF_ONE = (
    "abs arccos arcsin arcsinh arctan arctanh cos cosh cumulative erf erfc erfcx exp expm1 "
    "heaviside log log10 log1p log2 sign sin sinc sinh sqrt tan tanh"
)
_LINE = "x amplitude center sigma"
# Specified: the arguments of lmfit's line shapes. All but the first may be left out.
LINE_SHAPES = {
    name: tuple(arguments.split())
    for names, arguments in {
        "gaussian lorentzian logistic lognormal students_t damped_oscillator": _LINE,
        "voigt dho expgaussian doniach skewed_gaussian": f"{_LINE} gamma",
        "pvoigt": f"{_LINE} fraction",
        "moffat": f"{_LINE} beta",
        "pearson4": f"{_LINE} expon skew",
        "pearson7": f"{_LINE} expon",
        "breit_wigner": f"{_LINE} q",
        "skewed_voigt": f"{_LINE} gamma skew",
        "split_lorentzian": f"{_LINE} sigma_r",
        "step": f"{_LINE} form",
        "rectangle": "x amplitude center1 sigma1 center2 sigma2 form",
        "thermal_distribution": "x amplitude center kt form",
        "exponential": "x amplitude decay",
        "powerlaw": "x amplitude exponent",
        "linear": "x slope intercept",
        "parabolic": "x a b c",
        "sine": "x amplitude frequency shift",
        "expsine": "x amplitude frequency shift decay",
    }.items()
    for name in names.split()
}
_FORMS = {"thermal_distribution": ("bose", "fermi", "maxwell")}
_EDGES = ("linear", "atan", "arctan", "erf", "logistic")
ARGUMENTS = {
    **dict.fromkeys(_OF_ONE.split(), ("x",)),
    **dict.fromkeys(("arctan2", "hypot", "maximum", "minimum"), ("x1", "x2")),
    **LINE_SHAPES,
}
_SYNONYMS = {"ln": "log", "atan": "arctan", "asin": "arcsin", "acos": "arccos"}
_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<word>'\w*'|\"\w*\")|(?P<sign>\*\*|\S)"
)


@dataclass(frozen=True)
class Node:
    """One operation of a formula.

    `kind` is "number", "name", "word", "sum", "product", "negative", "inverse", "power" or the name
    of a function. A function's `keywords` name its `operands`.
    """

    kind: str
    operands: tuple["Node", ...] = ()
    value: str = ""
    keywords: tuple[str, ...] = ()
    text: str = field(default="", compare=False)  # as it was written, for a term of a sum

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all those below it, from left to right."""
        yield self
        for each in self.operands:
            yield from each.walk()

    @property
    def names(self) -> list[str]:
        """The names that it uses, which include any x, in the order of their first use."""
        return list(dict.fromkeys(each.value for each in self.walk() if each.kind == "name"))


def parse_formula(text: str, flag: str) -> Node:
    """Return the tree of a formula, or raise an error that points at its first mistake."""
    if len(text) > LONGEST:
        raise UsageError(f"`{flag}` has {len(text):,} characters; keep it within {LONGEST:,}.")
    return _Parser(text, flag).whole()


class _Parser:
    """A parser by recursive descent, with the precedence of Python."""

    def __init__(self, text: str, flag: str) -> None:
        self._text, self._flag, self._next, self._depth = re.sub(r"\s", " ", text), flag, 0, 0
        found = _TOKEN.finditer(text)
        self._tokens = [(str(each.lastgroup), each[0], each.start()) for each in found]
        self._tokens += [("end", "", len(text))] * 2

    def whole(self) -> Node:
        tree = self._sum()
        self._expect("")
        return tree

    @property
    def _place(self) -> int:
        return self._tokens[self._next][2]

    def _take(self, *signs: str) -> str:
        """Pass over the next token if it is one of these, and return it."""
        found = self._tokens[self._next][1]
        self._next += found in signs
        return found if found in signs else ""

    def _expect(self, sign: str) -> None:
        kind, found, _ = self._tokens[self._next]
        if found == sign:
            self._next += 1
        elif kind == "end":
            self._fail("a closing bracket is missing; add it")
        elif kind in ("number", "name") or found == "(":
            self._fail("an operator is missing; write a product with *, as in 2*x")
        else:
            self._fail_at_sign(found)

    def _fail_at_sign(self, found: str) -> NoReturn:
        remedies = {"=": "give only the right-hand side", ")": "check the brackets"}
        remedy = remedies.get(found, "use only numbers, names, round brackets and + - * / ^")
        self._fail(f"{found} cannot stand there; {remedy}")

    def _fail(self, complaint: str, place: int | None = None) -> NoReturn:
        place = self._place if place is None else place
        start = max(place - _SHOWN, 0)
        raise UsageError(
            f"`{self._flag}` has a mistake at character {place + 1}: {complaint}.\n"
            f"  {self._text[start : place + _SHOWN]}\n  {'^':>{place - start + 1}}"
        )

    def _sum(self) -> Node:
        terms, sign = [], "+"
        while sign:
            start, term = self._place, self._product()
            text = self._text[start : self._place].strip()
            if sign == "-":
                term, text = Node("negative", (term,)), f"-{text}"
            terms.append(Node(term.kind, term.operands, term.value, term.keywords, text))
            sign = self._take("+", "-")
        return Node("sum", tuple(terms)) if terms[1:] else terms[0]

    def _product(self) -> Node:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            factor = self._signed()
            factors.append(factor if sign == "*" else Node("inverse", (factor,)))
        return Node("product", tuple(factors)) if factors[1:] else factors[0]

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            self._fail(f"it is nested more than {DEEPEST} deep; simplify it")
        if sign := self._take("+", "-"):
            node = self._signed() if sign == "+" else Node("negative", (self._signed(),))
        else:
            start, node = self._place, self._atom()
            if self._take("**", "^"):
                node = Node("power", (node, self._signed()))
                if node.operands[0].value == "e" and "x" in node.operands[1].names:
                    self._fail("e would be a parameter; write exp(...) instead", start)
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        kind, found, place = self._tokens[self._next]
        if self._take("("):
            inner = self._sum()
            self._expect(")")
            return inner
        if kind == "end":
            self._fail("it ends too soon; add a number or a name")
        if kind not in ("number", "name"):
            self._fail_at_sign(found)
        self._next += 1
        if kind == "name" and self._take("("):
            return self._call(_SYNONYMS.get(found, found), place)
        if found in ("pi", "π"):
            return Node("number", value="3.141592653589793")
        return Node(kind, value=found)

    def _call(self, function: str, place: int) -> Node:
        if function not in ARGUMENTS:
            like = get_close_matches(function.lower(), ARGUMENTS, 1, 0.7)
            remedy = (
                f"did you mean {like[0]}" if like else "for a product, put * before the bracket"
            )
            self._fail(f"there is no function {function}; {remedy}", place)
        allowed, given = ARGUMENTS[function], dict[str, Node]()
        usage = f"write {function}({', '.join(allowed)})"
        while not given or self._take(","):
            at, keyword = self._place, "".join(allowed[len(given) :][:1])
            if self._tokens[self._next + 1][1] == "=":
                keyword, self._next = self._tokens[self._next][1], self._next + 2
            if keyword not in allowed or keyword in given:
                self._fail(f"{function} has no such argument left; {usage}", at)
            given[keyword] = self._form(function) if keyword == "form" else self._sum()
        if not given.keys() >= set(allowed[: 1 if function in LINE_SHAPES else None]):
            self._fail(f"an argument is missing; {usage}")
        self._expect(")")
        return Node(function, tuple(given.values()), keywords=tuple(given))

    def _form(self, function: str) -> Node:
        word, forms = self._tokens[self._next][1].strip("'\""), _FORMS.get(function, _EDGES)
        if word not in forms:
            self._fail(f"{function} has no such form; use one of {', '.join(forms)}")
        self._next += 1
        return Node("word", value=word)
