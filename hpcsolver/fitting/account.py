"""What a fit tells its user. The same lines are printed and head the fluid's file."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Account:
    echo: Callable[[str], None] = lambda line: None
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # kept for the end, where they are seen

    def say(self, *lines: str) -> None:
        self.lines += lines
        for line in lines:
            self.echo(line)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def celsius(kelvin: float) -> str:
    return f"{round(kelvin - 273.15, 1) + 0.0:g} °C"


def percent(error: float) -> str:
    return f"{100 * error:.2f}%" if error < 0.1 else f"{100 * error:.1f}%"
