"""The expression parser, against arithmetic done here with Python's own operators."""

import math
import operator
import pickle
import time

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hpcsolver.errors import InputError
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.functions import FUNCTIONS
from hpcsolver.settings.limits import MAX_NESTING

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)
VALUES = {"a": 0.7, "Wi": -1.3, "λ": 2.5}


def value(text, **variables):
    return Expression.parse(text).spelled([*VALUES, *variables])(VALUES, **variables)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3/8 * (4 - 1^2)", 1.125),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1-2-3", -4),
        ("2^-1*4", 2),
        (" .5 + 5. + 1E-1 ", 5.6),
        ("2×3 − 2²", 2),
        ("SIN(PI/2) + ln(e)", 2),
        ("wi * λ", -3.25),
        ("1 + 1 < 3", 1),
        ("(a >= 0.7) - (a != 0.7) + (a == 1)", 1),
        ("step(0) + step(-a)", 1),
        ("max(1, a, 3) - min(1,2)", 2),
        ("where(Wi > 0, sqrt(Wi), 4)", 4),
        ("mod(-1, 3) + sign(Wi) + abs(Wi)", 2.3),
        ("+".join(["a"] * 4000), 2800),
        ("(" * MAX_NESTING + "a" + ")" * MAX_NESTING, 0.7),
    ],
    ids=lambda case: str(case)[:30],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() & vars(math).keys()))
def test_functions_agree_with_the_math_module(name):
    arguments = [1.7 if name == "acosh" else 0.3, 1.9][: FUNCTIONS[name].arguments]
    text = f"{name}({', '.join(map(str, arguments))})"
    assert value(text) == pytest.approx(getattr(math, name)(*arguments), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,41", "with a point"),
        ("sin(0,5)", "with a point"),
        ("max(0,5, a)", "with a point"),
        ("2 a", "needs its '*'"),
        ("(1 + a", "Close the bracket"),
        ("1 +", "unexpected end"),
        ("", "empty"),
        ("sinn(a)", "Did you mean 'sin'"),
        ("Wii", "Did you mean 'Wi'"),
        ("wi / Wi", "unknown name 'wi'"),
        ("0 < a < 1", "(a < x) * (x < b)"),
        ("atan2(a)", "2 arguments, not 1"),
        ("__import__('os')", "unknown function"),
        ("a.real", "'.' at character 2"),
        ("nan", "not a finite"),
        ("1e999", "not a finite"),
        ("a * 9^9^9^9", "not a finite"),
        ("(-8)^(1/3)", "not a finite"),
        ("(" * 4000 + "1" + ")" * 4000, "limit"),
        ("-" * 4000 + "1", "limit"),
        ("1+" * 10**6 + "1", "limit"),
    ],
    ids=lambda case: case[:20],
)
def test_refusal_is_prompt_and_names_the_cure(text, words):
    start = time.process_time()
    with pytest.raises(ValueError) as error:
        value(text)
    assert words in str(error.value)
    assert len(str(error.value)) < 400
    assert time.process_time() - start < 1


def test_arrays_broadcast_and_are_never_aliased():
    y = np.array([0.0, 1.0, 2.0])
    assert value("a", y=y).tolist() == [0.7] * 3
    assert value("x + y", x=[[10], [20]], y=y).tolist() == [[10, 11, 12], [20, 21, 22]]
    assert not np.shares_memory(value("y", y=y), y)
    assert value("1/y", y=np.empty(0)).shape == (0,)
    assert Expression.parse("x - y*t").at({}, [[5, 1], [7, 2]], t=2).tolist() == [3, 3]


@pytest.mark.parametrize("text", ["sqrt(y)", "sqrt(y) > 1", "max(sqrt(y), 0)", "step(log(y))"])
def test_a_value_that_is_not_finite_names_its_place(text):
    with pytest.raises(InputError, match="at x = 8, y = -2"):
        value(text, x=[7, 8], y=[1, -2])


# A random formula is (text, precedence, value), with only the brackets that it needs.
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
OPERATORS |= {"^": math.pow, "**": math.pow}


def bracketed(formula, precedence):
    return formula[0] if formula[1] >= precedence else f"({formula[0]})"


def combine(left, symbol, right, space):
    own = 1 if symbol in "+-" else 2 if symbol in ("*", "/") else 4
    needs = (5, 3) if own == 4 else (own, own + 1)
    text = space.join([bracketed(left, needs[0]), symbol, bracketed(right, needs[1])])
    try:
        result = OPERATORS[symbol](left[2], right[2])
    except (ArithmeticError, ValueError):
        result = math.nan
    assume(abs(result) < 1e6)
    return text, own, result


FORMULAS = st.recursive(
    st.floats(0.1, 4).map(lambda number: (repr(number), 5, number))
    | st.sampled_from([(name, 5, number) for name, number in VALUES.items()]),
    lambda inner: st.one_of(
        st.builds(combine, inner, st.sampled_from(list(OPERATORS)), inner, st.sampled_from(" \t")),
        inner.map(lambda f: (f"-{bracketed(f, 3)}", 3, -f[2])),
        inner.map(lambda f: (f"abs({f[0]})", 5, abs(f[2]))),
    ),
    max_leaves=10,
)


@SEEDED
@given(FORMULAS)
def test_random_formulas(formula):
    text, _, expected = formula
    expression = pickle.loads(pickle.dumps(Expression.parse(text)))
    assert expression(VALUES) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert expression.names == {name for name in VALUES if name in text.replace("abs", "")}


PIECES = [*"0123456789.eE+-*/^(),<>=! a_'\"[\0\n", "**", "sin(", "max(", "Wi", "λ", "²"]


@SEEDED
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_finite_number_or_a_message(text):
    try:
        assert math.isfinite(value(text))
    except (ValueError, InputError) as error:
        assert str(error).endswith((".", "?")) and "\n" not in str(error)
