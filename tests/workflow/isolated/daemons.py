"""Starting SeaweedFS, Azurite, Dask Gateway and Grid Engine, which `.ci/services` installs.

Their ports are fixed, as the tests have a host to themselves.
"""

import base64
import contextlib
import email.utils
import hmac
import json
import os
import re
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import botocore.exceptions

from tests.workflow.services import SECRET, s3_client
from tests.workflow.support import ROOT, started, wait_until, with_scripts

INSTALLED = ROOT / "build" / "services"
LOCAL = "127.0.0.1"


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOCAL, port)) == 0


@contextlib.contextmanager
def _daemon(folder, port, *command, **options):
    """A process that has begun to listen on this port. Its output goes to a file in the folder."""
    log = folder / f"{port}.log"
    with (
        log.open("w") as output,
        started(*command, cwd=folder, stdout=output, stderr=output, **options) as process,
    ):
        wait_until(lambda: _listens(port) or process.poll() is not None, 90)
        assert process.poll() is None, log.read_text()
        yield process


@contextlib.contextmanager
def seaweedfs(folder):
    """The endpoint of an S3 service that checks keys, and has the bucket `results`."""
    keys = [{"accessKey": "dummy", "secretKey": SECRET}]
    user = {"name": "user", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
    command = [INSTALLED / "seaweedfs" / "bin" / "weed", "server", "-dir=.", f"-ip={LOCAL}"]
    command += [f"-ip.bind={LOCAL}", "-master.telemetry=false", "-master.volumeSizeLimitMB=512"]
    command += ["-volume.max=40", "-s3", "-s3.config=s3.json", "-s3.port.iceberg=0"]
    endpoint = f"http://{LOCAL}:8333"
    client = s3_client(endpoint)

    def takes_a_file():
        try:
            client.put_object(Bucket="results", Key="ready", Body=b"ready" * 1000)
        except botocore.exceptions.ClientError:
            return False
        return True

    with _daemon(folder, 8333, *command):
        client.create_bucket(Bucket="results")
        wait_until(takes_a_file, 60)
        yield endpoint


AZURE_KEY = base64.b64encode(SECRET.encode()).decode()
AZURITE = f"http://{LOCAL}:10000"


def ask_azurite(method, **query):
    """The answer to a request about the container `results`, signed as Azure wants it."""
    query = sorted({"restype": "container", **query}.items())
    headers = {"x-ms-date": email.utils.formatdate(usegmt=True), "x-ms-version": "2021-08-06"}
    # The eleven empty lines stand for standard headers that the request does not have.
    lines = [method, *[""] * 11, *map(":".join, headers.items()), "/dummy/dummy/results"]
    signed = "\n".join([*lines, *map(":".join, query)])
    signature = base64.b64encode(hmac.digest(SECRET.encode(), signed.encode(), "sha256"))
    headers["Authorization"] = f"SharedKey dummy:{signature.decode()}"
    url = f"{AZURITE}/dummy/results?{'&'.join(map('='.join, query))}"
    request = urllib.request.Request(url, headers=headers, method=method)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return answer.read().decode()


@contextlib.contextmanager
def azurite(folder):
    """The address of Azure's emulator, with the account `dummy` and the container `results`."""
    command = [INSTALLED / "node_modules" / ".bin" / "azurite-blob", "--blobHost", LOCAL]
    command += ["--disableTelemetry", "--skipApiVersionCheck", "--silent"]
    environment = os.environ | {"AZURITE_ACCOUNTS": f"dummy:{AZURE_KEY}"}
    with _daemon(folder, 10000, *command, env=environment):
        ask_azurite("PUT")
        yield AZURITE


_GATEWAY = """
from dask_gateway_server.options import Integer, Options

c.DaskGateway.address = "127.0.0.1:8001"
c.Proxy.address = "127.0.0.1:8000"
c.DaskGateway.backend_class = "dask_gateway_server.backends.local.UnsafeLocalBackend"
c.Backend.cluster_options = Options(Integer("worker_cores", default=1, min=1, max=2))
c.DBBackendBase.cluster_status_period = 0.5
c.DBBackendBase.worker_status_period = 0.5
c.DBBackendBase.cluster_start_timeout = 180
c.DBBackendBase.worker_start_timeout = 180
c.LocalBackend.clusters_directory = {folder!r}
c.LocalBackend.sigint_timeout = 1
c.LocalBackend.sigterm_timeout = 1
c.ClusterConfig.scheduler_cmd = ["dask", "scheduler", "--no-dashboard"]
c.ClusterConfig.worker_cmd = ["dask", "worker", "--no-dashboard", "--no-nanny"]
c.ClusterConfig.adaptive_period = 0.5
c.ClusterConfig.environment = {environment!r}
"""


@contextlib.contextmanager
def dask_gateway(folder, hidden, environment):
    """The address of a gateway whose clusters have this environment, and find `hidden` empty."""
    kept = {name: os.environ[name] for name in ("HOME", "HERMSIM_CACHE_DIR") if name in os.environ}
    settings = _GATEWAY.format(folder=str(folder), environment=kept | environment)
    (folder / "settings.py").write_text(settings)
    hiding = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', hidden]
    server = [sys.executable, "-m", "dask_gateway_server", "--config", "settings.py"]
    address = f"http://{LOCAL}:8000"

    def is_healthy():
        with contextlib.suppress(OSError), urllib.request.urlopen(f"{address}/api/health"):
            return True

    with _daemon(folder, 8000, *hiding, *server, env=with_scripts()):
        wait_until(is_healthy, 60)
        yield address


_PROGRAMS = Path("/usr/lib/gridengine")
_DEFAULTS = Path("/usr/share/gridengine")


def _with_values(text, **values):
    """One of Grid Engine's lists of settings, with some of them changed."""
    for name, value in values.items():
        text, count = re.subn(rf"(?m)^{name}\s.*$", f"{name} {value}", text)
        assert count == 1, name
    return text


@contextlib.contextmanager
def grid_engine(folder):
    """The environment that reaches a Grid Engine of one node, with the environment `smp`."""
    environment = os.environ | {"SGE_ROOT": str(folder), "SGE_CELL": "default", "SGE_ND": "1"}

    def call(*command):
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def file_of(text, **values):
        (folder / "settings").write_text(_with_values(text, **values))
        return folder / "settings"

    common = folder / "default" / "common"
    for each in (common, folder / "database", folder / "master", folder / "node"):
        each.mkdir(parents=True)
    (common / "act_qmaster").write_text("node\n")
    places = {"spooling_params": folder / "database", "qmaster_spool_dir": folder / "master"}
    bootstrap = (_DEFAULTS / "default-bootstrap").read_text()
    (common / "bootstrap").write_text(_with_values(bootstrap, admin_user="none", **places))

    call(_PROGRAMS / "spoolinit", "berkeleydb", "libspoolb", folder / "database", "init")
    configuration = file_of(
        (_DEFAULTS / "default-configuration").read_text(),
        execd_spool_dir=folder / "node",
        min_uid=0,
        min_gid=0,
        mailer="/bin/true",
        load_report_time="00:00:02",
    )
    call(_PROGRAMS / "spooldefaults", "configuration", configuration)
    call(_PROGRAMS / "spooldefaults", "complexes", _DEFAULTS / "util" / "resources" / "centry")
    call(_PROGRAMS / "spooldefaults", "usersets", _DEFAULTS / "util" / "resources" / "usersets")
    call(_PROGRAMS / "spooldefaults", "managers", "root")

    with _daemon(folder, 6444, _PROGRAMS / "sge_qmaster", env=environment):
        call("qconf", "-as", "node")
        call("qconf", "-Msconf", file_of(call("qconf", "-ssconf"), schedule_interval="0:0:1"))
        call("qconf", "-Ap", file_of(_SMP))
        queue = {"qname": "all.q", "hostlist": "node", "pe_list": "smp", "load_thresholds": "NONE"}
        call("qconf", "-Aq", file_of(call("qconf", "-sq"), slots=4, **queue))
        with _daemon(folder, 6445, _PROGRAMS / "sge_execd", env=environment):
            wait_until(lambda: "-NA-" not in call("qstat", "-f"), 60)
            yield environment


_SMP = """
pe_name smp
slots 4
user_lists NONE
xuser_lists NONE
start_proc_args NONE
stop_proc_args NONE
allocation_rule $pe_slots
control_slaves FALSE
job_is_first_task TRUE
urgency_slots min
accounting_summary FALSE
qsort_args NONE
"""
