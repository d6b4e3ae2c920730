"""Coverage against interval length, and expected calibration error, on the synthetic problems."""

from functools import partial

from protocol import SYNTHETIC, grid, groups, main


def report(result):
    [(_, result)] = groups(result, synthetic=SYNTHETIC)
    probed = result.diagnostics().dropna(subset="coverage")
    last = probed[probed["round"] == probed["round"].max()]
    means = last.groupby(["problem", "policy"])[["coverage", "interval_length"]].mean()
    table = means.apply(lambda row: f"{row.coverage:.3f} ({row.interval_length:.2f})", axis=1).unstack()
    table = table.loc[last["problem"].unique(), last["policy"].unique()]
    for label, measure in (("mean coverage", "coverage"), ("mean calibration error", "calibration_error")):
        by_problem = last.pivot_table(measure, index="problem", columns="policy")
        table.loc[label] = by_problem.mean().map("{:.3f}".format)
    coverage = last.pivot_table("coverage", index="problem", columns="policy")
    held = [
        f"{coverage[policy].mean():.0%} with {name} ({coverage[policy].min():.0%} on the worst problem)"
        for policy, name in (("bfts", "`BARTForest.paper()`"), ("bfts-tuned", "`tuned()`"))
        if policy in coverage
    ]
    return {
        "coverage-verdict": f"On the synthetic problems, 95% intervals cover {', and '.join(held)}.",
        "coverage": table,
        "coverage-frontiers": grid(result, result.plot_coverage),
        "calibration": grid(result, partial(result.plot_diagnostic, "calibration_error")),
    }


if __name__ == "__main__":
    main(report, __doc__)
