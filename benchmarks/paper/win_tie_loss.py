"""Problems won, tied and lost by each policy against each other."""

from protocol import SYNTHETIC, TABLES, groups, main, without_tuned


def matrix(result):
    counts = result.win_tie_loss().set_index(["policy", "rival"])
    policies = result.runs["policy"].unique()
    table = counts.astype(str).agg("-".join, axis=1).unstack().loc[policies, policies]
    if not counts["wins"].any():
        return f"All {counts['ties'].sum() // 2} comparisons are ties: there are too few replications."
    return table.assign(total=counts.groupby("policy").sum().astype(str).agg("-".join, axis=1))


def report(result):
    parts = groups(without_tuned(result), synthetic=SYNTHETIC, tables=TABLES)
    return {f"wins-{name}": matrix(part) for name, part in parts}


if __name__ == "__main__":
    main(report, __doc__)
