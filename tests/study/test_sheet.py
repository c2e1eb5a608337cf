import unicodedata

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.errors import InputError
from mrsiflow.study.sheet import Sample, read_sheet, write_sheet

CLEAN = "subject,mrsi,sequence,site,age\n01,a.nii,press,Zürich,31.5\n02,b.nii,press,,40\n"


def read(folder, content, name="samples.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sheet(path)


def test_labels_stay_text_and_paths_are_relative_to_the_sheet(tmp_path):
    first, second = read(tmp_path, CLEAN)
    files = {"mrsi": str(tmp_path / "a.nii")}
    assert first == Sample("01", "", files, "press", {"site": "Zürich", "age": "31.5"})
    assert (second.name, second.covariates["site"]) == ("sub-02", "")


VARIANTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("31.5", "31,5"),
    "quoted decimal comma": CLEAN.replace("31.5", '"31,5"'),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "header case and spaces": CLEAN.replace("subject,mrsi", " Subject , MRSI\u00a0"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "title": "My study, 2024\n\n" + CLEAN,
    "prefix": CLEAN.replace("\n0", "\nsub-0"),
    "participant_id": CLEAN.replace("subject", "participant_id"),
    "n/a": CLEAN.replace(",,", ",n/a,"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "sequence case": CLEAN.replace("press", "PRESS"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_as_people_save_it(tmp_path, variant):
    assert read(tmp_path, VARIANTS[variant]) == read(tmp_path, CLEAN)


@pytest.mark.parametrize("written", ["1 200,5", "1.200,5", "1,200.5", "1'200.5"])
def test_thousands_separators(tmp_path, written):
    (sample,) = read(tmp_path, f"subject;mrsi;volume\n01;a.nii;{written}\n")
    assert sample.covariates == {"volume": "1200.5"}


def test_workbook_with_a_title_and_formatted_labels(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes"])
    table = workbook.create_sheet()
    table.append(["My study"])
    table.append(["Subject", "mrsi", "sequence", "site", "age"])
    table.append([1, "a.nii", "press", "Zürich", 31.5])
    table.append(["02", "b.nii", "press", None, 40])
    table["A3"].number_format = "00"
    workbook.save(tmp_path / "samples.xlsx")
    assert read_sheet(tmp_path / "samples.xlsx") == read(tmp_path, CLEAN)


@pytest.mark.parametrize("written", ["my scans/é {1}.nii", "my scans\\é {1}.nii"])
def test_awkward_paths(tmp_path, written):
    scan = tmp_path / "my scans" / "é {1}.nii"
    scan.parent.mkdir()
    scan.touch()
    assert read(tmp_path, f"subject,mrsi\n01,{written}\n")[0].files["mrsi"] == str(scan)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("02", "sub-01"), "lines 2 and 3 are both sub-01"),
        (CLEAN.replace("site", "age"), "'age' appears twice"),
        (CLEAN.replace("mrsi", "mrs"), "mistyped 'mrsi'"),
        (CLEAN.replace("sequence", "sequense"), "mistyped 'sequence'"),
        ("subject,mrsi,watter\n01,a.nii,w.nii\n", "mistyped 'water'"),
        (CLEAN.replace("02", "../02"), "in line 3 cannot be part of a BIDS file name"),
        (CLEAN.replace("31.5", "31,5"), "line 2 has more values"),
        (CLEAN.replace("31.5", '"1,250"'), "decimal or a thousands comma"),
        ("subject,age\n01,3\n", "no column 'mrsi'"),
        ("subject,mrsi\n", "lists no scans"),
        ("", "no row names a column 'subject'"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content)
    assert "samples.csv" in str(caught.value)


@given(note=st.text('ab ,;|"=<é\t', min_size=1).map(str.strip), label=st.text("019aZ", min_size=1))
def test_written_sheets_read_back(tmp_path_factory, note, label):
    folder = tmp_path_factory.mktemp("sheet")
    sample = Sample(label, "b", {"mrsi": str(folder / "a.nii")}, "se", {"note": note})
    write_sheet(folder / "samples.tsv", [sample])
    assert read_sheet(folder / "samples.tsv") == [sample]


def test_runs_dates_and_numbers_as_other_programs_write_them(tmp_path):
    rows = ["01;2024-03-25;1.0;a.nii;1.200", "01;2024-03-25;2.0;b.nii;3.450,5", "02;a;1;c.nii;9"]
    (tmp_path / "a.csv").write_text("\n".join(["subject;session;run;mrsi;volume", *rows]))
    samples = read_sheet(tmp_path / "a.csv")
    assert [(sample.name, sample.covariates["volume"]) for sample in samples] == [
        ("sub-01_ses-20240325_run-1", "1200"),
        ("sub-01_ses-20240325_run-2", "3450.5"),
        ("sub-02_ses-a", "9"),
    ]
