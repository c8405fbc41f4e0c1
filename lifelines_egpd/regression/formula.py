"""Parse a formula (Wilkinson and Rogers, 1973, Applied Statistics 22, 392-399) and evaluate it.

formulaic does the algebra of terms, and supplies the functions. It sees symbols and aliases in
place of columns' names, so that only the formula's own text is ever run as code.
"""

import ast
import builtins
import keyword
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, Term, Token
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

_MODULES = ("np", "contr")
_STRING = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
# Syntax whose result depends on whether a column holds booleans, integers or floats.
_TYPED = (ast.Invert, ast.BitAnd, ast.BitOr, ast.BitXor, ast.Subscript)


@dataclass
class Variable:
    """What a term multiplies: a column, or ``code`` that reads ``columns`` by their aliases."""

    name: str
    columns: dict[str, Any] = field(default_factory=dict)
    code: str | None = None
    has_methods: bool = False  # as ``site.str.lower()`` has
    needs_types: bool = False  # any other code gets floats, which do not overflow

    @property
    def is_function(self) -> bool:
        return self.code is not None and not self.code.startswith("C(")

    def evaluate(
        self, values: dict[str, pd.Series], state: dict[str, Any], statistics: dict[str, Any]
    ) -> Any:
        """``state`` is what formulaic's functions have learned, and they add to it."""
        if self.code is None:
            return next(iter(values.values()))
        code, names = self.code, self._namespace(values)
        for position, (call, value) in enumerate(statistics.items()):
            names[symbol := f"_statistic{position}_"] = value
            code = re.sub(rf"(?<![\w.]){re.escape(call)}", symbol, code)
        return stateful_eval(code, names, None, state, None)

    def statistics(self, values: dict[str, pd.Series]) -> dict[str, Any]:
        """The calls that summarise all rows, as ``age.mean()`` does, with their values."""
        found, size = {}, max(map(len, values.values()), default=0)
        for node in list(ast.walk(ast.parse(self.code or "0", mode="eval").body))[1:]:
            if isinstance(node, ast.Call) and self._reads_a_column(node):
                with suppress(Exception):  # it is reported when the whole is evaluated
                    call = ast.unparse(node)
                    value = stateful_eval(call, self._namespace(values), None, {}, None)
                    is_short = type(value) is np.ndarray and value.shape[:1] != (size,)
                    if is_short or pd.api.types.is_scalar(value):
                        found[call] = value
        return found

    def _reads_a_column(self, node: ast.AST) -> bool:
        return any(getattr(part, "id", None) in (*self.columns, "Q") for part in ast.walk(node))

    def _namespace(self, values: dict[str, pd.Series]) -> dict[str, Any]:
        by_name = {str(name): values[alias] for alias, name in self.columns.items()}
        return TRANSFORMS | {"Q": by_name.__getitem__} | values


