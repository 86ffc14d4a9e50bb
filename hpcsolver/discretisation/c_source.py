"""Writes a traced form, and its derivative, as the C that completes cell.c."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

from hpcsolver.discretisation.tracing import Trace
from hpcsolver.physics.derivatives import jacobian, settled
from hpcsolver.physics.symbolic import Scalar, Symbol, ancestry

FOLDER = Path(__file__).parent
PIECE = 300  # operations in one C function. A compiler's time grows as the square of its length


def _function(name: str, values: Iterable[Scalar]) -> str:
    """Return C that writes the values to `out`, in pieces that hand results on through `kept`."""
    values = list(values)
    symbols = [symbol for symbol in ancestry(values) if symbol.operation != "input"]
    pieces = [symbols[first : first + PIECE] for first in range(0, len(symbols), PIECE)]
    last_use = {a: k for k, piece in enumerate(pieces) for s in piece for a in s.arguments}
    targets: dict[Scalar, list[str]] = {}
    for k, value in enumerate(values):
        targets.setdefault(value, []).append(f"out[{k} * PACKS]")
    names: dict[Scalar, str] = {}

    def named(value: Scalar) -> str:
        if not isinstance(value, Symbol):
            return f"ALL({float(value)!r})"
        return names.get(value) or value.arguments[0]

    slots, bodies = 0, []
    spare: list[int] = []
    expiring: list[list[int]] = [[] for _ in pieces]
    for k, piece in enumerate(pieces):
        lines, handed_on = [], {}
        for symbol in piece:
            operation, arguments = symbol.operation, list(map(named, symbol.arguments))
            variable = names[symbol] = f"v{len(names)}"
            if operation == "eigensystem":  # twelve values, each of which is an item
                lines.append(f"eigensystem_of({', '.join(arguments)}, kept + {slots});")
                names[symbol], slots = f"(kept + {slots})", slots + 12
                continue
            if operation == "item":
                formula = f"{arguments[0]}[{symbol.arguments[1]}]"
            elif operation in "+-*/":
                formula = f" {operation} ".join(arguments)
            else:
                formula = f"{operation}_of({', '.join(arguments)})"
            stores = targets.pop(symbol, [])
            if last_use.get(symbol, k) > k:
                slot = spare.pop() if spare else (slots := slots + 1) - 1
                expiring[last_use[symbol]].append(slot)
                handed_on[symbol] = f"kept[{slot}]"
                stores.append(handed_on[symbol])
            # Storing a result at once frees its register.
            lines += [f"lanes {variable} = {formula};", *(f"{s} = {variable};" for s in stores)]
        names |= handed_on
        spare += expiring[k]
        bodies.append("\n".join(lines))
    inputs = "const point *restrict at, lanes *restrict out"
    return "\n".join(
        [
            f"GENERATED {name}{k}({inputs}, lanes *restrict kept) {{\n{b}\n}}"
            for k, b in enumerate(bodies)
        ]
        + [f"GENERATED {name}({inputs}) {{", f"lanes kept[{slots + 1}];"]
        + [f"{name}{k}(at, out, kept);" for k in range(len(pieces))]
        + [f"{target} = {named(value)};" for value in targets for target in targets[value]]
        + ["}"]
    )


def recipe(trace: Trace, sizes: dict[str, int]) -> str:
    """Return a text that changes whenever the source would, and is far quicker to make."""
    tools = [FOLDER / name for name in ("cell.c", "lanes.h", "c_source.py", "tracing.py")]
    tools += [FOLDER.parent / "physics" / name for name in ("derivatives.py", "symbolic.py")]
    texts = [path.read_text(encoding="utf-8") for path in tools]
    return repr((sizes, texts, _function("integrand", [trace.integrand])))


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
        + [_function("fluxes", settled(fluxes.values()))]
        + [_function("slopes", settled(map(slopes.get, terms)))]
    )


def _grouped(keys: Iterable[Sequence[int]]) -> tuple[list[Sequence[int]], list[int]]:
    """Return the distinct keys of a sorted list, and where each starts and the last ends."""
    distinct, starts = [], [0]
    for key, members in groupby(keys):
        distinct.append(key)
        starts.append(starts[-1] + len(list(members)))
    return distinct, starts
