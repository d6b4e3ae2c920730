import argparse

import pytest

from mabwiser_bart.cli.flags import add_file_arguments
from mabwiser_bart.cli.options import file_options
from mabwiser_bart.tables.sources import read_table


@pytest.fixture
def read(tmp_path):
    def read(content, *flags, expected=(), earlier=None):
        parser = argparse.ArgumentParser()
        add_file_arguments(parser)
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(
            tmp_path / "table", file_options(parser.parse_args(flags)), expected, earlier=earlier
        )

    return read
