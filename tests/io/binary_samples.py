"""Writers of the binary formats that records come in."""

import io
import struct
import zipfile

import h5py
import nptdms
import numpy as np
import scipy.io
import xlwt


def mat(variables, **options):
    scipy.io.savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def hdf5(datasets=(), attributes=(), *, then=None, **options):
    with h5py.File(file := io.BytesIO(), "w", **options) as root:
        for path, values in dict(datasets).items():
            root[path] = values
        for path, own in dict(attributes).items():
            root[path].attrs.update(own)
        if then:
            then(root)
    return file.getvalue()


def mat73(**variables):
    """Arrays transposed, text as 16-bit codes, and a list as a cell array of references."""

    def put(root, path, value):
        if isinstance(value, list):
            cells = [put(root, f"#refs#/{path}{n}", item).ref for n, item in enumerate(value)]
            root[path], kind = np.array(cells, h5py.ref_dtype)[:, None], "cell"
        elif isinstance(value, str):
            root[path], kind = np.array([[ord(letter)] for letter in value], np.uint16), "char"
        else:
            root[path], kind = np.atleast_2d(np.transpose(value)), "double"
        root[path].attrs["MATLAB_class"] = np.bytes_(kind)
        return root[path]

    def fill(root):
        for name, value in variables.items():
            put(root, name, value)

    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"
    return header + hdf5(then=fill, userblock_size=512)[len(header) :]


def tdms(channels, root=None):
    """`channels` has the values and the properties of each 'group/name'."""
    objects = [nptdms.ChannelObject(*path.split("/", 1), *own) for path, own in channels.items()]
    with nptdms.TdmsWriter(file := io.BytesIO()) as writer:
        writer.write_segment([nptdms.RootObject(root or {}), *objects])
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def xls(table):
    sheet = (book := xlwt.Workbook()).add_sheet("Log")
    for row, cells in enumerate(table):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(table, more=""):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in table)
    content = (
        "<office:document-content><office:body><office:spreadsheet>"
        f'<table:table table:name="Log">{rows}{more}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content})


def xlsb(rows):
    """`rows` has each row's cells by its number. The records are those of [MS-XLSB]."""

    def record(kind, content=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(content)])
            + content
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for number, cells in rows.items():
        sheet += record(0, struct.pack("<I13x", number))
        for column, cell in enumerate(cells):
            text = isinstance(cell, str)
            value = wide(cell) if text else struct.pack("<d", cell)
            sheet += record(6 if text else 5, struct.pack("<I4x", column) + value)
    book = (
        record(131) + record(143) + record(156, struct.pack("<II", 0, 1) + wide("r1") + wide("Log"))
    )
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    links = '<Relationships><Relationship Id="r1" Type="{}" Target="{}"/></Relationships>'
    return zipped(
        {
            "_rels/.rels": links.format(kind + "officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book + record(144) + record(157) + record(132),
            "xl/_rels/workbook.bin.rels": links.format(kind + "worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
        }
    )
