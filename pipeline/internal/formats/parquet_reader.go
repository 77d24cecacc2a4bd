package formats

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"os"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
)

type parquetReader struct {
	source  *os.File
	file    *parquet.File
	fields  []tabular.Field
	leaves  []leaf
	threads int
}

// A leaf is a column that holds values, with the way to make numbers of them.
type leaf struct {
	*parquet.Column
	float func(parquet.Value) float64
}

func (formats) OpenParquet(path string, threads int) (tabular.Reader, error) {
	source, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r := &parquetReader{source: source, threads: parallel.Threads(threads)}
	err = damaged("Parquet", func() error {
		info, err := source.Stat()
		if err != nil {
			return err
		}
		r.file, err = parquet.OpenFile(source, info.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true), parquet.ReadBufferSize(32<<10))
		if err != nil {
			return err
		}
		for _, column := range r.file.Root().Columns() {
			if err := r.addFields(column, column.Name()); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		source.Close()
		return nil, err
	}
	return r, nil
}

// addFields names a list after its top column, and the members of a struct by their paths.
func (r *parquetReader) addFields(column *parquet.Column, name string) error {
	children := column.Columns()
	for _, child := range children {
		childName := name + "." + child.Name()
		if len(children) == 1 && child.MaxRepetitionLevel() > 0 {
			childName = name
		}
		if err := r.addFields(child, childName); err != nil {
			return err
		}
	}
	if !column.Leaf() {
		return nil
	}
	l := leaf{Column: column}
	field := tabular.Field{Name: name, Type: strings.ToLower(column.Type().String())}
	l.float, field.Numeric = parquetFloat(column.Type())
	field.Single = column.Type().Kind() == parquet.Float
	if column.MaxRepetitionLevel() > 1 {
		l.float, field.Numeric = notANumber, false
	}
	if column.MaxRepetitionLevel() > 0 {
		probe := cursor{leaf: l, pages: &columnPages{file: r.file, column: column.Index()}}
		defer probe.pages.close()
		for probe.size == 0 && parallel.Guard(probe.advance) == nil { // a fault counts only if the column is read
		}
		field.Size, field.Type = max(probe.size, 1), "list of "+field.Type
	}
	r.fields, r.leaves = append(r.fields, field), append(r.leaves, l)
	return nil
}

func notANumber(parquet.Value) float64 { return math.NaN() }

func parquetFloat(t parquet.Type) (convert func(parquet.Value) float64, numeric bool) {
	logical := t.LogicalType()
	if logical == nil {
		logical = new(format.LogicalType)
	}
	converted, kind := t.ConvertedType(), t.Kind()
	integer := func(v parquet.Value) int64 {
		if kind == parquet.Int32 {
			return int64(v.Int32())
		}
		return v.Int64()
	}
	switch annotation := logical.Value.(type) {
	case *format.DecimalType:
		return func(v parquet.Value) float64 {
			if kind == parquet.Int32 || kind == parquet.Int64 {
				return shortDecimalFloat(integer(v), int(annotation.Scale))
			}
			return bytesDecimalFloat(v.ByteArray(), int(annotation.Scale))
		}, true
	case *format.Float16Type:
		return func(v parquet.Value) float64 { return halfFloat(binary.LittleEndian.Uint16(v.ByteArray())) }, true
	case *format.IntType:
		if !annotation.IsSigned && kind == parquet.Int32 {
			return func(v parquet.Value) float64 { return float64(v.Uint32()) }, true
		} else if !annotation.IsSigned {
			return func(v parquet.Value) float64 { return float64(v.Uint64()) }, true
		}
	case nil, *format.StringType:
		if converted != nil && *converted != deprecated.UTF8 {
			return notANumber, false
		}
	default:
		return notANumber, false
	}
	switch kind {
	case parquet.Double:
		return parquet.Value.Double, true
	case parquet.Float:
		return func(v parquet.Value) float64 { return float64(v.Float()) }, true
	case parquet.Int32, parquet.Int64:
		return func(v parquet.Value) float64 { return float64(integer(v)) }, true
	case parquet.Boolean:
		return func(v parquet.Value) float64 { return tabular.TextFloat(v.String()) }, true
	case parquet.ByteArray:
		return func(v parquet.Value) float64 { return tabular.TextFloat(v.String()) }, false
	}
	return notANumber, false
}

func bytesDecimalFloat(bigEndian []byte, scale int) float64 {
	if n, ok := shortTwosComplement(bigEndian); ok {
		return shortDecimalFloat(n, scale)
	}
	return decimalFloat(twosComplement(bigEndian), scale)
}

func twosComplement(bigEndian []byte) *big.Int {
	n := new(big.Int).SetBytes(bigEndian)
	if len(bigEndian) > 0 && bigEndian[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(bigEndian))))
	}
	return n
}

