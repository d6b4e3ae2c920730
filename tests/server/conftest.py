import pytest

from tests.problems import tuned_with_few_trees


@pytest.fixture(scope="package", autouse=True)
def few_trees():
    with tuned_with_few_trees():
        yield
