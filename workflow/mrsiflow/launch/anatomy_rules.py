"""How scans find the jobs that run once for each T1w. Rules pass these methods as functions."""

from mrsiflow.launch.scan_rules import Jobs, Wildcards
from mrsiflow.study.shared_anatomy import has_tissue_maps


class AnatomyJobs(Jobs):
    """Gives lists of one work file, or empty ones where a scan has no use for it."""

    def anatomy(self, wildcards: Wildcards) -> list[str]:
        """Give what was found in the scan's T1w."""
        return self._shared(wildcards, "anatomy")

    def segmentation(self, wildcards: Wildcards) -> list[str]:
        """Give that only if the scan's tissue comes from it, so that no other scan waits."""
        return [] if self.has_maps(wildcards) else self.anatomy(wildcards)

    def warp(self, wildcards: Wildcards) -> list[str]:
        """Give that only if the scan is brought to standard space."""
        return self.anatomy(wildcards) * self.study.in_standard_space(self.sample(wildcards))

    def session(self, wildcards: Wildcards) -> list[str]:
        """Give the transform to anatomy from another session."""
        return self._shared(wildcards, "session")

    def has_maps(self, wildcards: Wildcards) -> bool:
        """Tell whether the user gave tissue maps."""
        return has_tissue_maps(self.sample(wildcards))

    def prefix(self, wildcards: Wildcards) -> str:
        """Give what the names of the T1w's results start with."""
        return self.study.anatomy_prefix(self.sample(wildcards))

    def method_prefix(self, wildcards: Wildcards) -> str:
        """Give what the names of a method's results start with."""
        return self.study.layout(self.sample(wildcards)).prefix(wildcards.get("method"))

    def transform(self, wildcards: Wildcards) -> str:
        """Give the file for the transform from the scan to its anatomy."""
        layout = self.study.layout(self.sample(wildcards))
        return layout.study(f"{layout.folder}/mrs/{layout.stem()}_from-mrsi_to-T1w_xfm.txt")

    def _shared(self, wildcards: Wildcards, step: str) -> list[str]:
        owner = self.study.shared_steps(self.sample(wildcards)).get(step)
        return [self.study.layout(owner).work(f"{step}.h5")] if owner else []
