"""The simulated study that shows what mrsiflow does."""

import shutil
import sys
from pathlib import Path
from typing import Any

from mrsiflow.config.methods import METHODS


def demo_settings(dataset: Path) -> dict[str, Any]:
    """Return the settings that the demo's dataset is run with."""
    atlas = dataset / "derivatives" / "atlas" / "blocks_dseg.nii.gz"
    return {
        "input": str(dataset),
        "standard_atlas": str(atlas.absolute()) if atlas.exists() else None,
        "auditing": {"lesion_mm": [24], "noise_repeats": 2},  # Half of the usual cost.
        "subjects": {"01": {"methods": list(METHODS), "audit": True}},
    }


def simulate_demo(folder: Path) -> Path:
    """Return the demo's BIDS folder inside `folder`, simulating it unless it is there."""
    dataset, partial = folder / "bids", folder / ".partial-bids"
    if not dataset.exists():
        from mrsiflow.simulate.demo import write_demo_study

        print(f"Simulating a study in {dataset}", file=sys.stderr)
        shutil.rmtree(partial, ignore_errors=True)
        write_demo_study(partial)
        partial.rename(dataset)
    return dataset
