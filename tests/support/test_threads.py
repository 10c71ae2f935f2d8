import subprocess
import sys

import pytest

PROGRAM = """
from threadpoolctl import threadpool_info
from irs_wpcn.{} as limit

with limit({}):
    import scipy.linalg  # as the compiled solver does on first use

    print({{library["num_threads"] for library in threadpool_info()}})
"""


@pytest.mark.parametrize(
    "limit", [("support.threads import one_thread", ""), ("support.torch_settings import torch_threads", 1)]
)
def test_one_thread_also_holds_a_blas_that_is_first_needed_inside_it(monkeypatch, limit):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert subprocess.check_output([sys.executable, "-c", PROGRAM.format(*limit)], text=True).strip() == "{1}"
