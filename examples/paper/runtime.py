"""What a run costs: CPU seconds, and wall-clock time by round."""

from protocol import PAPER, formatted, grid, groups, main

SHOWN = ["friedman", "linear", "adult", "magic", "shuttle", "covertype", "mnist"]


def report(result):
    [(_, result)] = groups(result, paper=PAPER)
    seconds = result.runs.pivot_table("cpu_seconds", index="problem", columns="policy", sort=False)
    table = seconds.loc[[problem for problem in SHOWN if problem in seconds.index]]
    table.loc[f"median of {len(seconds)}"] = seconds.median()
    return {"seconds": formatted(table, ".1f"), "curves-time": grid(result, result.plot_time)}


if __name__ == "__main__":
    main(report, __doc__)
