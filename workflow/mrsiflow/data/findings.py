"""What a scan shows that healthy tissue would not."""

from dataclasses import dataclass

from mrsiflow.data.grid import Array


@dataclass(frozen=True, eq=False)
class Findings:
    """Maps (x, y, z). Those that need healthy tissue to compare with are None without enough."""

    lesion: Array
    """The share of each voxel that is treated as lesion."""
    source: str
    """Where that is known from: `mask`, `spectra`, or `none` if there is no lesion."""
    abnormal: Array | None = None
    cni: Array | None = None
    """The choline-to-NAA index."""

    @property
    def within(self) -> Array:
        """The voxels that are mostly lesion."""
        return self.lesion >= 0.5

    @property
    def clear(self) -> Array:
        """The voxels that hold too little of a lesion for it to matter."""
        return self.lesion < TRACE


TRACE = 0.05
"""Such a share of a tumour moves choline by about the scatter of healthy tissue."""
