"""Small files to read."""

import io

import openpyxl


def column(*values, separator=",", name="x"):
    return "".join(f"k{separator}{value}\n" for value in (name, *values))


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()
