"""Arithmetic written in a config. It is parsed into NumPy calls, and never run as Python."""

import ast
import math
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .arrays import FloatArray

_Evaluator = Callable[[Mapping[str, ArrayLike]], ArrayLike]
"""A compiled piece of a formula. It takes the value of each name, and returns its own value."""

_MAX_CHARACTERS = 500
"""A bound on the length, and so on the depth of nesting and the work of parsing."""

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}

_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.atan,
    "hypot": np.hypot,
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
}
"""The functions that a formula may call. Those of two values also take more, and are applied from left to right."""


class Formula:
    """An arithmetic expression of named values, such as `20 + (left + right) / 1000`.

    It may hold numbers, names, `+ - * / ^`, brackets, `pi`, and the functions abs, sqrt, exp, ln, log10, sin, cos, tan,
    atan, hypot, min and max. A name that is not an identifier goes in quotes. Anything else raises ValueError.

    Call it with a mapping from each name to a number or an array.
    """

    def __init__(self, text: str) -> None:
        self.names: tuple[str, ...] = ()
        """The names that the formula uses, in the order in which they first appear."""

        if len(text) > _MAX_CHARACTERS:
            raise ValueError(f"a formula has at most {_MAX_CHARACTERS} characters")
        words = text.replace("^", "**").split()
        self._python_text = " ".join(words)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self._python_text, mode="eval")
                self._evaluate = self._compile(tree.body)
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise ValueError("this is not a formula such as (a + b) / 2") from None

    @classmethod
    def of(cls, name: str) -> Self:
        """Returns the formula that is just this name, whatever characters the name has."""
        formula = cls("0")
        formula._evaluate = formula._compile_name(name)
        return formula

    def __call__(self, values: Mapping[str, ArrayLike]) -> FloatArray:
        """Evaluates the formula. A division by zero or the root of a negative number gives inf or NaN."""
        with np.errstate(all="ignore"):
            return np.asarray(self._evaluate(values), float)

    def _compile(self, node: ast.expr) -> _Evaluator:
        """Turns a node of the syntax tree into a function, or raises ValueError if such a node is not allowed."""
        match node:
            case ast.Constant(value) if type(value) in (int, float):
                number = float(str(value))  # by way of text, a huge integer gives inf and no OverflowError
                return lambda values: number
            case ast.Name("pi"):
                return lambda values: math.pi
            case ast.Constant(str(quoted_name)):
                return self._compile_name(quoted_name)
            case ast.Name():
                # The name is taken as it was written, since Python's parser turns the micro sign µ into the Greek μ.
                return self._compile_name(self._as_written(node))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return self._compile_call(_OPERATORS[type(operator)], [left, right])
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return self._compile_call(_OPERATORS[type(operator)], [operand])
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                _check_argument_count(name, len(arguments))
                return self._compile_call(_FUNCTIONS[name], arguments)
        functions = ", ".join(_FUNCTIONS)
        raise ValueError(f"{self._as_written(node)} is not allowed; use + - * / ^, decimal points and {functions}")

    def _compile_name(self, name: str) -> _Evaluator:
        """Returns a function that looks the name up, and adds the name to `names`."""
        if name not in self.names:
            self.names = (*self.names, name)
        return lambda values: values[name]

    def _compile_call(self, function: np.ufunc, arguments: list[ast.expr]) -> _Evaluator:
        operands = [self._compile(argument) for argument in arguments]
        if function.nin == 1:
            (operand,) = operands
            return lambda values: function(operand(values))
        return lambda values: reduce(function, [each(values) for each in operands])

    def _as_written(self, node: ast.expr) -> str:
        return ast.get_source_segment(self._python_text, node) or ""


def _check_argument_count(function_name: str, count: int) -> None:
    takes_one = _FUNCTIONS[function_name].nin == 1
    if takes_one and count != 1:
        raise ValueError(f"{function_name} takes one value")
    if not takes_one and count < 2:
        raise ValueError(f"{function_name} takes two values or more")
