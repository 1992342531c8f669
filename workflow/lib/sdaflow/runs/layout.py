"""Where a study's files go. Light to import."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from sdaflow.storage.files import PARTIAL, read_json

# A failed job leaves its message beside its log, under one of these suffixes.
PROBLEM, RETRY = ".problem", ".retry"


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
    def shared(self) -> Path:
        """One folder a design matrix, named for its content, with what analyses compute from it alone."""
        return self.work / "_shared"

    def summary(self, analysis: str) -> Path:
        return self.work / analysis / "summary.json"

    def messages(self, *suffixes: str) -> list[Path]:
        return sorted(path for suffix in suffixes or (PROBLEM, RETRY) for path in self.logs.rglob(f"*{suffix}"))

    def problems(self) -> list[str]:
        texts = (path.read_text(encoding="utf-8") for path in self.messages())
        return list(dict.fromkeys(line for text in texts for line in text.splitlines()))

    def forget_problems(self) -> None:
        for path in self.messages():
            path.unlink(missing_ok=True)

    def forget_broken_plans(self) -> None:
        """No rule makes the shared design but the prefilter, which runs again once its plan is gone."""
        for path in self.work.glob("*/plan.json"):
            plan = read_json(path)
            needed = ("design.h5ad", f"probes-{plan['probes']}.npz")
            if not all((self.shared / plan["design"] / name).exists() for name in needed):
                path.unlink()

    def sweep(self) -> None:
        """Remove the designs that no analysis uses any more, and what killed jobs left half-written."""
        used = {read_json(plan)["design"] for plan in self.work.glob("*/plan.json")}
        for folder in self.shared.glob("*"):
            if folder.name not in used:
                shutil.rmtree(folder, ignore_errors=True)
        for partial in self.output.rglob(f".*{PARTIAL}"):
            partial.unlink(missing_ok=True)
