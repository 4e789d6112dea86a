"""After `python -m fleetwatch.precompile`, a run has nothing left to compile."""

import subprocess
import sys
from pathlib import Path

# In a process of its own, where no other test has loaded a kernel.
SCRIPT = """
import gc
from pathlib import Path
import fleetwatch
from benchmarks import wind_data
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
wind_data.write(Path("farm"), 5, 6)
roles = {"unit": "unit", "time": "time", "inputs": "power,ambient", "outputs": "temp_0*", "baseline": "3d"}
fleetwatch.run("farm", where="power > 20", **roles)
fleetwatch.run("farm", resample="20min", **roles)
assert loaded() == before, loaded() - before
"""


def test_other_fleets_need_no_further_kernel(tmp_path):
    script = f"import sys; sys.path.append({str(Path(__file__).parents[1])!r})" + SCRIPT
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