// shortTwosComplement is twosComplement for a number that fits 64 bits, however many bytes it has.
func shortTwosComplement(bigEndian []byte) (n int64, ok bool) {
	if extra := len(bigEndian) - 8; extra >= 0 {
		n = int64(binary.BigEndian.Uint64(bigEndian[extra:]))
		for _, b := range bigEndian[:extra] {
			if b != byte(n>>63) {
				return 0, false
			}
		}
		return n, true
	} else if len(bigEndian) > 0 && bigEndian[0] >= 0x80 {
		n = -1
	}
	for _, b := range bigEndian {
		n = n<<8 | int64(b)
	}
	return n, true
}

func (r *parquetReader) Format() string          { return "Parquet" }
func (r *parquetReader) Fields() []tabular.Field { return r.fields }
func (r *parquetReader) Close() error            { return r.source.Close() }

// Rows goes by the row groups, as some writers leave the footer's own count wrong.
func (r *parquetReader) Rows() (rows int) {
	for _, group := range r.file.Metadata().RowGroups {
		rows += int(group.NumRows)
	}
	return rows
}

func (r *parquetReader) Metadata(key string) string {
	value, _ := r.file.Lookup(key)
	return value
}

func (r *parquetReader) Read(fields, texts []int, emit func(tabular.Chunk) error) error {
	cursors := make([]cursor, len(fields))
	for i, f := range fields {
		cursors[i] = cursor{leaf: r.leaves[f], pages: &columnPages{file: r.file, column: r.leaves[f].Index()}, size: r.fields[f].Width()}
		defer cursors[i].pages.close()
	}
	labels := make([]textCursor, len(texts))
	for i, f := range texts {
		labels[i] = textCursor{pages: &columnPages{file: r.file, column: r.leaves[f].Index()}, text: r.textOf(f)}
		defer labels[i].pages.close()
	}
	size := tabular.ChunkRows(r.fields, fields)
	for left := r.Rows(); left > 0; left -= size {
		chunk := tabular.Chunk{Len: min(size, left), Values: make([][]float64, len(fields))}
		if err := parallel.For(context.Background(), len(cursors), r.threads, func(_, i int) error {
			if err := damaged("Parquet", func() (err error) {
				chunk.Values[i], err = cursors[i].take(chunk.Len)
				return err
			}); err != nil {
				return fmt.Errorf("column %q: %w", r.fields[fields[i]].Name, err)
			}
			return nil
		}); err != nil {
			return err
		}
		for i := range labels {
			if err := damaged("Parquet", func() error {
				cells, err := labels[i].take(chunk.Len)
				chunk.Texts = append(chunk.Texts, cells)
				return err
			}); err != nil {
				return fmt.Errorf("column %q: %w", r.fields[texts[i]].Name, err)
			}
		}
		if err := emit(chunk); err != nil {
			return err
		}
	}
	for i := range cursors {
		if err := damaged("Parquet", cursors[i].checkEnd); err != nil {
			return fmt.Errorf("column %q: %w", r.fields[fields[i]].Name, err)
		}
	}
	return nil
}

// A cursor turns a column's pages into rows of size values.
type cursor struct {
	leaf
	pages   *columnPages
	size    int // 0 until a list has shown it
	ready   []float64
	taken   int
	open    []float64 // a list that may go on in the next page
	dense   []float64
	scratch []parquet.Value
}

func (c *cursor) take(rows int) ([]float64, error) {
	for len(c.ready)-c.taken < rows*c.size {
		c.ready, c.taken = c.ready[:copy(c.ready, c.ready[c.taken:])], 0
		if err := c.advance(); err == io.EOF {
			return nil, errors.New("it has fewer rows than its row groups say")
		} else if err != nil {
			return nil, err
		}
	}
	c.taken += rows * c.size
	return c.ready[c.taken-rows*c.size : c.taken], nil
}

