"""The paper's case study: what would each policy have earned in the Drink Less trial?

python examples/paper/drinkless.py [--data FILE] [--out out/drinkless] [--policies A,B] [--quick]

Each replay is stored under --out as it ends, so a second run goes on where the first one stopped.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mabwiser_bart import ope
from mabwiser_bart.baselines import POLICY_NAMES, make_policy, pilot_grid

CONTEXT = ["ID", "age", "gender", "employment_type", "AUDIT_score", "days_since_download"]
PILOT_SEED, STUDY_SEED = 0, 1
QUICK_FOREST = {"n_trees": 10, "n_chains": 1, "n_burn": 10, "n_draws": 20}


def piloted(name, log, quick, **running):
    """The policy, with the settings that did best in a replay on the pilot's seed."""
    if quick:
        return partial(make_policy, name, log.arms, **(QUICK_FOREST if name.startswith("bfts") else {}))
    grid = pilot_grid(name, binary_rewards=True)
    if len(grid) == 1:
        return name
    candidates = {str(settings): partial(make_policy, name, log.arms, **settings) for settings in grid}
    pilot = ope.evaluate(log, candidates, n_bootstrap=0, seed=PILOT_SEED, **running)
    best = pilot.summary.loc[list(candidates), "snips"].idxmax()
    print(f"{name}: {best}")
    return candidates[best]


def paper_figures(result):
    """What the paper reports of BFTS."""
    curves = result.curves["snips"].unstack("policy")
    gain = curves["bfts"] / curves["logged"] - 1
    gains = {f"gain at {rows:,} rows": f"{gain[rows]:+.1%}" for rows in (1_000, 10_000) if rows in gain}
    leading = result.importances["bfts"].sort_values(ascending=False)
    return pd.concat([pd.Series(gains), result.overlap.loc["bfts"].round(3), leading.round(3)])


def draw(result, folder, prefix):
    def save(name, n_rows, n_columns, size, plots):
        figure = Figure(figsize=size, layout="constrained")
        for plot, ax in zip(plots, figure.subplots(n_rows, n_columns).flat, strict=True):
            plot(result, ax=ax)
        figure.savefig(folder / f"{prefix}_{name}.png", dpi=80)

    save("curves", 2, 1, (10, 8), [partial(ope.plot_curves, estimator=name) for name in ("snips", "dr")])
    measures = ["snips", "dr", "snips_area", "dr_area"]
    save("gaps", 2, 2, (10, 8), [partial(ope.plot_gaps, measure=name, reference="bfts") for name in measures])
    save("weights", 1, 2, (10, 3.2), [partial(ope.plot_weights, policy="bfts"), ope.plot_importances])


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="the trial's .rds or CSV (default: the data folder, or a download)")
    parser.add_argument("--out", type=Path, default=Path("out/drinkless"))
    parser.add_argument("--policies", default=",".join(POLICY_NAMES), help="bfts is always among them")
    parser.add_argument("--replicates", type=int, default=30, help="resampled logs, as in the paper")
    parser.add_argument("--replays", type=int, default=4, help="replays of the log as it is")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="40 participants, small forests, no pilot")
    args = parser.parse_args(argv)

    trial = ope.load_drinkless(args.data)
    if args.quick:
        trial, args.replicates, args.replays = trial.head(40 * 30), 2, 1
    log = ope.Log.from_frame(trial, "subversion", "primary_outcome", "prob_B", CONTEXT, cluster="ID")
    running = {"n_jobs": args.jobs, "store": args.out / "replays", "progress": True}
    names = dict.fromkeys(["bfts", *args.policies.split(",")])
    policies = {name: piloted(name, log, args.quick, **running) for name in names}
    evaluate = partial(ope.evaluate, log, policies, seed=STUDY_SEED, **running)
    results = {
        "leak_free": evaluate(n_replays=args.replays),
        "paper_way": evaluate(resample="log", n_bootstrap=args.replicates),
    }

    print(pd.DataFrame({way: paper_figures(result) for way, result in results.items()}).to_string())
    for way, result in results.items():
        gaps = result.gaps("always:Y")[["snips", "snips_low", "snips_high"]].add_prefix("gap_to_Y_")
        table = result.summary.join(gaps).join(result.overlap)
        table.to_csv(args.out / f"{way}.csv")
        shown = ["snips", "snips_low", "snips_high", "dr", "snips_area", *gaps]
        print(f"\n{way}\n{table[shown].round(4).to_string()}")
        draw(result, args.out, way)


if __name__ == "__main__":
    main()
