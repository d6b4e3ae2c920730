"""One chain of bartz or stochtree, as a function from rows to their (draw, row) predictions."""

from functools import partial

import numpy as np

TREES, DRAWS = 100, 500


def fit_bartz(x, y, seed, sparse):
    import bartz
    import jax

    sizes = {"num_trees": TREES, "n_burn": 500, "n_save": DRAWS, "num_chains": None}
    prior = bartz.SparseConfig(enabled=sparse)
    model = bartz.Bart(x.T.astype("f4"), y.astype("f4"), sparse=prior, printevery=None, seed=seed, **sizes)
    jax.block_until_ready(model)
    return lambda rows: np.asarray(model.predict(rows.T.astype("f4"), kind="mean_samples"))


def fit_stochtree(x, y, seed, n_from_root, n_burn):
    import stochtree

    model = stochtree.BARTModel()
    model.sample(
        x,
        y,
        num_gfr=n_from_root,
        num_burnin=n_burn,
        num_mcmc=DRAWS,
        general_params={"num_threads": 1, "random_seed": seed},
        mean_forest_params={"num_trees": TREES, "sample_sigma2_leaf": False},
    )
    return lambda rows: model.predict(rows, terms="y_hat").T


PEERS = {
    "bartz": partial(fit_bartz, sparse=False),
    "bartz-sparse": partial(fit_bartz, sparse=True),
    "stochtree": partial(fit_stochtree, n_from_root=0, n_burn=500),
    "stochtree-from-root": partial(fit_stochtree, n_from_root=10, n_burn=0),
}
