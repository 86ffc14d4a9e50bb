"""Writes a traced form, and its derivative, as the C that completes cell.c."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

from hpcsolver.discretisation.tracing import Trace
from hpcsolver.physics.derivatives import jacobian, settled
from hpcsolver.physics.symbolic import Scalar, Symbol, ancestry

FOLDER = Path(__file__).parent


def statements(assignments: dict[str, Scalar]) -> str:
    """Return C that computes the values and assigns each to its name."""
    names: dict[Scalar, str] = {}
    targets: dict[Scalar, list[str]] = {}
    for target, value in assignments.items():
        targets.setdefault(value, []).append(target)

    def name(value: Scalar) -> str:
        return names[value] if isinstance(value, Symbol) else f"ALL({float(value)!r})"

    lines = []
    for symbol in ancestry(assignments.values()):
        operation, variable = symbol.operation, f"v{len(names)}"
        if operation == "input":
            variable = symbol.arguments[0]
        elif operation == "item":
            variable = f"{names[symbol.arguments[0]]}.item[{symbol.arguments[1]}]"
        elif operation in "+-*/":
            lines.append(
                f"lanes {variable} = {f' {operation} '.join(map(name, symbol.arguments))};"
            )
        else:
            kind = "twelve_lanes" if operation == "eigensystem" else "lanes"
            arguments = ", ".join(map(name, symbol.arguments))
            lines.append(f"{kind} {variable} = {operation}_of({arguments});")
        names[symbol] = variable
        # Storing a result at once frees its register.
        lines += [f"{target} = {variable};" for target in targets.pop(symbol, [])]
    lines += [f"{target} = {name(value)};" for value in targets for target in targets[value]]
    return "\n".join(lines)


def recipe(trace: Trace, sizes: dict[str, int]) -> str:
    """Return a text that changes whenever the source would, and is far quicker to make."""
    tools = [FOLDER / name for name in ("cell.c", "lanes.h", "c_source.py", "tracing.py")]
    tools += [FOLDER.parent / "physics" / name for name in ("derivatives.py", "symbolic.py")]
    texts = [path.read_text(encoding="utf-8") for path in tools]
    return repr((sizes, texts, statements({"integrand": trace.integrand})))


def source(trace: Trace, sizes: dict[str, int]) -> str:
    """Return the whole C source of a kernel.

    The Jacobian at a point is sparse. Its *terms* are listed by *pair* of test and trial field,
    and within a pair in *runs* that share the derivative of the test function.
    """
    fluxes = trace.fluxes()
    rows = jacobian(fluxes.values(), trace.unknowns())
    slopes = {
        (f, g, a, b): slope
        for (f, a), row in zip(fluxes, rows, strict=True)
        for (g, b), slope in row.items()
    }
    terms = sorted(slopes)
    runs, first_terms = _grouped(term[:3] for term in terms)
    pairs, first_runs = _grouped(run[:2] for run in runs)
    tables = {
        "FLUX_FIELD": [f for f, _ in fluxes],
        "FLUX_DERIVATIVE": [a for _, a in fluxes],
        "PAIR_TEST": [pair[0] for pair in pairs],
        "PAIR_TRIAL": [pair[1] for pair in pairs],
        "FIRST_RUN": first_runs,
        "RUN_DERIVATIVE": [run[2] for run in runs],
        "FIRST_TERM": first_terms,
        "TERM_DERIVATIVE": [term[3] for term in terms],
    }
    counts = sizes | {"FLUXES": len(fluxes), "PAIRS": len(pairs), "TERMS": len(terms)}
    return "\n".join(
        [f"#define {name} {value}" for name, value in counts.items()]
        + [f"static const int {n}[] = {{{str([*t, 0])[1:-1]}}};" for n, t in tables.items()]
        + [(FOLDER / name).read_text(encoding="utf-8") for name in ("lanes.h", "cell.c")]
        + [_function("fluxes", fluxes.values()), _function("slopes", map(slopes.get, terms))]
    )


def _grouped(keys: Iterable[Sequence[int]]) -> tuple[list[Sequence[int]], list[int]]:
    """Return the distinct keys of a sorted list, and where each starts and the last ends."""
    distinct, starts = [], [0]
    for key, members in groupby(keys):
        distinct.append(key)
        starts.append(starts[-1] + len(list(members)))
    return distinct, starts


def _function(name: str, values: Iterable[Scalar]) -> str:
    body = statements({f"out[{k} * PACKS]": value for k, value in enumerate(settled(values))})
    return f"GENERATED {name}(const point *restrict at, lanes *restrict out) {{\n{body}\n}}"