class Terms:
    """A parsed formula. Each factor of ``formula`` looks up one of ``variables`` by its name.

    ``columns`` are the frame's, and "." stands for the ``others`` among them.
    """

    def __init__(self, text: str, columns: Iterable[Any], others: Iterable[Any] = ()) -> None:
        if not isinstance(text, str):
            raise TypeError(f"formula must be text, such as 'arm + age'; got {text!r}.")
        self._text, self._labels = text, {str(name): name for name in columns}
        self._others = [str(name) for name in others]
        self._aliases: dict[str, str] = {}
        self._symbols: dict[tuple[str, bool], str] = {}
        self._variables: dict[str, Variable] = {}
        try:
            parsed = Formula(" ".join(map(self._spell, tokenize(text))))
        except (FormulaicError, SyntaxError) as error:
            names = {symbol: one.name for symbol, one in self._variables.items()}
            cause = re.sub(r"v\d+", lambda v: names.get(v[0], v[0]), str(error).split("\n")[0])
            raise ValueError(f"The formula {text!r} cannot be read: {cause}") from error
        if not isinstance(parsed, SimpleFormula):
            raise ValueError(
                f"formula lists the covariates alone, as in 'arm + age'; got {text!r}."
            )
        self.variables: dict[str, Variable] = {}
        self.formula = SimpleFormula([Term(map(self._factor, term.factors)) for term in parsed])

    @property
    def sources(self) -> list[Any]:
        """The columns that it reads."""
        read = {name for one in self.variables.values() for name in one.columns.values()}
        return sorted(read, key=str)

    def of(self, term: Term) -> list[Variable]:
        return [self.variables[one.expr] for one in term.factors if one.expr in self.variables]

    def _factor(self, factor: Factor) -> Factor:
        if factor.expr not in self._variables:  # kept apart from a column that is called "1"
            return Factor(f"{factor.expr}  # a number", eval_method="literal")
        variable = self._variables[factor.expr]
        if self.variables.setdefault(variable.name, variable) is not variable:
            raise ValueError(f"{variable.name!r} is both a column and a function. Rename it.")
        return Factor(variable.name, eval_method="lookup")

    def _spell(self, token: Token) -> str:
        if token.kind is Token.Kind.PYTHON:
            return self._symbol(self._code(token.token))
        if token.token == ".":
            symbols = [self._symbol(self._column(name)) for name in self._others]
            return f"({' + '.join(symbols) or 1})"
        if token.kind is Token.Kind.NAME:
            return self._symbol(self._column(token.token))
        return "%in%" if token.token == "in" else token.token

    def _symbol(self, variable: Variable) -> str:
        key = variable.name, variable.code is None
        symbol = self._symbols.setdefault(key, f"v{len(self._symbols)}")
        self._variables.setdefault(symbol, variable)
        return symbol

    def _column(self, name: str) -> Variable:
        return Variable(name, {"column": self._labels.get(name, name)})

    def _alias(self, name: str, variable: Variable) -> str:
        """A Python name for a column that ``variable`` reads. Stored states are keyed by these."""
        if name not in self._aliases:
            alias = re.sub(r"^(?=\d)|\W", "_", unicodedata.normalize("NFKC", name))
            alias = alias if alias.isidentifier() and not keyword.iskeyword(alias) else "column"
            taken = {*self._aliases.values(), *_MODULES, *re.findall(r"(\w+)\(", self._text)}
            while alias in taken:
                alias += "_"
            self._aliases[name] = alias
        variable.columns[self._aliases[name]] = self._labels.get(name, name)
        return self._aliases[name]

    def _code(self, text: str) -> Variable:
        """Python code, in which a column may be bare, dotted as in R, in backticks or in Q()."""
        dotted = [name for name in self._labels if re.fullmatch(r"[^\W\d]\w*(\.\w+)+", name)]
        bare = "|".join(map(re.escape, sorted(dotted, key=len, reverse=True))) or "(?!)"
        quoted: dict[str, str] = {}

        def hide(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            quoted[symbol := f"_quoted{len(quoted)}_"] = match[1]
            return f" {symbol} "

        text = re.sub(rf"{_STRING}|(`[^`]+`|(?<![\w.])(?:{bare})(?![\w(]))", hide, text)
        tree = ast.parse(text.strip(), mode="eval")
        variable = Variable(re.sub(r"_quoted\d+_", lambda one: quoted[one[0]], ast.unparse(tree)))
        nodes = list(ast.walk(tree))
        local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        # Python normalises its names: a micro sign becomes a Greek mu.
        named = {unicodedata.normalize("NFKC", name): name for name in self._labels}
        named |= {symbol: name.strip("`") for symbol, name in quoted.items()}
        functions = set()
        for node in nodes:  # each comes before its parts
            match node:
                case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                    functions.add(node.func)
                    self._alias(name, variable)
                    if node is tree.body:
                        return variable
                case ast.Call(func=ast.Name(id=name)):
                    functions.add(node.func)
                    variable.needs_types |= name in ("C", "hashed")
                case ast.Attribute():
                    if ast.unparse(node).split(".")[0] in _MODULES:
                        functions.add(node.value)
                    else:
                        variable.has_methods = variable.needs_types = True
                case ast.Name(id=name) if node not in functions and name not in local:
                    if name in named or not (name in TRANSFORMS or hasattr(builtins, name)):
                        node.id = self._alias(named.get(name, name), variable)
            variable.needs_types |= isinstance(node, _TYPED)
        variable.code = ast.unparse(tree)
        return variable
