"""Installing, starting and ending the kernel."""

import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest
from driver import Kernel
from jupyter_client.session import Session


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()


def running(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and stat.read_text().rsplit(")", 1)[1].split()[0] != "Z"


@pytest.mark.parametrize("kill", [False, True])
def test_nothing_is_left_after_the_end(installed, tmp_path, kill):
    kernel = Kernel(env={**os.environ, "TMPDIR": str(tmp_path)})
    pids = kernel.value('import ("os"; "os/exec")\nc := exec.Command("sleep", "999"); c.Start(); []int{os.Getpid(), c.Process.Pid}')
    kernel.client.execute("for {}")
    assert list(tmp_path.iterdir())
    if kill:
        time.sleep(2)
        os.kill(kernel.manager.provisioner.pid, 9)
    kernel.close()
    assert eventually(lambda: not list(tmp_path.iterdir()))
    assert eventually(lambda: not any(running(pid) for pid in pids.strip("[]").split()))


def test_restart_forgets(installed):
    kernel = Kernel()
    kernel.value("x := 1")
    kernel.manager.restart_kernel()
    kernel.client.wait_for_ready(timeout=60)
    assert "undefined: x" in kernel.run("x").error
    kernel.close()


def test_bad_signatures_are_dropped_and_silent_peers_block_nobody(installed):
    kernel = Kernel()
    kernel.value("x := 1")
    with socket.create_connection((kernel.manager.ip, kernel.manager.shell_port)):
        for key in (b"", b"wrong"):
            Session(key=key).send(kernel.client.shell_channel.socket, "execute_request", {"code": "x = 2"})
        assert kernel.value("x") == "1"
        second = kernel.manager.client(session=Session(key=kernel.manager.session.key))
        second.start_channels()
        assert second.kernel_info(reply=True, timeout=30)["content"]["implementation"] == "chancery"
        second.stop_channels()
    kernel.close()


def install(chancery, prefix, *arguments, **options):
    command = [chancery, "kernel", "install", "--prefix", prefix, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_another_programs_kernel_is_not_replaced(chancery, tmp_path):
    spec = tmp_path / "share/jupyter/kernels/gophernotes/kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["other"]}))
    result = install(chancery, tmp_path, "--name", "gophernotes")
    assert result.returncode == 1 and "--force" in result.stderr
    assert json.loads(spec.read_text()) == {"argv": ["other"]}


def test_missing_compilers_are_named(chancery, tmp_path):
    assert "go.dev/dl" in install(chancery, tmp_path, env={**os.environ, "PATH": str(tmp_path)}).stderr
    (tmp_path / "go").symlink_to(shutil.which("go"))
    assert "install gcc" in install(chancery, tmp_path, env={**os.environ, "PATH": str(tmp_path)}).stderr
    assert not list(tmp_path.glob("share/jupyter/**/kernel.json"))
