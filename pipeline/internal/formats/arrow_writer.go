package formats

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// arrowWriter writes an uncompressed IPC file, with one entry of metadata in its schema.
type arrowWriter struct {
	file     *os.File
	buffer   *pagedWriter
	writer   *ipc.FileWriter
	schema   *arrow.Schema
	metadata string
}

func (formats) NewArrowWriter(file *os.File, columns []tabular.Field, key, metadata string) (tabular.Writer, error) {
	var fields []arrow.Field
	for _, c := range columns {
		field := arrow.Field{Name: c.Name, Type: arrow.PrimitiveTypes.Float64}
		if c.Text {
			field.Type = arrow.BinaryTypes.String
		} else if c.Size > 0 {
			field.Type = arrow.FixedSizeListOf(int32(c.Size), field.Type)
		}
		fields = append(fields, field)
	}
	entry := arrow.NewMetadata([]string{key}, []string{metadata})
	s := &arrowWriter{file: file, buffer: &pagedWriter{file: file}, schema: arrow.NewSchema(fields, &entry), metadata: metadata}
	var err error
	s.writer, err = ipc.NewFileWriter(s.buffer, ipc.WithSchema(s.schema))
	return s, err
}

func (s *arrowWriter) Prepare(_ int, b tabular.Chunk) error {
	bytes := 0
	for c, field := range s.schema.Fields() {
		if field.Type.ID() != arrow.STRING {
			bytes += 8 * len(b.Values[c])
		}
	}
	s.buffer.expect(int64(bytes))
	return nil
}

func (s *arrowWriter) Commit(_ int, b tabular.Chunk) error {
	var arrays []arrow.Array
	for c, field := range s.schema.Fields() {
		if field.Type.ID() == arrow.STRING {
			cells := array.NewStringBuilder(memory.DefaultAllocator)
			cells.AppendValues(b.Texts[c], nil)
			arrays = append(arrays, cells.NewArray())
			continue
		}
		values := b.Values[c]
		buffers := []*memory.Buffer{nil, memory.NewBufferBytes(arrow.Float64Traits.CastToBytes(values))}
		data := array.NewData(arrow.PrimitiveTypes.Float64, len(values), buffers, nil, 0, 0)
		if list, ok := s.schema.Field(c).Type.(*arrow.FixedSizeListType); ok {
			data = array.NewData(list, b.Len, []*memory.Buffer{nil}, []arrow.ArrayData{data}, 0, 0)
		}
		arrays = append(arrays, array.MakeFromData(data))
	}
	err := s.writer.Write(array.NewRecordBatch(s.schema, arrays, int64(b.Len)))
	return cmp.Or(s.buffer.err, err) // the disk's own error, which Arrow would reword
}

// Finish overwrites the metadata in both copies of the schema, at the start and in the footer.
func (s *arrowWriter) Finish(metadata string) error {
	err := s.writer.Close()
	s.buffer.flush()
	if s.buffer.err != nil || err != nil {
		return cmp.Or(s.buffer.err, err)
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	for _, footer := range []bool{false, true} {
		at, err := s.findMetadata(end, footer)
		if err != nil {
			return err
		}
		if _, err := s.file.WriteAt([]byte(metadata)[:len(s.metadata)], at); err != nil {
			return err
		}
	}
	return nil
}

func (s *arrowWriter) findMetadata(end int64, footer bool) (int64, error) {
	for size := int64(64 << 10); ; size *= 4 {
		window, from, find := make([]byte, min(size, end)), int64(0), bytes.Index
		if footer {
			from, find = end-int64(len(window)), bytes.LastIndex
		}
		if _, err := s.file.ReadAt(window, from); err != nil {
			return 0, err
		}
		if at := find(window, []byte(s.metadata)); at >= 0 {
			return from + int64(at), nil
		} else if size >= end {
			return 0, errors.New("the Arrow writer did not store the manifest")
		}
	}
}
