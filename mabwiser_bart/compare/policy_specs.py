"""The ways to name a policy in a comparison, brought to one form."""

import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import joblib
from mabwiser.mab import MAB as StockMAB

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.baselines import MABWiserPolicy, make_policy
from mabwiser_bart.baselines.arm_features import StudyFeatures, can_use_features
from mabwiser_bart.baselines.interface import Policy
from mabwiser_bart.errors import InputError
from mabwiser_bart.mab import bandit_of

GivenPolicy: TypeAlias = str | BARTForest | StockMAB | Callable[[list[Any], int], Policy]

_THOMPSON = LearningPolicy.ThompsonSampling()


@dataclass(frozen=True)
class PolicySpec:
    build: Callable[[list[Any], int], Any]  # from the arms and a seed
    settings: str | None  # what its runs are stored under; None for a user's function, which has no such text
    baseline: str | None = None  # the name to pilot it by
    takes_features: bool = False
    needs_features: bool = False  # it copies a bandit that has some
    has_features: bool = False

    def with_features(self, features: StudyFeatures) -> "PolicySpec":
        if not self.takes_features:
            return self
        settings = f"{self.settings} with arm features {features.digest}"
        return replace(
            self, build=partial(_with_features, self.build, features), settings=settings, has_features=True
        )

    def identity(self, arms: list[Any]) -> str:
        """Changes when the policy's settings do."""
        if self.settings is not None:
            return self.settings
        try:
            return joblib.hash(self.build(arms, 0))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(f"runs can be stored only for a policy that can be pickled: {error}") from error


def policy_specs(policies: str | Iterable[str] | Mapping[str, GivenPolicy]) -> dict[str, PolicySpec]:
    if not isinstance(policies, Mapping):
        names = [policies] if isinstance(policies, str) else list(policies)
        if not all(isinstance(name, str) for name in names):
            raise TypeError("policies must be a list of names, or a dict from a label to a policy")
        policies = dict(zip(names, names, strict=True))
    if not policies:
        raise InputError("policies is empty")
    return {str(label): _spec(policy) for label, policy in policies.items()}


def baseline_spec(name: str, settings: dict[str, Any]) -> PolicySpec:
    listed = ", ".join(f"{key}={value!r}" for key, value in sorted(settings.items()))
    return PolicySpec(partial(make_policy, name, **settings), f"{name}({listed})", name)


def _spec(policy: GivenPolicy) -> PolicySpec:
    if isinstance(policy, str):
        template = make_policy(policy, [0, 1])  # a missing extra fails here, before any run
        return _spec(template) if isinstance(template, StockMAB) else baseline_spec(policy, {})
    if isinstance(policy, BARTForest):
        return PolicySpec(
            partial(_from_template, _THOMPSON, policy), repr(policy), takes_features=can_use_features(policy)
        )
    if isinstance(policy, StockMAB):
        learning, neighborhood = policy.learning_policy, policy.neighborhood_policy
        if isinstance(neighborhood, BARTForest) and repr(learning) == repr(_THOMPSON):
            spec = _spec(neighborhood)
        else:
            build = partial(_from_template, learning, neighborhood)
            spec = PolicySpec(
                build, f"{learning!r}, {neighborhood!r}", takes_features=can_use_features(policy)
            )
        has_features = spec.takes_features and bandit_of(policy, "compare").learner.arm_features is not None
        return replace(spec, needs_features=has_features)
    if callable(policy):
        return PolicySpec(policy, None)
    raise TypeError(f"a policy is a name, a BARTForest, a MAB or a function of (arms, seed), not {policy!r}")


def _with_features(
    build: Callable[[list[Any], int], MAB], features: StudyFeatures, arms: list[Any], seed: int
) -> MAB:
    return features.given_to(build(arms, seed))


def _from_template(learning: Any, neighborhood: Any, arms: list[Any], seed: int) -> Any:
    kind = MAB if isinstance(neighborhood, BARTForest) else MABWiserPolicy
    return kind(list(arms), seed=seed, learning_policy=learning, neighborhood_policy=neighborhood)
