"""pyarrow reads our files, and we read its own."""

import json
import subprocess
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

PUBLIC = Path(__file__).resolve().parents[2] / "shared" / "data" / "parquet-testing"


@pytest.fixture
def run(chancery, tmp_path):
    def run(*arguments):
        done = subprocess.run([chancery, *map(str, arguments), "--json"], cwd=tmp_path, capture_output=True, text=True, check=False)
        return json.loads(done.stdout) if done.returncode == 0 else done.stderr

    return run


def test_pyarrow_reads_ours(run, tmp_path):
    manifest = run("sample", "fishing", "--set", "n=5", "-n", 1000, "-o", "a.arrow")
    run("regenerate", "a.arrow", "-o", "a.parquet")
    arrow, parquet = feather.read_table(tmp_path / "a.arrow"), pq.read_table(tmp_path / "a.parquet")
    arrow.validate(full=True)
    assert arrow.schema.field("p").type == pa.list_(pa.float64(), 5)
    assert arrow.to_pydict() == parquet.to_pydict() and arrow["p"][0][0].as_py() == 2
    for table in (arrow, parquet):
        assert json.loads(table.schema.metadata[b"chancery.manifest"])["hash"] == manifest["hash"]


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=70)


def flat(table):
    columns = {name: table[name] for name in ("x0", "K", "r")}
    return pa.table(columns | {f"{name}[{j}]": pc.list_element(table[name], j) for j in range(5) for name in "cdp"})


WRITERS = {
    "plain.arrow": lambda t, path: feather.write_feather(t, path, compression="uncompressed", chunksize=33),
    "lz4.feather": feather.write_feather,
    "stream.arrow": write_stream,
    "flat.arrow": lambda t, path: feather.write_feather(flat(t), path, compression="uncompressed"),
    "lists.arrow": lambda t, path: feather.write_feather(pa.table(t.to_pydict()), path, compression="zstd"),
    "snappy.parquet": lambda t, path: pq.write_table(t, path, row_group_size=120),
    "flat.parquet": lambda t, path: pq.write_table(flat(t), path, compression="zstd", data_page_version="2.0"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_we_read_pyarrows(run, tmp_path, name):
    run("sample", "fishing", "--set", "n=5", "-n", 500, "-o", "a.arrow")
    WRITERS[name](feather.read_table(tmp_path / "a.arrow"), str(tmp_path / name))
    (tmp_path / "u.json").write_text('{"decisions": {"u": [0.1, 0.2, 0.3, 0.2, 0.1]}}')
    ours, theirs = (run("validate", "fishing", "--set", "n=5", "--solution", "u.json", "--data", file) for file in ("a.arrow", name))
    assert (theirs["objective"], theirs["chance"][0]["failures"]) == (ours["objective"], ours["chance"][0]["failures"])


@pytest.mark.parametrize("write", [feather.write_feather, pq.write_table])
def test_other_types_are_read_as_numbers(run, tmp_path, write):
    values = [1, 2, 120]
    columns = {str(kind): pa.array(values).cast(kind) for kind in (pa.int8(), pa.uint16(), pa.int64(), pa.uint64(), pa.float32())}
    columns["decimal"] = pa.array([Decimal(v) for v in values], pa.decimal128(20, 3))
    columns["dictionary"] = pa.array(values, pa.float64()).dictionary_encode()
    write(pa.table(columns), tmp_path / "types")
    assert [(c["min"], c["mean"], c["max"]) for c in run("inspect", "types")["columns"]] == [(1, 41, 120)] * len(columns)


@pytest.mark.parametrize("write", [feather.write_feather, pq.write_table])
@pytest.mark.parametrize("bad", [None, float("nan"), float("inf")])
def test_a_bad_value_is_named(run, tmp_path, write, bad):
    write(pa.table({"w1": [2.0, 3.0, 4.0], "w2": [0.5, bad, 0.7]}), tmp_path / "bad", compression="uncompressed" if write is feather.write_feather else None)
    complaint = run("solve", Path(__file__).parents[1] / "data" / "blending.toml", "--data", "bad")
    assert "row 2" in complaint and '"w2"' in complaint and complaint.count("\n") == 1


def test_a_studys_table(run, tmp_path):
    rows = run("study", "size", "gas", "--sizes", "50,100", "--replications", 2, "--fresh", 1000, "--out", "s")["rows"]
    assert pq.read_table(tmp_path / "s" / "table.parquet").to_pylist() == rows


@pytest.mark.skipif(not PUBLIC.exists(), reason="the public data ../shared/data/parquet-testing is absent")
@pytest.mark.parametrize("path", sorted(PUBLIC.glob("*.parquet")), ids=lambda path: path.name)
def test_the_parquet_projects_files(run, path):
    table, summary = pq.read_table(path), run("inspect", path)
    ours = {column["name"]: column for column in summary["columns"]}
    assert summary["rows"] == len(table)
    for field in table.schema:
        if pa.types.is_integer(field.type) or pa.types.is_floating(field.type) or pa.types.is_decimal(field.type):
            values = [float(v) for v in table[field.name].to_pylist() if v is not None and float(v) - float(v) == 0]
            column = ours[field.name]
            assert (column["count"], float(column["min"]), float(column["max"])) == (len(values), min(values), max(values))
            assert column["mean"] == pytest.approx(sum(values) / len(values), abs=1e-9 * max(map(abs, values)))
