"""A small client that runs cells and gathers what they show."""

import time
from dataclasses import dataclass, field

from jupyter_client.manager import start_new_kernel

TIMEOUT = 240


@dataclass
class Outcome:
    status: str = ""
    messages: list = field(default_factory=list)

    def of(self, kind):
        return [m["content"] for m in self.messages if m["msg_type"] == kind]

    def stream(self, name="stdout"):
        return "".join(c["text"] for c in self.of("stream") if c["name"] == name)

    @property
    def data(self):
        return next((c["data"] for c in self.of("execute_result")), {})

    @property
    def error(self):
        return "\n".join(line for c in self.of("error") for line in c["traceback"])


class Kernel:
    def __init__(self, **options):
        self.manager, self.client = start_new_kernel(kernel_name="chancery", **options)

    def close(self):
        self.client.stop_channels()
        if self.manager.has_kernel:
            self.manager.shutdown_kernel()

    def run(self, code, interrupt_on=None):
        """Interrupts once a message of the type interrupt_on has come."""
        return self.gather(self.client.execute(code), interrupt_on)

    def gather(self, request, interrupt_on=None):
        outcome = Outcome()
        while True:
            message = self.client.get_iopub_msg(timeout=TIMEOUT)
            if message["parent_header"].get("msg_id") != request:
                continue
            if message["content"].get("execution_state") == "idle":
                break
            outcome.messages.append(message)
            if message["msg_type"] == interrupt_on:
                interrupt_on = None
                time.sleep(0.05)
                self.manager.interrupt_kernel()
        while (reply := self.client.get_shell_msg(timeout=TIMEOUT))["parent_header"]["msg_id"] != request:
            pass
        outcome.status = reply["content"]["status"]
        return outcome

    def value(self, code):
        outcome = self.run(code)
        assert outcome.status == "ok", outcome.error + outcome.stream("stderr")
        return outcome.data.get("text/plain")
