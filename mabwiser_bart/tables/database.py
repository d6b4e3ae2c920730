"""Reading the result of a query. No message holds the database's URL, which may hold a password."""

import re
from pathlib import Path

import sqlalchemy as sa

from ..errors import InputError, require
from .records import Columns, flat_columns, from_bytes, named_frame
from .table import Sheet, check_cells

_ROWS_AT_ONCE = 10_000


def is_database(source: object) -> bool:
    return isinstance(source, sa.URL) or (isinstance(source, str) and bool(re.match(r"[\w+]{2,}://", source)))


def read_query(address: str | sa.URL, query: str) -> Sheet:
    """It is never committed."""
    url, rows = _url(address), list[sa.Row]()
    try:
        with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
            # Without parameters, a % or a colon in the query means nothing to the driver.
            connection.execution_options(no_parameters=True, stream_results=True)
            result = connection.exec_driver_sql(query)
            names = list(result.keys())
            for some in result.partitions(_ROWS_AT_ONCE):
                rows += some
                check_cells(len(rows) * len(names))
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        raise InputError(f"install SQLAlchemy's driver for {url.drivername} ({error})") from None
    except sa.exc.SQLAlchemyError as error:
        said = " ".join(str(getattr(error, "orig", error)).split())
        raise InputError(said.replace(url.password, "***") if url.password else said) from None
    numbers, columns = range(1, len(rows) + 1), Columns()
    for name, values in zip(names, zip(*rows, strict=True), strict=False):
        cells = [from_bytes(bytes(cell)) if isinstance(cell, bytes | memoryview) else cell for cell in values]
        if any(isinstance(cell, dict | list) for cell in cells):
            columns += flat_columns(zip(numbers, ({name: cell} for cell in cells), strict=True))[0]
        else:
            columns.append((name, cells))
    return Sheet(named_frame(columns, numbers))


def _url(address: str | sa.URL) -> sa.URL:
    # The rest of such a password would be taken for the host, which a driver's error names.
    if isinstance(address, str) and re.search(r"://[^:/]*:.*@.*@|\?.*password=[^&]*@", address):
        raise InputError("write an @ in the URL's password as %40")
    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("its URL must be like postgresql://user@host:5432/database") from None
    if url.drivername in ("postgres", "postgresql"):
        require("psycopg", "postgres")
        return url.set(drivername="postgresql+psycopg")
    if url.drivername == "sqlite" and url.database and not url.query:
        # Otherwise SQLite would create a file whose name was mistyped.
        return url.set(database=Path(url.database).resolve().as_uri(), query={"mode": "ro", "uri": "true"})
    return url
