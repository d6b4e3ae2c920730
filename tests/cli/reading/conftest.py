import argparse

import pytest

from mabwiser_bart.cli.table import add_file_arguments, read_table


@pytest.fixture
def read(tmp_path):
    def read(content, *flags, expected=(), earlier=None):
        parser = argparse.ArgumentParser()
        add_file_arguments(parser)
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table", parser.parse_args(flags), expected, earlier=earlier)

    return read
