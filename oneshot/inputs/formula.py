"""Formulas, restricted so that one from an untrusted parameter cannot run code.

Every column name is replaced by a placeholder, and anything but a listed transform, a number
or an operator is refused. Only that rewritten text reaches formulaic.
"""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from oneshot.errors import MAX_TERMS, DataError
from oneshot.inputs import checks as check
from oneshot.inputs.headers import cell_units
from oneshot.inputs.temperature import Thermometer, arrhenius
from oneshot.numerics import Array

TRANSFORMS: dict[str, Callable[[Any], Any]] = {
    "log": np.log,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "arrhenius": arrhenius,
}
_CALLS = (*TRANSFORMS, "C", "I")
_PLACEHOLDER = re.compile(r"_v(\d+)_c?")  # with c, in degrees Celsius
_NUMBER = r"\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+"


def _rewrite(text: str, data: pd.DataFrame) -> tuple[str, list[str]]:
    """Return the formula in placeholders, and the names that they stand for."""
    headers = (unicodedata.normalize("NFC", str(column)).strip() for column in data.columns)
    awkward = [h for h in headers if not h.isidentifier() and re.search(r"[^\W\d]", h)]
    whole_headers = "".join(rf"{re.escape(h)}(?!\w)|" for h in sorted(awkward, key=len)[::-1])
    token = re.compile(
        rf"`(?P<quoted>[^`]+)`|(?P<call>(?:{'|'.join(_CALLS)})\s*\()"
        rf"|(?P<name>{whole_headers}[^\W\d]\w*(?: +\w+)*)(?P<called>\s*\()?"
        rf"|(?P<plain>{_NUMBER}|[-+*/:^()\s])|(?P<other>.)"
    )
    names: list[str] = []

    def replace(match: re.Match[str]) -> str:
        if match["called"] or match["other"]:
            raise DataError(
                f"the formula {text!r} may not contain {match[0]!r}. It may use columns, numbers, "
                f"+ - * : and the transforms {', '.join(_CALLS)}; put an odd name in `backticks`."
            )
        name = match["quoted"] or match["name"]
        if name is None:
            return " " if match[0].isspace() else match[0]
        if name not in names:
            names.append(name)
        return f" _v{names.index(name)}_ "

    safe = token.sub(replace, unicodedata.normalize("NFC", text)).strip().replace("^", "**")
    return re.sub(r"(arrhenius\s*\(\s*_v\d+_)(?=\s*\))", r"\1c", safe), names


def variables(text: str, data: pd.DataFrame) -> list[str]:
    """The names of the columns that a formula reads."""
    return _rewrite(text.strip().removeprefix("~"), data)[1]


def _most_terms(node: ast.expr, in_power: bool = False) -> float:
    """An upper bound on the terms that an expression expands to; infinite for a wild power."""
    match node:
        case ast.BinOp(base, ast.Pow(), exponent):
            power = abs(float(ast.unparse(exponent)))
            size = _most_terms(base, True)
            return math.inf if in_power or power >= 10 or size > 1e9 else size ** max(power, 1)
        case ast.BinOp(left, operator, right):
            a, b = _most_terms(left, in_power), _most_terms(right, in_power)
            return a + b if isinstance(operator, ast.Add | ast.Sub) else a + b + a * b
        case ast.UnaryOp(_, inner):
            return _most_terms(inner, in_power)
        case ast.Call(ast.Name(name), [inner]) if name in _CALLS:
            return 1 if math.isfinite(_most_terms(inner, in_power)) else math.inf
        case ast.Name() | ast.Constant():
            return 1
    raise ValueError(node)


def _text_levels(values: pd.Series, declared: bool) -> pd.Series:
    """Return a text column, unless it looks like numbers that were typed badly."""
    text = values.astype(str).str.strip()
    check.refuse(values, text.str.lower().isin(check.MISSING).to_numpy(), "{} is a missing value")
    if not declared:
        pure = pd.to_numeric(text.str.replace(",", "."), errors="coerce").notna().to_numpy()
        with_unit = text.str.fullmatch(r"[<>~≈]?\s*[-+−]?\d[\d.,]*\s*\D{0,12}").to_numpy()
        if pure.any() or with_unit.all():
            bad = pd.to_numeric(text, errors="coerce").isna().to_numpy()
            hint = "{} is not a number. If the column holds labels, write C(name) in the formula"
            check.refuse(values, bad & ~pure if not pure.all() else bad, hint)
    return text


