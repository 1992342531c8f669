import pytest
from hypothesis import HealthCheck, settings

from sdaflow.common.machine import serial_blas

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with serial_blas():
        yield


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory, with a space and an accent in its path."""
    folder = tmp_path / "my études"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder
