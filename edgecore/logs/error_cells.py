"""Cells whose formula is an error, such as `=#N/A`, but whose stored result is a number.

Programs that write workbooks without computing them store a 0 for each formula. The reader of
workbooks shows only the stored result, so that is taken out of the file beforehand.
"""

import io
import re
import zipfile

_ERROR = rb"\s*=?\s*(?:#[A-Z/0_]+[!?]?|NA\(\s*\))\s*"
_HINT = re.compile(rb"#[A-Z]|NA\(")
_XLSX_ERROR = re.compile(rb"<(?:\w+:)?f(\s[^<>]*)?(?<!/)>" + _ERROR + rb"</")
_XLSX_RESULT = re.compile(
    rb"(?P<formula><(?:\w+:)?f(?P<attributes>\s[^<>]*?)?(?:/>|>[^<>]*</(?:\w+:)?f>))"
    rb"\s*<(?:\w+:)?v>[^<>]*</(?:\w+:)?v>"
)
_SHARED_INDEX = re.compile(rb"\bsi=.(\d+)")
_ODS_CELL = re.compile(rb"<table:table-cell\s[^<>]*>")
_ODS_ERROR = re.compile(rb':formula="(?:\w+:)?' + _ERROR + rb'"|:value-type="error"')
_ODS_RESULT = re.compile(rb'\soffice:value(?:-type)?="[^"]*"')


def is_xlsx_sheet(member: str) -> bool:
    return member.startswith("xl/worksheets/") and member.endswith(".xml")


def without_error_results(workbook: bytes) -> bytes:
    if not zipfile.is_zipfile(io.BytesIO(workbook)):
        return workbook
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        changed = {}
        for name in archive.namelist():
            clear = _cleared_xlsx if is_xlsx_sheet(name) else _cleared_ods
            is_sheet = is_xlsx_sheet(name) or name == "content.xml"
            if is_sheet and _HINT.search(sheet := archive.read(name)):
                changed[name] = clear(sheet)
        if not changed:
            return workbook
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as rewritten:
            for name in dict.fromkeys(archive.namelist()):
                rewritten.writestr(name, changed.get(name) or archive.read(name))
    return copy.getvalue()


def _shared_index(attributes: bytes | None) -> bytes | None:
    """A formula that was filled down is written once, and its copies give only this number."""
    return index[1] if (index := _SHARED_INDEX.search(attributes or b"")) else None


def _cleared_xlsx(sheet: bytes) -> bytes:
    shared = {_shared_index(error[1]) for error in _XLSX_ERROR.finditer(sheet)} - {None}

    def cleared(cell: re.Match[bytes]) -> bytes:
        is_error = _XLSX_ERROR.match(cell[0]) or _shared_index(cell["attributes"]) in shared
        return cell["formula"] if is_error else cell[0]

    return _XLSX_RESULT.sub(cleared, sheet)


def _cleared_ods(content: bytes) -> bytes:
    def cleared(cell: re.Match[bytes]) -> bytes:
        return _ODS_RESULT.sub(b"", cell[0]) if _ODS_ERROR.search(cell[0]) else cell[0]

    return _ODS_CELL.sub(cleared, content)