func (c *cursor) checkEnd() error {
	for len(c.ready) == c.taken {
		if err := c.advance(); err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
	}
	return errors.New("it has more rows than its row groups say")
}

func (c *cursor) advance() error {
	page, nullRows, err := c.pages.next()
	if err == io.EOF && len(c.open) > 0 {
		c.closeList()
		return nil
	} else if err != nil {
		return err
	} else if page == nil {
		c.closeList()
		c.ready = append(c.ready, slices.Repeat([]float64{math.NaN()}, nullRows*c.size)...)
		return nil
	}
	defer parquet.Release(page)
	values, err := c.decode(page)
	if err != nil || c.MaxRepetitionLevel() == 0 {
		c.ready = append(c.ready, values...)
		return err
	}
	from := 0
	for i, level := range page.RepetitionLevels() {
		if level == 0 {
			c.open, from = append(c.open, values[from:i]...), i
			c.closeList()
		}
	}
	c.open = append(c.open, values[from:]...)
	return nil
}

func (c *cursor) closeList() {
	switch n := len(c.open); {
	case n == 0:
	case c.size == 0 && (n > 1 || !math.IsNaN(c.open[0])):
		c.size = n
	case n == c.size:
		c.ready = append(c.ready, c.open...)
	default:
		c.ready = append(c.ready, slices.Repeat([]float64{math.NaN()}, c.size)...)
	}
	c.open = c.open[:0]
}

// decode returns a value for each slot of the page, with NaN for a null.
func (c *cursor) decode(page parquet.Page) ([]float64, error) {
	if page.NumValues() == 0 {
		return nil, nil
	} else if page.NumNulls() == 0 && page.Dictionary() == nil && c.Type().Kind() == parquet.Double {
		data := page.Data()
		return data.Double(), nil
	}
	c.dense = c.dense[:0]
	if page.NumNulls() == 0 && page.Dictionary() == nil && c.decodeDecimals(page) {
		return c.dense, nil
	}
	c.scratch = slices.Grow(c.scratch[:0], 256)[:256]
	for reader := page.Values(); ; {
		n, err := reader.ReadValues(c.scratch)
		for _, v := range c.scratch[:n] {
			if v.IsNull() {
				c.dense = append(c.dense, math.NaN())
			} else {
				c.dense = append(c.dense, c.float(v))
			}
		}
		if err == io.EOF || n == 0 && err == nil {
			return c.dense, nil
		} else if err != nil {
			return nil, err
		}
	}
}

// decodeDecimals reads a page of decimals from its bytes, which is several times quicker than through its values.
func (c *cursor) decodeDecimals(page parquet.Page) bool {
	logical := c.Type().LogicalType()
	if logical == nil {
		return false
	}
	decimal, ok := logical.Value.(*format.DecimalType)
	if !ok {
		return false
	}
	data, scale := page.Data(), int(decimal.Scale)
	switch c.Type().Kind() {
	case parquet.Int32:
		for _, n := range data.Int32() {
			c.dense = append(c.dense, shortDecimalFloat(int64(n), scale))
		}
	case parquet.Int64:
		for _, n := range data.Int64() {
			c.dense = append(c.dense, shortDecimalFloat(n, scale))
		}
	case parquet.FixedLenByteArray:
		for own := range slices.Chunk(data.FixedLenByteArray()) {
			c.dense = append(c.dense, bytesDecimalFloat(own, scale))
		}
	default:
		return false
	}
	return true
}

func (r *parquetReader) Records(fields []int, _ []bool, limit int) ([]tabular.Record, error) {
	var records []tabular.Record
	rows, row := parquet.NewReader(r.file), make([]parquet.Row, 1)
	defer rows.Close()
	var spellings []func(parquet.Value) string
	places := map[int]int{}
	for j, f := range fields {
		spellings, places[f] = append(spellings, r.textOf(f)), j
	}
	for {
		n, err := rows.ReadRows(row)
		if n == 0 || len(records) == limit {
			if err == io.EOF {
				err = nil
			}
			return records, err
		}
		record := tabular.Record{Place: remedy.Place{Text: fmt.Sprintf("row %d", len(records)+1)}, Cells: make([]string, len(fields))}
		for _, v := range row[0] {
			if j, chosen := places[v.Column()]; chosen && !v.IsNull() {
				record.Cells[j] = spellings[j](v)
			}
		}
		records = append(records, record)
	}
}
