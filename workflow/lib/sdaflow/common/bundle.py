"""Where the workflow, envs/ and config/ are: inside an installed package, or around a checkout's."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[2]
WORKFLOW = ROOT / "workflow"
CONFIGS = ROOT / "config"
