import compileall
import faulthandler
import os
import sys
from pathlib import Path

# Tests run side by side, so each keeps to one core. This must come before NumPy is imported.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Where Python is told to write no bytecode, each process that a test starts would compile it all.
for folder in ("src", "federates"):
    compileall.compile_dir(Path(__file__).parent.parent / folder, quiet=2)


def pytest_sessionstart():
    if sys.platform == "win32":  # it would print each exception that OpenDSS handles as fatal
        faulthandler.disable()
