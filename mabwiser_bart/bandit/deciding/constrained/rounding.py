"""Dependent rounding: an arm for each row, with just its chance, and each total within 1 of its mean.

The chances are a flow from the rows through the arms, and on along a chain that gathers the arms from the
dearest down. Pushing flow round a cycle of fractions, either way and with no drift, makes one of them whole
(Gandhi, Khuller, Parthasarathy and Srinivasan). So each arm's count is rounded up or down, as is the count of
all arms above any cost, and the total cost passes its mean by less than the dearest arm's extra cost.
"""

from typing import NamedTuple

import numpy as np

from ....bart.jit import inlined, kernel

_ROOT = -1


class _Flow(NamedTuple):
    tails: np.ndarray  # (edge,) nodes
    heads: np.ndarray
    values: np.ndarray  # between 0 and 1


def rounded(chances: np.ndarray, costs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(row,) arms. Neighbouring rows offset each other, so the caller shuffles them."""
    n_rows, n_arms = chances.shape
    rows, arms = np.nonzero((chances > 0) & (chances < 1))
    values, dearest = chances[rows, arms], np.argsort(-costs, kind="stable")
    loads, links = np.bincount(arms, values, n_arms)[dearest], n_arms + np.arange(n_arms)
    flow = _Flow(
        np.concatenate([2 * n_arms + rows, dearest, links[:-1]]),
        np.concatenate([arms, links, links[1:]]),
        np.concatenate([values, loads % 1, loads.cumsum()[:-1] % 1]),
    )
    _cancel_cycles(flow, rng.random(len(flow.values)), np.full(2 * n_arms + n_rows, _ROOT))
    whole = chances.copy()
    whole[rows, arms] = flow.values[: len(rows)]
    return whole.argmax(axis=1)


@inlined
def _across(flow: _Flow, edge: int, node: int) -> int:
    return flow.tails[edge] + flow.heads[edge] - node


@inlined
def _make_root(flow: _Flow, edge_up: np.ndarray, node: int) -> None:
    below = _ROOT
    while True:
        edge, edge_up[node] = edge_up[node], below
        if edge == _ROOT:
            return
        node, below = _across(flow, edge, node), edge


@kernel
def _cancel_cycles(flow: _Flow, uniforms: np.ndarray, edge_up: np.ndarray) -> None:
    """The fractions so far form a forest. Each new edge joins two trees, or closes a cycle that is cancelled.

    A flow that balances at every node has no leaves, so in the end only rounding errors are left in it.
    """
    values = flow.values
    for new in range(len(values)):
        tail, head = flow.tails[new], flow.heads[new]
        _make_root(flow, edge_up, tail)
        node, forward, back = head, 1 - values[new], values[new]
        while edge_up[node] != _ROOT:
            edge = edge_up[node]
            room = 1 - values[edge] if flow.tails[edge] == node else values[edge]
            spare = values[edge] if flow.tails[edge] == node else 1 - values[edge]
            node, forward, back = _across(flow, edge, node), min(forward, room), min(back, spare)
        if node == tail:
            push = forward if uniforms[new] * (forward + back) < back else -back
            values[new] += push
            node = head
            while node != tail:
                edge = edge_up[node]
                values[edge] += push if flow.tails[edge] == node else -push
                if not 0 < values[edge] < 1:
                    edge_up[node] = _ROOT
                node = _across(flow, edge, node)
        if 0 < values[new] < 1:
            edge_up[tail] = new
