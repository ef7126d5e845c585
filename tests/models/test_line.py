import openpyxl
import pandas as pd
import pytest

import fluidq
from tests.lines import BOTTLING, TWO

NAMED = TWO.replace({"machines.0.name": "press", "machines.1.name": "oven"})
MACHINE = {"speed": 1, "mtbf": 10, "mttr": 1}


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_saved_line_is_the_same(tmp_path, suffix):
    line = BOTTLING.replace(
        {"machines.filler.mttr": None, "machines.filler.down": {"dist": "deterministic", "value": 4}}
    )
    assert fluidq.load(line.save(tmp_path / f"line{suffix}")) == line != BOTTLING


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"machines": [MACHINE]}, "2 or more, not 1"),
        ({"machines": [MACHINE] * 101}, "past the limit of 100"),
        ({"buffers": [1, 2]}, "has 2 entries but needs 1, one after each machine but the last"),
        ({"buffers": [-1]}, "is negative"),
        ({"buffers": [float("inf")]}, "finite"),
        ({"failures": "operations"}, "did you mean 'operation'"),
        ({"machines": [MACHINE, {"speed": 1, "mtbf": 3}]}, r"machines\[1\].*exactly one of 'mttr' and"),
        ({"machines": [MACHINE, MACHINE | {"up": {"dist": "exponential", "mean": 1}}]}, "exactly one of 'mtbf' and"),
        ({"machines": [MACHINE | {"speed": 0}, MACHINE]}, "must be positive"),
        ({"machines": [MACHINE | {"name": "Saw"}, MACHINE | {"name": "saw"}]}, "two have the name"),
    ],
)
def test_a_bad_line_is_refused(keys, message):
    with pytest.raises(fluidq.ModelError, match=message):
        fluidq.Line(**{"machines": [MACHINE] * 2, "buffers": 1} | keys)


@pytest.mark.parametrize(
    "text",
    [
        "name,speed,mtbf,mttr,buffer\npress,1.3,25,10,15\noven,1,100,12.5,\n",
        "Hall 2\n\nMachine;MTTR (min);MTBF [min];Speed (t/min);Buffer;By\npress;10;25;1,3;15;A\noven;12,5;100;1;0;B\n",
        "name,speed,mtbf,mttr,buffer\n,t/min,(min),min,t\npress,1.3,25,10,15\noven,1,100,12.5,\n",
        "\ufeffname\tspeed\tmtbf\tmttr\tbuffer\r\n press \t1.3\t25\t10\t15\r\n\r\noven\t1\t100\t12.5\t-\r\n",
    ],
)
def test_the_machines_may_be_a_table(tmp_path, text):
    (tmp_path / "m.csv").write_text(text, "utf-8")
    (tmp_path / "line.toml").write_text('kind = "line"\nmachines = "m.csv"')
    assert fluidq.load(tmp_path / "line.toml") == NAMED


def test_the_table_may_be_a_workbook_or_a_frame(tmp_path):
    rows = [["name", "speed", "mtbf", "mttr"], ["press", 1.3, 25, 10], ["oven", 1, 100, 12.5]]
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Hall 2")
    for row in rows:
        sheet.append(row)
    book.save(tmp_path / "m.xlsx")
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    for machines in ({"file": tmp_path / "m.xlsx", "sheet": "Hall 2"}, frame, frame.set_index("name")):
        assert fluidq.Line(machines=machines, buffers=15) == NAMED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("speed,mtbf\n1,2\n1,2", "has no column 'mttr'"),
        ("1,2,3\n1,2,3", "its header must name"),
        ("speed,mtbf (h),mttr (min)\n1,2,3\n1,2,3", "mtbf in hours, mttr in minutes"),
        ("speed (bph),mtbf (min),mttr (min)\n1,2,3\n1,2,3", "speed in hours"),
        ("speed,mtbf,mttr\n1,2,3\n1,,3", "line 3: has no mtbf"),
        ("speed,mtbf,mttr\n1,2,3\n1,often,3", "line 3: 'often' is not a number"),
        ("speed,mtbf,mttr,buffer\n1,2,3,\n1,2,3,5", "line 2: has no buffer"),
        ("speed,mtbf,mttr,buffer\n1,2,3,0\n1,2,3,5", "line 3: a buffer is the room after its machine"),
        ("speed,mtbf,mttr,buffer\n1,2,3,5\n1,2,3,", "keep one"),
        ("name,speed,mtbf,mttr\na,1,2,3\nb,1,2,3\nTotal,2,4,6", "line 4: 'Total' sums up the table"),
        ("speed,mtbf,mttr\nt/h,h,min\n1,2,3\n1,2,3", "mtbf in hours, mttr in minutes"),
        ("tool,speed,mtbf,mttr\na,1,2,3\nb,1,2,3\nLine total,2,4,6", "'Line total' sums up the table"),
        ("name,speed,mtbf,mttr\na,n/a,n/a,n/a\nb,1,2,3\nc,1,2,3", "'a' has no numbers"),
        ("speed,mttf (weeks),mttr (h)\n1,2,3\n1,2,3", "mtbf in week, mttr in hours"),
        ("speed (pcs/shift),mtbf (min),mttr (min)\n1,2,3\n1,2,3", "speed in shift"),
        ("speed (s/part),mtbf,mttr\n1,2,3\n1,2,3", "convert a column of times"),
        ("speed;mtbf;mttr\n1.200;2;3\n1;2;3", "ambiguous"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(fluidq.ModelError, match=message):
        fluidq.Line(machines=tmp_path / "m.csv", buffers=1)


def test_a_table_in_place_of_a_model_says_how_to_use_it(tmp_path):
    (tmp_path / "machines.csv").write_text("speed,mtbf,mttr\n1,10,1\n1,10,1\n")
    with pytest.raises(fluidq.ModelError, match=r'machines = "machines\.csv"'):
        fluidq.load(tmp_path / "machines.csv")


def test_a_name_may_start_like_a_comment(tmp_path):
    head = "name,speed (parts a minute),mttf (min),mttr (minutes),buffer size"
    (tmp_path / "m.csv").write_text(f"{head}\n#1 saw,1,2,3,4\n# to be replaced\n#2,1,2,3,\n")
    assert fluidq.Line(machines=tmp_path / "m.csv").machine_names == ["#1 saw", "#2"]
