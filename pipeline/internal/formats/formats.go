// Package formats reads and writes Arrow and Parquet, and reads xlsx, NumPy and compressed files.
// Importing it sets tabular.Binary.
package formats

import (
	"fmt"
	"io"
	"reflect"
	"strings"

	"github.com/parquet-go/parquet-go"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/tabular"
)

type formats struct{}

func init() { tabular.Binary = formats{} }

func (formats) WriteStructs(w io.Writer, rows any) error {
	writer := parquet.NewWriter(w)
	for _, row := range reflect.ValueOf(rows).Seq2() {
		if err := writer.Write(row.Interface()); err != nil {
			return err
		}
	}
	return writer.Close()
}

// damaged runs a step of a reader, whose libraries may panic on a bad file.
func damaged(format string, step func() error) error {
	if err := parallel.Guard(step); err != nil {
		return damage(format, err)
	}
	return nil
}

func damage(format string, cause error) error {
	return fmt.Errorf("the %s file is cut or damaged (%.300s)", format, strings.Join(strings.Fields(cause.Error()), " "))
}
