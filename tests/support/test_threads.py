import subprocess
import sys

PROGRAM = """
from threadpoolctl import threadpool_info
from irs_wpcn.support.threads import one_thread

with one_thread():
    import scipy.linalg  # as the compiled solver does on first use

    print({library["num_threads"] for library in threadpool_info()})
"""


def test_one_thread_also_holds_a_blas_that_is_first_needed_inside_it(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).strip() == "{1}"
