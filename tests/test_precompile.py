"""After `python -m fleetwatch.precompile`, a run has nothing left to compile."""

import subprocess
import sys

# In a process of its own, where no other test has loaded a kernel.
SCRIPT = """
import gc
import fleetwatch
from fleetwatch import precompile
from numba.core.dispatcher import Dispatcher

def loaded():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    own = [kernel for kernel in kernels if kernel.py_func.__module__.startswith("fleetwatch")]
    return {(kernel.py_func.__name__, types) for kernel in own for types in kernel.signatures}

precompile.main()
before = loaded()
assert len(before) > 50
fleetwatch.demo("demo")
for fleet, order in (("aircraft", "unit"), ("turbines", "time")):
    truth = fleetwatch.simulate(fleet, fleet + ".parquet", units=8, rows=300, order=order)
    fleetwatch.run(fleet + ".parquet", **truth["options"])
assert loaded() == before, loaded() - before
"""


def test_other_fleets_need_no_further_kernel(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
