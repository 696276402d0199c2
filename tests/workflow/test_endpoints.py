"""Where an object store's requests go, and how a chunk is sent. A small server stands in."""

import http.server
import os
import threading
import time

import pytest

from hermsim.store import bucket
from hermsim.store.endpoints import store_options
from hermsim.store.location import Location
from tests.workflow.services import SECRET, use_endpoint
from tests.workflow.support import command

URL = "s3://results/a.zarr"
KEYS = f"aws_access_key_id = dummy-of-profile\naws_secret_access_key = {SECRET}\n"


class Recorder(http.server.BaseHTTPRequestHandler):
    def do_PUT(self):
        self.size = len(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append(self)
        time.sleep(self.server.delay)
        self.send_response_only(200)
        self.send_header("ETag", '"1"')
        self.send_header("Content-Length", 0)
        self.end_headers()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """It takes any upload. The environment has its address, dummy keys, and no real profile."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as server:
        server.endpoint = f"http://127.0.0.1:{server.server_port}"
        server.requests = []
        server.delay = 0
        use_endpoint(server.endpoint, monkeypatch)
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "absent"))
        for name in [name for name in os.environ if name.startswith("AZURE_")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("AZURE_STORAGE_ENDPOINT", f"{server.endpoint}/dummy")
        monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "dummy")
        monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", "ZHVtbXk=")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def use_profile(server, tmp_path, monkeypatch):
    def use(lines):
        text = f"[profile private]\nregion = us-east-1\n{KEYS}{lines}\n"
        (tmp_path / "config").write_text(text.replace("@", server.endpoint))
        monkeypatch.setenv("AWS_PROFILE", "private")
        monkeypatch.delenv("AWS_ENDPOINT_URL")

    return use


@pytest.mark.parametrize("keys_are_variables", [False, True])
@pytest.mark.parametrize(
    "lines",
    [
        "endpoint_url = @",
        "s3 =\n  endpoint_url = @",
        "endpoint_url = http://127.0.0.1:1\nservices = a\n[services a]\ns3 =\n  endpoint_url = @",
    ],
    ids=["profile", "s3", "services"],
)
def test_a_profiles_endpoint_is_used(lines, keys_are_variables, use_profile, server, monkeypatch):
    use_profile(lines)
    if not keys_are_variables:
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    # This comes first, so that no request is made if it would go elsewhere.
    assert store_options(URL, os.environ)["endpoint"] == server.endpoint
    Location(URL).put("chunk", b"values")
    (request,) = server.requests
    key = "dummy" if keys_are_variables else "dummy-of-profile"
    assert f"Credential={key}/" in request.headers["Authorization"]


def test_a_variable_comes_before_the_profile(use_profile, server, monkeypatch):
    use_profile("endpoint_url = http://127.0.0.1:1")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
    assert store_options(URL, os.environ)["endpoint"] == server.endpoint


@pytest.mark.parametrize(
    ("lines", "words"),
    [("endpoint_url = 127.0.0.1:1", "has no scheme"), ("services = lost", "which its file lacks")],
)
def test_a_bad_profile_is_refused(lines, words, use_profile):
    use_profile(lines)
    with pytest.raises(ValueError, match=words):
        store_options(URL, os.environ)


@pytest.mark.parametrize(
    ("scheme", "variable", "endpoint", "words"),
    [
        ("s3", "AWS_ENDPOINT_URL", "127.0.0.1:1", "AWS_ENDPOINT_URL = '127.0.0.1:1' has no scheme"),
        ("s3", "AWS_ENDPOINT_URL_S3", "http://127.0.0.1:1 ", "is not an address"),
        ("s3", "AWS_ENDPOINT_URL", f"http://dummy:{SECRET}@127.0.0.1:1", "has credentials"),
        ("az", "AZURE_STORAGE_ENDPOINT", "127.0.0.1:1/dummy", "has no scheme"),
        ("az", "AZURE_STORAGE_ENDPOINT", "http://127.0.0.1:1/dummy", "AZURE_ALLOW_HTTP=true"),
    ],
)
def test_an_endpoint_that_cannot_work_is_refused(
    scheme, variable, endpoint, words, server, small_file, monkeypatch
):
    monkeypatch.setenv(variable, endpoint)
    result = command("run", small_file, "--store", f"{scheme}://results/a.zarr")
    assert result.exit_code == 2
    assert words in result.stderr
    assert SECRET not in result.stderr


@pytest.mark.parametrize(("scheme", "prefix"), [("s3", "AWS"), ("az", "AZURE")])
def test_a_chunk_is_one_request_with_the_users_settings(scheme, prefix, server, monkeypatch):
    monkeypatch.setenv("AZURE_ALLOW_HTTP", "true")
    monkeypatch.setenv(f"{prefix}_USER_AGENT", "the lab")
    Location(f"{scheme}://results/a.zarr").put("chunk", bytes(11 * 2**20))
    (request,) = server.requests
    assert request.path.endswith("/results/a.zarr/chunk")
    assert (request.size, request.headers["User-Agent"]) == (11 * 2**20, "the lab")


def test_a_large_chunk_is_given_longer(server, monkeypatch):
    monkeypatch.setattr(bucket, "TIMEOUT", 0.05)
    monkeypatch.setattr(bucket, "PATIENCE", 0)
    server.delay = 0.3
    Location(URL).put("large", bytes(2 * 10**6))
    with pytest.raises(RuntimeError, match="Cannot write"):
        Location(URL).put("small", b"values")
