"""Cumulative regret by round, on every problem."""

from protocol import DEPLOYMENTS, SYNTHETIC, TABLES, grid, groups, main


def curves(result):
    def plot(problem, ax):
        # A policy that never learns would press all the others against the axis.
        finals = result.select(problem).summary()["regret"]
        result.plot_regret(problem, ax).set_ylim(0, min(1.15 * finals.max(), 2 * finals.median()))
        return ax

    return grid(result, plot)


def report(result):
    parts = groups(result, synthetic=SYNTHETIC, tables=TABLES, deployments=DEPLOYMENTS)
    return {f"curves-{name}": curves(part) for name, part in parts}


if __name__ == "__main__":
    main(report, __doc__)
