"""What a run costs: CPU seconds, and wall-clock time by round.

The stored runs come from several machines, so this plays each policy once more, at its default settings.
"""

from protocol import BASELINES, FORESTS, PAPER, SEED, benchmark, formatted, grid, groups, main

from mabwiser_bart.compare import compare

TIMED = ["friedman", "linear", "adult", "magic", "shuttle", "covertype", "mnist"]


def timed(args):
    if args.quick:
        return benchmark(args)
    return compare(TIMED, [*FORESTS, *BASELINES], reps=1, seed=SEED, pilot=False, progress=True)


def report(result):
    [(_, result)] = groups(result, paper=PAPER)
    seconds = result.runs.pivot_table("cpu_seconds", index="problem", columns="policy", sort=False)
    seconds.loc[f"median of {len(seconds)}"] = seconds.median()
    return {"seconds": formatted(seconds, ".1f"), "curves-time": grid(result, result.plot_time)}


if __name__ == "__main__":
    main(report, __doc__, timed)
