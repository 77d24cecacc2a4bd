package pipeline_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
)

func TestArrowV17ReadsOurFilesAndWeReadItsOwn(t *testing.T) {
	ours := sample(t, "ours.arrow", pipeline.Plan{Rows: 500})
	want, source := rain(open(t, ours, options(t))), testkit.Must(os.Open(ours))
	defer source.Close()
	record := testkit.Must(testkit.Must(ipc.NewFileReader(source)).RecordAt(0))
	if got := record.Column(1).(*array.FixedSizeList).ListValues().(*array.Float64).Float64Values(); !slices.Equal(got, want) {
		t.Fatal("v17 reads other values")
	}
	for _, compression := range [][]ipc.Option{nil, {ipc.WithZstd()}, {ipc.WithLZ4()}} {
		file := testkit.Must(os.Create(filepath.Join(t.TempDir(), "theirs.arrow")))
		writer := testkit.Must(ipc.NewFileWriter(file, append(compression, ipc.WithSchema(record.Schema()))...))
		if writer.Write(record) != nil || writer.Close() != nil || file.Close() != nil || !slices.Equal(rain(open(t, file.Name(), options(t))), want) {
			t.Fatal("we read other values")
		}
	}
}
