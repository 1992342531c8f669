"""Where a study's files go. Light to import."""

import shutil
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from sdaflow.storage.files import PARTIAL, read_json

# A job keeps a file beside its log while it runs, and a failed one leaves its message there.
RUNNING, PROBLEM, RETRY = ".running", ".problem", ".retry"


@dataclass(frozen=True)
class Layout:
    """An analysis's name cannot start with an underscore, so these folders never clash with one."""

    output: Path

    @property
    def work(self) -> Path:
        return self.output / "_work"

    @property
    def logs(self) -> Path:
        return self.output / "_logs"

    @property
    def records(self) -> Path:
        """Outside `work`, so that the results can still be vouched for once that is deleted."""
        return self.output / "_records"

    @property
    def shared(self) -> Path:
        """One folder a design matrix, named for its content, with what analyses compute from it alone."""
        return self.work / "_shared"

    @property
    def index(self) -> Path:
        return self.output / "index.html"

    def summary(self, analysis: str) -> Path:
        return self.work / analysis / "summary.json"

    def plan(self, analysis: str) -> Path:
        return self.work / analysis / "plan.json"

    def orphans(self, analyses: Collection[str]) -> list[str]:
        """A sentence for each folder of results that belongs to none of these analyses."""
        folders = sorted(path.parent for path in self.output.glob("*/results.h5ad"))
        return [
            f"{folder.resolve()} holds the results of an analysis that the config no longer has. It was left as it is."
            for folder in folders
            if folder.name not in analyses
        ]

    def messages(self, *suffixes: str) -> list[Path]:
        return sorted(path for suffix in suffixes for path in self.logs.rglob(f"*{suffix}"))

    def problems(self) -> list[str]:
        """Of a run that has ended. A job that still seems to be running had no chance to say why it stopped."""
        texts = [path.read_text(encoding="utf-8") for path in self.messages(PROBLEM, RETRY)]
        texts += [
            f"The step {path.relative_to(self.logs).with_suffix('')} was killed, most likely for want of memory (on a "
            "cluster, perhaps of time). Give it more, run fewer steps at once with --cores, or set `screen`. "
            "Finished steps are kept."
            for path in self.messages(RUNNING)
        ]
        return list(dict.fromkeys(line for text in texts for line in text.splitlines()))

    def forget_problems(self) -> None:
        for path in self.messages(RUNNING, PROBLEM, RETRY):
            path.unlink(missing_ok=True)

    def sweep(self) -> None:
        """Remove the designs that no analysis uses any more, and what killed jobs left half-written."""
        used = {read_json(plan)["design"] for plan in self.work.glob("*/plan.json")}
        for folder in self.shared.glob("*"):
            if folder.name not in used:
                shutil.rmtree(folder, ignore_errors=True)
                shutil.rmtree(self.records / folder.relative_to(self.output), ignore_errors=True)
        for partial in self.output.rglob(f".*{PARTIAL}"):
            partial.unlink(missing_ok=True)
