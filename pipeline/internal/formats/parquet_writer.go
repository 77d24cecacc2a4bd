package formats

import (
	"os"
	"slices"

	"github.com/parquet-go/parquet-go"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// parquetWriter encodes a row group on each worker. It does not compress, which
// would save under a tenth on random doubles.
type parquetWriter struct {
	key     string
	writer  *parquet.GenericWriter[any]
	columns []tabular.Field
	groups  []*parquet.ConcurrentRowGroupWriter
	values  [][]parquet.Value
}

// orderedGroup keeps the columns in the model's order; parquet.Group sorts them.
type orderedGroup struct {
	parquet.Group
	position map[string]int
}

func (g orderedGroup) Fields() []parquet.Field {
	fields := g.Group.Fields()
	slices.SortFunc(fields, func(a, b parquet.Field) int { return g.position[a.Name()] - g.position[b.Name()] })
	return fields
}

func (formats) NewParquetWriter(file *os.File, columns []tabular.Field, key string, threads int) tabular.Writer {
	root := orderedGroup{parquet.Group{}, map[string]int{}}
	for i, c := range columns {
		node := parquet.Leaf(parquet.DoubleType)
		if c.Text {
			node = parquet.String()
		} else if c.Size > 0 {
			node = parquet.List(node)
		}
		root.Group[c.Name], root.position[c.Name] = node, i
	}
	writer := parquet.NewGenericWriter[any](file, parquet.NewSchema("scenarios", root))
	s := &parquetWriter{key: key, writer: writer, columns: columns, values: make([][]parquet.Value, threads)}
	for range threads {
		s.groups = append(s.groups, s.writer.BeginRowGroup())
	}
	return s
}

func (s *parquetWriter) Prepare(worker int, b tabular.Chunk) error {
	for c, writer := range s.groups[worker].ColumnWriters() {
		if s.columns[c].Text {
			values := s.values[worker][:0]
			for _, cell := range b.Texts[c] {
				values = append(values, parquet.ByteArrayValue([]byte(cell)).Level(0, 0, c))
			}
			if _, err := writer.WriteRowValues(values); err != nil {
				return err
			}
			continue
		}
		width, nested := s.columns[c].Width(), min(s.columns[c].Size, 1)
		for rows := range slices.Chunk(b.Values[c], max(1024/width, 1)*width) {
			values := s.values[worker][:0]
			for row := range slices.Chunk(rows, width) {
				for j, v := range row {
					values = append(values, parquet.DoubleValue(v).Level(min(j, 1), nested, c))
				}
			}
			s.values[worker] = values
			if _, err := writer.WriteRowValues(values); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *parquetWriter) Commit(worker int, _ tabular.Chunk) error {
	_, err := s.groups[worker].Commit()
	return err
}

func (s *parquetWriter) Finish(metadata string) error {
	s.writer.SetKeyValueMetadata(s.key, metadata)
	return s.writer.Close()
}
