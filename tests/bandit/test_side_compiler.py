import json
import os
import subprocess
import sys

import pytest
from joblib import cpu_count

FIRST_DECISION = """
import json
from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.bart.jit import _NOTICE
mab = MAB(["a", "b"], LearningPolicy.ThompsonSampling(), BARTForest.tuned(n_chains=1, n_burn=2))
mab.fit(["a", "b"] * 10, [1, 0] * 10, [[age, "phone"] for age in range(20)])
mab.decide([[34, "phone"]])
print(json.dumps([kernel.__name__ for kernel in _NOTICE.kernels if kernel.stats.cache_misses]))
"""


@pytest.mark.skipif(cpu_count() < 2, reason="one core compiles alone")
def test_a_first_decision_compiles_nothing_after_the_sweep(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", FIRST_DECISION], env=environment, capture_output=True, text=True, check=True
    )
    assert set(json.loads(done.stdout)) == {"_bin_blocks", "fill_terms", "run_sweeps"}
    assert done.stderr.count("compiling") == 1
