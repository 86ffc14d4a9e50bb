"""Writes traced arithmetic as C that works on several quadrature points at once."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from hpcsolver.symbolic.graph import Scalar, Symbol, ancestry

HEADER = Path(__file__).with_name("lanes.h").read_text(encoding="utf-8")
PIECE = 300  # operations in one C function. A compiler's time grows as the square of its length
# What follows this compiles in a third of the time. It runs a fifth slower, unless it is so long
# that the processor waits for the instructions anyway.
HASTILY = '#pragma GCC optimize("Og")\n#define exponential exponential_apart\n'
ARGUMENTS = "const lanes *restrict slots, const int *restrict in, lanes *restrict out"


def c_function(name: str, inputs: Sequence[Symbol], values: Iterable[Scalar]) -> str:
    """Return C that finds input k in slots[in[k]], and writes value k to out[k].

    It is cut into pieces, which hand results on through the array `kept`.
    """
    values = list(values)
    symbols = [symbol for symbol in ancestry(values) if symbol.operation != "input"]
    pieces = [symbols[first : first + PIECE] for first in range(0, len(symbols), PIECE)]
    last_use = {a: k for k, piece in enumerate(pieces) for s in piece for a in s.arguments}
    targets: dict[Scalar, list[str]] = {}
    for k, value in enumerate(values):
        targets.setdefault(value, []).append(f"out[{k}]")
    names = {symbol: f"slots[in[{k}]]" for k, symbol in enumerate(inputs)}

    def named(value: Scalar) -> str:
        if not isinstance(value, Symbol):
            return f"ALL({float(value)!r})"
        return names[value]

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
    piece_head = (
        f"__attribute__((noinline)) static void {name}%d({ARGUMENTS}, lanes *restrict kept)"
    )
    return "\n".join(
        [f"{piece_head % k} {{\n{body}\n}}" for k, body in enumerate(bodies)]
        + [f"void {name}({ARGUMENTS}) {{", f"lanes kept[{slots + 1}];"]
        + [f"{name}{k}(slots, in, out, kept);" for k in range(len(pieces))]
        + [f"{target} = {named(value)};" for value in targets for target in targets[value]]
        + ["}\n"]
    )
