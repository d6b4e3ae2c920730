"""A `MAB` with one of MABWiser's own policies."""

from typing import Any, NoReturn

from mabwiser.mab import MAB

from ..bandit.inputs import GivenRows


class StockImplementation:
    """Has the calls of `ForestImplementation`, and leaves them to MABWiser."""

    remove_arm = staticmethod(MAB.remove_arm)
    warm_start = staticmethod(MAB.warm_start)
    predict_expectations = staticmethod(MAB.predict_expectations)
    learning_policy = staticmethod(MAB.learning_policy.fget)
    neighborhood_policy = staticmethod(MAB.neighborhood_policy.fget)
    cold_arms = staticmethod(MAB.cold_arms.fget)

    @staticmethod
    def bandit_for(feature: str) -> NoReturn:
        raise TypeError(
            f"{feature} needs a MAB with neighborhood_policy=BARTForest.tuned(), or another BARTForest"
        )

    def rows_until_refresh(self) -> NoReturn:
        raise AttributeError("rows_until_refresh needs neighborhood_policy=BARTForest()")

    def holdout_salt(self) -> NoReturn:
        raise AttributeError("holdout_salt needs neighborhood_policy=BARTForest()")

    @classmethod
    def refuse(cls, **arguments: Any) -> None:
        for name, value in arguments.items():
            if value is not None:
                cls.bandit_for(name)

    def fit(self, mab: MAB, rows: GivenRows) -> None:
        self.refuse(weights=rows.weights, ids=rows.ids)
        MAB.fit(mab, rows.decisions, rows.rewards, rows.contexts)
        _note_names(mab, rows.contexts)

    def partial_fit(self, mab: MAB, rows: GivenRows) -> None:
        self.refuse(weights=rows.weights, ids=rows.ids)
        is_first = not mab._is_initial_fit
        MAB.partial_fit(mab, rows.decisions, rows.rewards, rows.contexts)
        if is_first:
            _note_names(mab, rows.contexts)

    def add_arm(self, mab: MAB, arm: Any, binarizer: Any, features: Any) -> None:
        self.refuse(features=features)
        MAB.add_arm(mab, arm, binarizer)

    def predict(self, mab: MAB, contexts: Any, allowed_arms: Any, keys: Any, constraints: Any) -> Any:
        self.refuse(allowed_arms=allowed_arms, keys=keys, constraints=constraints)
        return MAB.predict(mab, contexts)

    def pickled(self, mab: MAB) -> dict[str, Any]:
        return vars(mab)

    def describe(self, call: str) -> str:
        return call


def _note_names(mab: MAB, contexts: Any) -> None:
    """MABWiser drops the columns' names, and `evaluate` needs them to order a log's columns."""
    names = list(getattr(contexts, "columns", ()))
    mab._context_names = names if names != list(range(len(names))) else None
