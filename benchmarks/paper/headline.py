"""The figure in the README: both forests, the best baseline and LinUCB on one real table."""

from matplotlib.figure import Figure
from protocol import PAPER, groups, main
from tuned import against_best

from mabwiser_bart.display.palette import policy_colours, styled_axes

PROBLEM = "eeg-eye-state"  # real, and no setting was chosen on it
LABELS = {"bfts-tuned": "BARTForest.tuned()", "bfts": "BARTForest.paper()"}
LABEL_GAP = 0.06  # of the axes' height


def figure_of(curves, rival):
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    figure.set_label("Regret by round of both forests, the best baseline and LinUCB")
    ax = styled_axes(figure.subplots())
    last = curves[curves["round"] == curves["round"].max()]
    finals = last.groupby("policy")["regret"].mean().sort_values()
    labels, height = LABELS | {rival: f"{rival} (best baseline)"}, 0
    for policy, colour in policy_colours(finals.index).items():
        regret = curves[curves["policy"] == policy].groupby("round")["regret"]
        mean, error, is_ours = regret.mean(), regret.sem(), policy == "bfts-tuned"
        ax.plot(mean, color=colour, linewidth=4.5 if is_ours else 2.5)
        ax.fill_between(mean.index, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
        height = max(finals[policy], height + LABEL_GAP * finals.max())
        style = {"color": colour, "size": 15, "va": "center", "weight": "bold" if is_ours else "normal"}
        ax.text(1.015 * mean.index[-1], height, labels.get(policy, policy), **style)
    ax.set(xlim=(0, last["round"].iloc[0]), ylim=(0, None))
    ax.set_title(
        f"Reward lost while learning {last['problem'].iloc[0]}: lower is better", size=16, loc="left"
    )
    ax.set_xlabel("Decisions", size=14)
    ax.set_ylabel("Regret (mean ± standard error)", size=14)
    ax.tick_params(labelsize=13)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    return figure


def report(result):
    [(_, result)] = groups(result, paper=PAPER)
    problem = PROBLEM if PROBLEM in set(result.runs["problem"]) else result.runs["problem"].iloc[0]
    curves = result.select(problem).curves()
    if "bfts-tuned" not in set(curves["policy"]):
        return {"regret": None}
    figures = against_best("bfts-tuned", result.runs)
    rival = figures.loc[problem, "rival"]
    curves = curves[curves["policy"].isin([*LABELS, rival, "linucb"])]
    curves = curves[
        curves.groupby("replication")["policy"].transform("nunique") == curves["policy"].nunique()
    ]
    return {"regret": figure_of(curves, rival)}


if __name__ == "__main__":
    main(report, __doc__)
