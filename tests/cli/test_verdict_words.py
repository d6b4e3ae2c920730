import copy
from dataclasses import replace

import pytest

from benchmarks import verdicts
from mabwiser_bart.ope import evaluate
from mabwiser_bart.ope.intervals import Gain
from mabwiser_bart.ope.judging import SEGMENTS, reach_verdict
from mabwiser_bart.ope.words import Terms, VerdictWords
from mabwiser_bart.reports.evaluation_report import EvaluationReport
from mabwiser_bart.reports.findings import Findings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def judged():
    log = verdicts.experiment("a segment", 0, 8000)[0]
    evaluation = evaluate(log, ["fitted:linucb"], n_bootstrap=100)
    return reach_verdict(evaluation, log), evaluation


def words(judged, **changes):
    return VerdictWords(replace(judged[0], **changes), judged[1], judged[1]._judgement.log, Terms(), [])


def findings(judged, **changes):
    evaluation = copy.copy(judged[1])
    evaluation._judgement = words(judged, **changes)
    return Findings(evaluation)


@pytest.mark.parametrize(
    ("gain", "said"),
    [
        (Gain(0.0497, -0.6, 0.7), "0.05 per row (95% interval -0.6 to 0.7)"),
        (Gain(0.22, 0.0031, 0.45), "0.22 per row (95% interval 0.0031 to 0.45)"),
        (Gain(0.0, -0.0004, 0.45), "0.00 per row (95% interval -0.0004 to 0.45)"),
    ],
)
def test_only_zero_is_rounded_to_zero(judged, gain, said):
    assert said in words(judged, gain=gain).answer()[0]


def test_the_segments_rival_and_the_source_of_their_figure_are_explained(judged, capsys):
    evaluation = copy.copy(judged[1])
    evaluation._judgement = words(judged, policy=SEGMENTS, best_arm="always:push")
    evaluation.verdict = "\n".join(evaluation._judgement.answer())
    EvaluationReport(evaluation).print([])
    out = capsys.readouterr().out
    assert "no row in the tables" in out.splitlines()[0] and "'push' beats 'mail'" in out
    assert "On the first half the best single arm was 'mail', not 'push'." in out
    assert "first half" not in findings(judged, best_arm="always:mail").about_halves()


def test_the_answers_interval_is_called_wider_only_beside_its_own_row(judged):
    verdict, evaluation = judged
    low, high = evaluation.gaps("best-arm").loc[verdict.policy, ["dr_low", "dr_high"]]
    assert verdict.gain.low <= low < high <= verdict.gain.high
    assert "for fitted:linucb is at least as wide" in findings(judged).about_hindsight()
    assert "no row" not in words(judged).answer()[0]
    assert not any("wide" in findings(judged, policy=policy).about_hindsight() for policy in (SEGMENTS, None))
