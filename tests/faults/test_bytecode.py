"""Places where Python lets a signal's exception slip past the `finally` that is written around it.

From 3.12, a loop whose last step is a test may jump back from outside every `try`. The cure is a
function that holds the loop, inside the `try`.
"""

import dis
from types import CodeType

from tests.support.processes import PROJECT

CALL_PATH = ["_core/*.py", "_base/waiting.py", "_transport/*.py"]


def unguarded_jumps(code):
    entries = dis.Bytecode(code).exception_entries

    def is_guarded(offset):
        return any(entry.start <= offset < entry.end for entry in entries)

    instructions = list(dis.get_instructions(code))
    # A comprehension has a hidden `try` of its own, which only tidies its variables.
    whiles = {step.offset for step in instructions if step.opname != "FOR_ITER"}
    for step in instructions:
        jumps_back = step.opname == "JUMP_BACKWARD" and step.argval in whiles
        if jumps_back and is_guarded(step.argval) and not is_guarded(step.offset):
            # The end of an `except` clause jumps back too, and rightly from outside its `try`.
            before = [each.opname for each in instructions if each.offset < step.offset][-3:]
            if any(name.startswith("POP_JUMP") for name in before):
                yield code.co_name, step.positions.lineno
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from unguarded_jumps(inner)


def test_no_loop_in_a_call_jumps_from_outside_its_try():
    files = [file for pattern in CALL_PATH for file in (PROJECT / "libbinder").glob(pattern)]
    found = {file.name: [*unguarded_jumps(compile(file.read_text(), "", "exec"))] for file in files}
    assert "thread.py" in found
    assert {name: jumps for name, jumps in found.items() if jumps} == {}
