"""An S3 server on loopback, and a proxy in front of it that can be made to misbehave."""

import contextlib
import http.client
import http.server
import os
import socket
import subprocess
import sys
import threading

import boto3

from tests.workflow.support import started, wait_until

SECRET = "dummy-secret-key"


def s3_environment(endpoint):
    """The environment, with only this server and dummy keys in it."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("AWS_") and not name.lower().endswith("_proxy")
    }
    return kept | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def use_endpoint(endpoint, monkeypatch):
    wanted = s3_environment(endpoint)
    for name in os.environ.keys() - wanted.keys():
        monkeypatch.delenv(name)
    for name in wanted:
        if name.startswith("AWS_"):
            monkeypatch.setenv(name, wanted[name])


def s3_client(endpoint):
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": SECRET}
    config = boto3.session.Config(proxies={})
    return boto3.client("s3", "us-east-1", endpoint_url=endpoint, config=config, **keys)


@contextlib.contextmanager
def s3_server():
    """The endpoint of a server with the bucket `results`."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with started(*server, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_until(listens)
        endpoint = f"http://127.0.0.1:{port}"
        s3_client(endpoint).create_bucket(Bucket="results")
        yield endpoint


DROP = "drop the connection"


class _Relay(http.server.BaseHTTPRequestHandler):
    def relay(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.fault(self)
        if fault == DROP:
            return
        if fault:
            status, code = fault
            content = f"<Error><Code>{code}</Code></Error>".encode()
            headers = [("Content-Length", len(content))]
        else:
            with contextlib.closing(http.client.HTTPConnection(self.server.target)) as upstream:
                upstream.request(self.command, self.path, self.body, dict(self.headers))
                answer = upstream.getresponse()
                status, headers, content = answer.status, answer.getheaders(), answer.read()
        self.send_response_only(status)
        for name, value in headers:
            # The content has been put together, and it ends when this connection closes.
            if name.lower() not in ("transfer-encoding", "connection", "keep-alive"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = relay


@contextlib.contextmanager
def proxy(endpoint):
    """Its `fault` gets each request, and gives None, `DROP`, or a status and S3's code for it."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), _Relay) as server:
        server.target = endpoint.removeprefix("http://")
        server.fault = lambda request: None
        server.endpoint = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
