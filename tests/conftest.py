import pytest
from hypothesis import HealthCheck, settings

from tests.support import RECORDINGS, require

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    require(RECORDINGS.is_dir(), "the real recordings are not in ../shared/recordings")
    return RECORDINGS
