"""Jupyter's own test suite for kernels."""

import jupyter_kernel_test
import pytest
from driver import TIMEOUT, Kernel


@pytest.mark.usefixtures("installed")
class TestProtocol(jupyter_kernel_test.KernelTests):
    kernel_name = "chancery"
    language_name = "go"
    file_extension = ".go"
    code_hello_world = 'import "fmt"\nfmt.Println("hello, world")'
    code_stderr = 'import "os"\n_, _ = os.Stderr.WriteString("oops")'
    completion_samples = ({"text": "appe", "matches": {"append"}},)
    complete_code_samples = ("1", "x := 1", "func f() {\n}", 'import "fmt"')
    incomplete_code_samples = ("func f() {", "x := `raw", "1 +", "f(1,")
    invalid_code_samples = ("x := := 1", "import = 7q")
    code_generate_error = 'panic("oops")'
    code_execute_result = (
        {"code": "1 + 2 + 3", "result": "6"},
        {"code": "[]int{1, 2}", "result": "[1 2]"},
    )
    code_display_data = (
        {"code": 'Display(display.HTML("<b>bold</b>"))', "mime": "text/html"},
        {"code": 'Display(display.Math("x^2"))', "mime": "text/latex"},
    )
    code_inspect_sample = "append"
    code_history_pattern = "1 ? 2*"
    supported_history_operations = ("tail", "range", "search")


@pytest.fixture(scope="module")
def kernel(installed):
    kernel = Kernel()
    yield kernel
    kernel.close()


def send(kernel, kind, content):
    message = kernel.client.session.msg(kind, content)
    kernel.client.shell_channel.send(message)
    return message["header"]["msg_id"]


def test_user_expressions(kernel):
    reply = kernel.client.execute("n := 2", user_expressions={"good": "n * 21", "bad": "missing"}, reply=True)["content"]["user_expressions"]
    assert reply["good"] == {"status": "ok", "data": {"text/plain": "42"}, "metadata": {}}
    assert reply["bad"]["status"] == "error" and "missing" in reply["bad"]["evalue"]


def test_an_aborted_reply_has_its_count(kernel):
    requests = [kernel.client.execute(code) for code in ("missing", "1")]
    failed, aborted = [kernel.client.get_shell_msg(timeout=TIMEOUT)["content"] for _ in requests]
    assert aborted == {"status": "aborted", "execution_count": failed["execution_count"]}


@pytest.mark.parametrize("kind", ["execute_request", "complete_request"])
def test_a_malformed_request_gets_an_error(kernel, kind):
    assert kernel.gather(send(kernel, kind, {"code": 5})).status == "error"


def test_an_unknown_comm_is_closed(kernel):
    send(kernel, "comm_open", {"comm_id": "c1", "target_name": "widgets", "data": {}})
    while (message := kernel.client.get_iopub_msg(timeout=TIMEOUT))["msg_type"] != "comm_close":
        pass
    assert message["content"]["comm_id"] == "c1"
