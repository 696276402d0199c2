import socket
import tomllib

import pytest

import hermsim as hs
from hermsim.running import clusters
from tests.workflow.services import s3_server, use_endpoint
from tests.workflow.support import MANY, SMALL, run_here


@pytest.fixture(scope="session")
def client():
    with clusters.local(2) as client:
        yield client


@pytest.fixture(scope="session")
def study():
    return hs.Study.from_dict(tomllib.loads(SMALL))


@pytest.fixture(scope="session")
def clean(study, tmp_path_factory):
    """The results of `MANY`, whose first replicates are those of `SMALL`."""
    return run_here(study.replace(replicates=120), tmp_path_factory.mktemp("clean")).load()


@pytest.fixture
def small_file(tmp_path):
    (path := tmp_path / "small.toml").write_text(SMALL)
    return path


@pytest.fixture
def many_file(tmp_path):
    (path := tmp_path / "many.toml").write_text(MANY)
    return path


@pytest.fixture
def store(tmp_path):
    return tmp_path / "results.zarr"


@pytest.fixture(scope="session")
def endpoint():
    with s3_server() as endpoint:
        yield endpoint


@pytest.fixture
def closed_endpoint(monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        use_endpoint(f"http://127.0.0.1:{closed.getsockname()[1]}", monkeypatch)
        yield
