import pytest


@pytest.fixture
def undrawn(monkeypatch):
    """For a test that reads only a page's words and tables: turning plots into pixels takes seconds."""
    monkeypatch.setattr("mabwiser_bart.reports.report._image", lambda figure: "")