class Formula:
    """A right-hand side such as ``"arrhenius(temp) + batch"``, fixed on one table.

    ``matrix`` is its design matrix there, ``terms`` names the columns of that, and
    ``variables`` lists the data columns that it reads.
    """

    def __init__(self, role: str, text: object, data: pd.DataFrame) -> None:
        text = str(text) if type(text) is int else text
        if not isinstance(text, str) or not text.strip() or len(text) > 2000:
            raise DataError(f'{role} must be a short formula such as "1" or "temp + humidity".')
        self.text = text
        self._safe, self.variables = _rewrite(text.strip().removeprefix("~"), data)
        self.levels: dict[str, list[str]] = {}
        self.thermometers: dict[str, Thermometer] = {}
        self._spec: Any = None
        try:
            # Crossing and powers multiply the work, so it is bounded before anything is expanded.
            tree = ast.parse(self._safe.replace(":", "@"), mode="eval")
            too_many = _most_terms(tree.body) > 100 * MAX_TERMS
        except (SyntaxError, ValueError, RecursionError):
            raise DataError(f"the formula {text!r} is not well formed.") from None
        if too_many:
            raise DataError(f"the formula {text!r} has too many terms, or too high a power.")
        self.terms = ["Intercept"]
        for i, name in enumerate(self.variables):
            if f"_v{i}_c" in self._safe:
                self.thermometers[name] = Thermometer(check.column(data, name))
        self._tree = tree.body
        self.matrix = self(data, "the data", learn=True)

    def _refuse_arithmetic(self, node: ast.expr) -> None:
        """Outside I(), / nests labels and ** crosses terms. With numbers, neither is meant."""
        if isinstance(node, ast.BinOp):
            labelled = any(
                self.variables[int(i)] in self.levels
                for i in _PLACEHOLDER.findall(ast.unparse(node.left))
            )
            ratio = isinstance(node.op, ast.Div) and not labelled
            if ratio or (isinstance(node.op, ast.Pow) and _most_terms(node.left) == 1):
                part = self._readable(ast.unparse(node).replace("@", ":"))
                raise DataError(f"in the formula {self.text!r}, write I({part}) for arithmetic.")
            self._refuse_arithmetic(node.left)
            self._refuse_arithmetic(node.right)

    def _values(self, data: pd.DataFrame, name: str, source: str, learn: bool) -> Any:
        values = check.column(data, name, source)
        declared = bool(re.search(rf"C\s*\(\s*_v{self.variables.index(name)}_", self._safe))
        ordered = isinstance(values.dtype, pd.CategoricalDtype)
        if learn and (
            declared or ordered or not (values.dtype.kind in "iufbmM" or cell_units(values)[1])
        ):
            text = _text_levels(values, declared or ordered)
            if declared or ordered or pd.to_numeric(text, errors="coerce").isna().any():
                order = values[~check.labels(values).duplicated().to_numpy()]
                in_order = ordered or values.dtype.kind in "iuf"
                order = order.sort_values(key=None if in_order else check.labels)
                self.levels[name] = list(dict.fromkeys(check.labels(order)))
                check.refuse_lookalikes(values, self.levels[name])
        if name not in self.levels:
            return check.numeric(values)
        labels, levels = check.labels(values), self.levels[name]
        if not labels.isin(levels).all():  # 2.50 means the level 2.5, if no other is equal to it
            equal = pd.Series(levels, pd.to_numeric(pd.Series(levels), errors="coerce"))
            equal = equal[equal.index.notna() & ~equal.index.duplicated(keep=False)]
            labels = labels.where(
                labels.isin(levels), pd.to_numeric(labels, errors="coerce").map(equal)
            )
        known = ", ".join(map(repr, levels)).replace("{", "{{").replace("}", "}}")
        check.refuse(values, ~labels.isin(levels).to_numpy(), "{} is not one of " + known)
        return pd.Categorical(labels, categories=levels)

    def _readable(self, text: str) -> str:
        shown = [f"`{name}`" if name == "Intercept" else name for name in self.variables]
        # The text in square brackets is a user's label, which must stay as it is.
        return re.sub(
            r"\[[^\]]*\]|" + _PLACEHOLDER.pattern,
            lambda match: shown[int(match[1])] if match[1] else match[0],
            text,
        )

    def _expand(self, inputs: pd.DataFrame) -> Array:
        if self._spec is None:
            self._refuse_arithmetic(self._tree)
            parsed: Any = formulaic.Formula(self._safe)
            sizes = {f"_v{self.variables.index(n)}_": len(v) - 1 for n, v in self.levels.items()}
            for call in ast.walk(self._tree):  # C() of an expression makes a level of every value
                if isinstance(call, ast.Call) and ast.unparse(call.func) == "C":
                    sizes |= {
                        m[0]: inputs[m[0]].nunique() - 1
                        for m in _PLACEHOLDER.finditer(ast.unparse(call))
                    }
            width = sum(
                np.prod([float(sizes.get(m[0], 1)) for m in _PLACEHOLDER.finditer(str(term))])
                for term in parsed
            )
            if width > MAX_TERMS:
                raise DataError(
                    f"the formula {self.text!r} has {width:,.0f} terms; the limit is {MAX_TERMS}."
                )
            self._spec = formulaic.ModelSpec(parsed, na_action="ignore", output="numpy")
        matrix = self._spec.get_model_matrix(inputs, context=TRANSFORMS)
        self._spec = matrix.model_spec
        self.terms = [self._readable(name) for name in self._spec.column_names]
        return np.asarray(matrix, dtype=float)

    def __call__(self, data: pd.DataFrame, source: str = "`at`", learn: bool = False) -> Array:
        """Return the design matrix of other conditions."""
        if self._safe == "1":
            return np.ones((len(data), 1))
        inputs = pd.DataFrame(
            {f"_v{i}_": self._values(data, n, source, learn) for i, n in enumerate(self.variables)},
            index=range(len(data)),
        )
        for name, thermometer in self.thermometers.items():
            celsius = thermometer.celsius(check.column(data, name, source))
            inputs[f"_v{self.variables.index(name)}_c"] = celsius
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = self._expand(inputs)
        except DataError:
            raise
        except (FormulaicError, DataMismatchWarning, SyntaxError, TypeError, ValueError) as error:
            reason = self._readable(str(error).splitlines()[0])
            raise DataError(f"the formula {self.text!r} cannot be used: {reason}") from None
        if not matrix.shape[1]:
            raise DataError(f'the formula {self.text!r} has no terms. Use "1" for a constant.')
        if not np.isfinite(matrix).all():
            row, term = np.argwhere(~np.isfinite(matrix))[0]
            where = check.row_name(data.index, row)
            raise DataError(f"{where} of {source}: {self.terms[term]} is undefined or infinite.")
        return matrix
