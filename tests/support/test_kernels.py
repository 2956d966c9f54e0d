import pytest
from processes import run_python

INTERRUPT_AT_EACH_CALL = """
import itertools, signal, sys
from collections import namedtuple
import numpy as np
from msm_memory.support.kernels import kernel

Pair = namedtuple("Pair", "left right")
work = kernel(lambda rng: Pair(rng.random(2), rng.random(2)))
work(rng := np.random.default_rng(0))
for moment in itertools.count():
    calls = itertools.count()
    def interrupt(frame, event, _):
        if event == "call" and next(calls) == moment:
            signal.raise_signal(signal.SIGINT)
    try:
        sys.setprofile(interrupt)
        work(rng)
    except KeyboardInterrupt:
        continue
    finally:
        sys.setprofile(None)
    assert next(calls) == moment > 3, "an interrupt was lost"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    break
"""


@pytest.mark.slow
def test_ctrl_c_at_any_moment_of_a_kernel_call_raises_keyboard_interrupt():
    with run_python("-c", INTERRUPT_AT_EACH_CALL) as process:
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
