"""Jupyter's own test suite for kernels."""

import jupyter_kernel_test
import pytest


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
