package formats

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // so that a file reads the same on a machine without zones

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/chancery-opt/chancery/internal/mapped"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// spellTime gives the time of day in a zone, and with no zone leaves midnight out, as pandas stores dates so.
func spellTime(t time.Time, zone *time.Location) string {
	if zone != nil {
		return t.In(zone).Format("2006-01-02 15:04:05.999999999Z07:00")
	}
	return strings.TrimSuffix(t.UTC().Format("2006-01-02 15:04:05.999999999"), " 00:00:00")
}

func zoneOf(t *arrow.TimestampType) *time.Location {
	if t.TimeZone == "" {
		return nil
	} else if zone, err := t.GetZone(); err == nil {
		return zone
	}
	return time.UTC
}

// zoneWarning is "" unless a column's type names a zone that is not known.
func zoneWarning(f arrow.Field) string {
	t, ok := f.Type.(*arrow.TimestampType)
	if !ok {
		return ""
	}
	if _, err := t.GetZone(); err == nil {
		return ""
	}
	return fmt.Sprintf("the time zone %.60q of the column %.60q is not known, so its times are those of UTC, and its days start at midnight there", t.TimeZone, f.Name)
}

func zoneWarnings(schema *arrow.Schema) (warnings []string) {
	for i := 0; schema != nil && i < schema.NumFields(); i++ {
		if warning := zoneWarning(schema.Field(i)); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

// Warnings implements tabular.Warner.
func (r *arrowReader) Warnings() []string { return zoneWarnings(r.schema) }

// Warnings implements tabular.Warner.
func (r *parquetReader) Warnings() []string {
	if !slices.ContainsFunc(r.fields, func(f tabular.Field) bool { return strings.HasPrefix(f.Type, "timestamp") }) {
		return nil
	}
	return zoneWarnings(r.arrowSchema())
}

// arrowText returns copies, which outlive the mapping.
func arrowText(column arrow.Array) func(i int) string {
	text := func(i int) string { return tabular.Clean(strings.Clone(column.ValueStr(i))) }
	switch c := column.(type) {
	case *array.Timestamp:
		typ := c.DataType().(*arrow.TimestampType)
		zone := zoneOf(typ)
		text = func(i int) string { return spellTime(c.Value(i).ToTime(typ.Unit), zone) }
	case *array.Dictionary:
		entry := arrowText(c.Dictionary())
		text = func(i int) string { return entry(c.GetValueIndex(i)) }
	case *array.Float64, *array.Float32:
		text = func(i int) string { return tabular.Spell(arrowFloat(column, i)) }
	}
	return func(i int) string {
		if column.IsNull(i) {
			return ""
		}
		return text(i)
	}
}

// Columns implements tabular.Mapper.
func (r *arrowReader) Columns(texts []int) (*mapped.File, []tabular.Stored, error) {
	if r.indexed == nil || len(r.wide) > 0 {
		return nil, nil, nil
	}
	columns, rows := make([]tabular.Stored, len(r.fields)), 0
	err := r.batches(func(batch arrow.RecordBatch) error {
		return damaged("Arrow", func() error {
			rows += int(batch.NumRows())
			for f := range columns {
				c, own := &columns[f], batch.Column(f)
				c.Ends = append(c.Ends, rows)
				if own.Len() != int(batch.NumRows()) {
					return errors.New("a column is shorter than its batch")
				} else if slices.Contains(texts, f) {
					c.Texts = append(c.Texts, arrowText(own))
				} else if values := denseFloats(own, r.fields[f].Size); values != nil {
					c.Numbers = append(c.Numbers, values)
				} else {
					c.Numbers = append(c.Numbers, appendFloats(nil, own, r.fields[f].Size))
				}
			}
			return nil
		})
	}, nil)
	if err != nil {
		return nil, nil, err
	}
	file := r.file
	r.file = nil
	return file, columns, nil
}

// arrowSchema returns the copy that writers add, or nil.
func (r *parquetReader) arrowSchema() (schema *arrow.Schema) {
	_ = parallel.Guard(func() error {
		stored, err := base64.StdEncoding.DecodeString(r.Metadata("ARROW:schema"))
		if err != nil || len(stored) == 0 || checkStream(stored) != nil || checkSchema(schemaOf(stored, true)) != nil {
			return err
		}
		stream, err := ipc.NewReader(bytes.NewReader(stored))
		if err == nil {
			schema = stream.Schema()
		}
		return err
	})
	return schema
}

// zone finds a column's time zone, which Parquet has only in the Arrow schema.
func (r *parquetReader) zone(field int) *time.Location {
	schema := r.arrowSchema()
	if schema == nil {
		return time.UTC
	}
	if found, _ := schema.FieldsByName(r.fields[field].Name); len(found) == 1 {
		if typ, ok := found[0].Type.(*arrow.TimestampType); ok && zoneOf(typ) != nil {
			return zoneOf(typ)
		}
	}
	return time.UTC
}

func spellTimeOfDay(unit format.TimeUnit) func(parquet.Value) string {
	switch unit.Value.(type) {
	case *format.MilliSeconds:
		return func(v parquet.Value) string { return time.UnixMilli(int64(v.Int32())).UTC().Format("15:04:05.999") }
	case *format.MicroSeconds:
		return func(v parquet.Value) string { return time.UnixMicro(v.Int64()).UTC().Format("15:04:05.999999") }
	}
	return func(v parquet.Value) string { return time.Unix(0, v.Int64()).UTC().Format("15:04:05.999999999") }
}

func (r *parquetReader) textOf(field int) func(parquet.Value) string {
	const secondsInDay, julianEpoch = 86_400, 2_440_588
	l := r.leaves[field]
	isWhole := l.Type().LogicalType() == nil
	if logical := l.Type().LogicalType(); logical != nil {
		switch annotation := logical.Value.(type) {
		case *format.DateType:
			return func(v parquet.Value) string { return spellTime(time.Unix(int64(v.Int32())*secondsInDay, 0), nil) }
		case *format.TimeType:
			return spellTimeOfDay(annotation.Unit)
		case *format.IntType:
			if !annotation.IsSigned && l.Type().Kind() == parquet.Int64 {
				return func(v parquet.Value) string { return strconv.FormatUint(v.Uint64(), 10) }
			}
			isWhole = true
		case *format.TimestampType:
			var zone *time.Location
			if annotation.IsAdjustedToUTC {
				zone = r.zone(field)
			}
			instant := func(n int64) time.Time { return time.Unix(0, n) }
			switch annotation.Unit.Value.(type) {
			case *format.MilliSeconds:
				instant = time.UnixMilli
			case *format.MicroSeconds:
				instant = time.UnixMicro
			}
			return func(v parquet.Value) string { return spellTime(instant(v.Int64()), zone) }
		}
	}
	switch {
	case l.Type().Kind() == parquet.Int96: // Spark's timestamps
		return func(v parquet.Value) string {
			words := v.Int96()
			return spellTime(time.Unix((int64(words[2])-julianEpoch)*secondsInDay, int64(words[1])<<32|int64(words[0])), nil)
		}
	case isWhole && l.Type().Kind() == parquet.Int64: // which a float would round
		return func(v parquet.Value) string { return strconv.FormatInt(v.Int64(), 10) }
	case r.fields[field].Numeric:
		return func(v parquet.Value) string { return tabular.Spell(l.float(v)) }
	}
	return func(v parquet.Value) string { return tabular.Clean(v.String()) }
}

// A textCursor turns the pages of a column that is no list into cells.
type textCursor struct {
	pages *columnPages
	text  func(parquet.Value) string
	ready []string
}

func (c *textCursor) take(rows int) ([]string, error) {
	for len(c.ready) < rows {
		page, nullRows, err := c.pages.next()
		if err == io.EOF {
			return nil, errors.New("it has fewer rows than its row groups say")
		} else if err != nil {
			return nil, err
		} else if page == nil {
			c.ready = append(c.ready, make([]string, nullRows)...)
			continue
		}
		values := make([]parquet.Value, 256)
		for reader := page.Values(); err == nil; {
			var n int
			n, err = reader.ReadValues(values)
			if n == 0 && err == nil {
				break
			}
			for _, v := range values[:n] {
				c.ready = append(c.ready, "")
				if !v.IsNull() {
					c.ready[len(c.ready)-1] = c.text(v)
				}
			}
		}
		parquet.Release(page)
		if err != nil && err != io.EOF {
			return nil, err
		}
	}
	cells := c.ready[:rows]
	c.ready = c.ready[rows:]
	return cells, nil
}
