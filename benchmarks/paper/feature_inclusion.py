"""The feature-inclusion frontier of BFTS: the share of an arm's splits on its most used features."""

from protocol import formatted, grid, groups, main

PROBLEMS = ["linear", "friedman", "friedman-sparse", "friedman-sparse-disjoint"]


def report(result):
    [(_, result)] = groups(result.select(policies="bfts"), shown=PROBLEMS)
    shares = result.inclusion().pivot_table("share", index="problem", columns="features", sort=False)
    table = shares[[1, 2, 3, 4, 5, 10]].rename(columns="top {}".format)
    return {
        "inclusion": formatted(table, ".2f"),
        "inclusion-frontiers": grid(result, result.plot_inclusion, 2),
    }


if __name__ == "__main__":
    main(report, __doc__)
