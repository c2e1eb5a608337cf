"""Model signals of single molecules."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from mrsiflow.data.grid import Array
from mrsiflow.data.timing import Timing

SUMS = {
    "tNAA": ("NAA", "NAAG"),
    "tCr": ("Cr", "PCr"),
    "tCho": ("GPC", "PCh", "Cho"),
    "Glx": ("Glu", "Gln"),
}


@dataclass(frozen=True, eq=False)
class Basis:
    """One FID per molecule at `timing.times`: `fids` is (molecule, time).

    The unit is one proton, so an uncoupled CH3 group starts at 3 and water at 2.
    """

    names: tuple[str, ...]
    fids: Array
    timing: Timing
    linewidth_hz: float = 0.0
    """Lorentzian full width that the signals already have."""
    source: str = ""
    """How the basis was made, in words for the report."""

    def __getitem__(self, name: str) -> Array:
        return self.fids[self.names.index(name)]

    def select(self, names: Iterable[str]) -> "Basis":
        """Return those of `names` that the basis has, in the order given."""
        kept = tuple(name for name in names if name in self.names)
        return replace(self, names=kept, fids=self.fids[[self.names.index(n) for n in kept]])
