"""What a run says: in a log, on its dashboard and in a notebook. And the command's own help."""

import re
import subprocess
import sys
import urllib.parse
import urllib.request

import pytest
from bokeh.client import pull_session
from click.shell_completion import ShellComplete
from jupyter_client.manager import start_new_kernel

import hermsim as hs
from hermsim.cli import main
from hermsim.running import reporting
from tests.workflow.support import (
    HERMSIM,
    command,
    finished_tasks,
    started,
    wait_until,
    watch_listeners,
    with_scripts,
    write_toml,
)

# It waits for a file that the test makes.
WAITING = """
import os, time


def estimate(path):
    while not os.path.exists("go"):
        time.sleep(0.05)
    return 0.5
"""
CELL = """
import time
import hermsim as hs

def slow(path):
    time.sleep(0.02)
    return path[-1]

record = {"statistics": [slow]}
study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 4}, record=record, replicates=400, seed=1)
results = hs.run(study, "results.zarr", chunk_replicates=5, **OPTIONS)
"""


@pytest.mark.heavy("thirty tasks")
def test_a_log_gets_a_few_plain_lines(small_file, store, monkeypatch):
    monkeypatch.setattr(reporting, "_SECONDS_A_LINE", 0)
    options = ["--replicates", 15, "--chunk-replicates", 1, "--shard", "0/1"]
    lines = command("run", small_file, "--store", store, *options).stderr.split("\n")
    counts = [int(line.split()[0]) for line in lines if "of 30 replicates over 2 points" in line]
    assert counts == list(range(0, 31, 3))
    assert lines[0] == "Preparing the study."
    assert all(line.isascii() and line.isprintable() for line in lines)
    assert hs.open(store).sizes["replicate"] == 15


def test_the_first_words_and_the_help_need_no_heavy_library():
    code = (
        "import sys, hermsim.cli, hermsim.running.reporting, hermsim as hs; hs.run;"
        "print(sorted({'numpy', 'xarray', 'distributed'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
    assert command("run", "-h").stdout == command("run", "--help").stdout


@pytest.mark.parametrize(
    ("words", "begun", "name"),
    [
        (["run"], "ou_", "ou_drift"),
        (["studies"], "quick", "quickstart"),
        (["run", "ou_drift", "--until"], "rej", "rejection_rate="),
        (["simulate", "--method"], "lat", "lattice"),
        (["simulate", "--model"], "orn", "ornstein_uhlenbeck"),
        (["simulate", "--process"], "arf", "arfima"),
        (["estimate", "data.csv", "--estimator"], "wav", "wavelet"),
    ],
)
def test_names_are_completed(words, begun, name):
    found = ShellComplete(main, {}, "hermsim", "_HERMSIM_COMPLETE").get_completions(words, begun)
    assert [item.value for item in found] == [name]


@pytest.mark.heavy("compiling with an empty cache")
@pytest.mark.parametrize("options", [[], ["--workers", 1]], ids=["here", "on a worker"])
def test_it_says_when_kernels_are_compiled(options, tmp_path):
    content = {"process": {"order": 1, "hurst": 0.7}, "grid": {"steps": 4}, "method": "lattice"}
    file = write_toml(tmp_path / "study.toml", content)
    environment = with_scripts(HERMSIM_CACHE_DIR=str(tmp_path / "cache"))
    for name, times in (("cold", 1), ("warm", 0)):
        arguments = ["run", file, "--store", tmp_path / name, *options]
        with started(*HERMSIM, *arguments, env=environment) as run:
            assert run.communicate()[1].count("Compiling kernels") == times


@pytest.mark.heavy("a cluster with a dashboard")
def test_the_dashboard_answers_on_loopback(tmp_path, store):
    (tmp_path / "waiting.py").write_text(WAITING)
    record = {"estimators": ["waiting:estimate"]}
    content = {"process": {"order": 1, "hurst": 0.7}, "grid": {"steps": 4}, "record": record}
    file = write_toml(tmp_path / "study.toml", content)
    with started(*HERMSIM, "run", file, "--store", store, "--workers", 1, cwd=tmp_path) as run:
        link = next(line for line in run.stderr if "dashboard" in line).split()[-1]
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/status", link)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page = direct.open(link, timeout=60).read().decode()
        script = re.search(r'src="([^"]*bokeh\.min\.js[^"]*)"', page)[1]
        # The page is only a frame. Its plots come over a web socket, as they do in a browser.
        with pull_session(url=link) as session:
            assert session.document.title == "Dask: Status"
            assert session.document.roots
        assert direct.open(urllib.parse.urljoin(link, script), timeout=60).status == 200
        (tmp_path / "go").touch()
        hosts, _ = watch_listeners(run)
    assert (run.returncode, hosts) == (0, {"127.0.0.1"})


def outputs(client, request):
    """The messages that a cell sends to its notebook, until it has ended."""
    found = []
    while True:
        message = client.get_iopub_msg(timeout=180)
        if message["parent_header"].get("msg_id") != request:
            continue
        if message["content"].get("execution_state") == "idle":
            return found
        if message["msg_type"] not in ("status", "execute_input"):
            found.append((message["msg_type"], message["content"]))


@pytest.mark.heavy("a Jupyter kernel")
@pytest.mark.parametrize("options", [{"shard": "0/1"}, {"workers": 1}], ids=str)
def test_a_notebook_shows_one_output_and_a_short_interrupt(options, tmp_path):
    manager, client = start_new_kernel(cwd=str(tmp_path), env=with_scripts())
    cell = CELL.replace("OPTIONS", repr(options))
    try:
        request = client.execute(cell)
        wait_until(lambda: finished_tasks(tmp_path / "results.zarr") >= 2)
        manager.interrupt_kernel()
        *shown, (kind, error) = outputs(client, request)
        client.get_shell_msg(timeout=60)
        resumed = outputs(client, client.execute(cell))
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert (kind, error["ename"]) == ("error", "KeyboardInterrupt")
    assert error["traceback"] == [
        "Stopped. Finished work is kept. To resume, run the same study on the same store."
    ]
    for messages in (shown, resumed):
        kinds = [kind for kind, _ in messages]
        assert kinds == ["display_data"] + ["update_display_data"] * (len(kinds) - 1)
    assert any("<progress" in content["data"]["text/html"] for _, content in resumed)
    assert "400 of 400 replicates" in resumed[-1][1]["data"]["text/plain"]
