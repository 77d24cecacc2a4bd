package formats

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/chancery-opt/chancery/internal/mapped"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// An arrowReader reads the IPC file format and the stream format.
type arrowReader struct {
	file    *mapped.File
	indexed *ipc.FileReader // nil for a stream
	schema  *arrow.Schema
	fields  []tabular.Field
	wide    map[int]bool // the fields that have integers of more than 64 bits
}

func (formats) OpenArrow(path string) (tabular.Reader, error) {
	file, err := mapped.Open(path)
	if err != nil {
		return nil, err
	}
	r := &arrowReader{file: file}
	if err := r.readSchema(); err != nil {
		file.Close()
		return nil, err
	}
	return r, nil
}

func (r *arrowReader) readSchema() error {
	var framing error
	isStream := r.file.Bytes[0] != 'A'
	err := damaged("Arrow", func() (err error) {
		if isStream {
			framing = checkStream(r.file.Bytes)
		} else if !bytes.HasSuffix(r.file.Bytes, ipc.Magic) {
			framing = errors.New("its footer is missing")
		}
		if framing != nil {
			return framing
		} else if err := checkSchema(schemaOf(r.file.Bytes, isStream)); err != nil {
			return err
		} else if err := r.narrowIntegers(isStream); err != nil {
			return err
		}
		if isStream {
			stream, err := r.stream()
			if err == nil {
				r.schema = stream.Schema()
			}
			return err
		}
		r.indexed, err = ipc.NewMappedFileReader(r.file.Bytes, r.limits()...)
		if err == nil {
			r.schema = r.indexed.Schema()
		}
		return err
	})
	if framing == errSecondStream {
		return framing
	} else if err != nil {
		return err
	}
	for i, f := range r.schema.Fields() {
		field, element := tabular.Field{Name: f.Name, Type: f.Type.String()}, f.Type
		if list, ok := f.Type.(arrow.ListLikeType); ok {
			element, field.Type = list.Elem(), "list of "+list.Elem().String()
			field.Size, err = r.listSize(i)
			if err != nil {
				return err
			}
		}
		if dictionary, ok := element.(*arrow.DictionaryType); ok {
			element = dictionary.ValueType
		}
		id := element.ID()
		field.Numeric = arrow.IsInteger(id) || arrow.IsFloating(id) || arrow.IsDecimal(id) || id == arrow.BOOL || id == arrow.FLOAT16
		field.Single = id == arrow.FLOAT32
		if r.wide[i] {
			field.Numeric, field.Type = field.Size == 0 && id == arrow.INT64, "int128"
		}
		r.fields = append(r.fields, field)
	}
	return nil
}

// narrowIntegers declares wide integers to have 64 bits, in a private view of the file.
func (r *arrowReader) narrowIntegers(isStream bool) error {
	r.wide = map[int]bool{}
	for i, field := range childrenOf(schemaOf(r.file.Bytes, isStream), schemaFields) {
		if len(wideIntegers(field)) > 0 {
			r.wide[i] = true
		}
	}
	if len(r.wide) == 0 {
		return nil
	} else if err := r.file.MakePrivate(); err != nil {
		return err
	}
	for _, field := range childrenOf(schemaOf(r.file.Bytes, isStream), schemaFields) {
		for _, t := range wideIntegers(field) {
			t.MutateInt32Slot(intBitWidth, 64)
		}
	}
	return nil
}

// appendWide reads a column that narrowIntegers has misdeclared.
func appendWide(dst []float64, column arrow.Array, field tabular.Field) []float64 {
	for i := range column.Len() * field.Width() {
		v := math.NaN()
		if field.Numeric && column.IsValid(i) {
			bigEndian := slices.Clone(column.Data().Buffers()[1].Bytes()[16*(column.Data().Offset()+i):][:16])
			slices.Reverse(bigEndian)
			v = decimalFloat(twosComplement(bigEndian), 0)
		}
		dst = append(dst, v)
	}
	return dst
}

// limits lets a batch be as large as the file; the default is 256 MiB.
func (r *arrowReader) limits() []ipc.Option {
	size := int64(len(r.file.Bytes))
	return []ipc.Option{ipc.WithBodySizeLimit(size), ipc.WithMetadataSizeLimit(size), ipc.WithEnsureNativeEndian(true)}
}

func (r *arrowReader) stream() (*ipc.Reader, error) {
	return ipc.NewReader(bytes.NewReader(r.file.Bytes), r.limits()...)
}

// listSize is the length of the first list that has one.
func (r *arrowReader) listSize(field int) (size int, err error) {
	if fixed, ok := r.schema.Field(field).Type.(*arrow.FixedSizeListType); ok {
		return max(int(fixed.Len()), 1), nil
	}
	err = r.batches(func(batch arrow.RecordBatch) error {
		return damaged("Arrow", func() error {
			lists := batch.Column(field).(array.ListLike)
			for i := 0; i < lists.Len() && size == 0; i++ {
				from, to := lists.ValueOffsets(i)
				size = int(to - from)
				if size < 0 || size > lists.ListValues().Len() {
					return errors.New("a list is longer than its column")
				}
			}
			return nil
		})
	}, func() bool { return size > 0 })
	return max(size, 1), err
}

func (r *arrowReader) batches(visit func(arrow.RecordBatch) error, enough func() bool) error {
	var stream *ipc.Reader
	for i := 0; enough == nil || !enough(); i++ {
		var batch arrow.RecordBatch
		err := damaged("Arrow", func() (err error) {
			if r.indexed != nil {
				if i < r.indexed.NumRecords() {
					batch, err = r.indexed.RecordBatchAt(i)
				}
				return err
			}
			if stream == nil {
				stream, err = r.stream()
				if err != nil {
					return err
				}
			}
			if stream.Next() {
				batch = stream.RecordBatch()
			}
			return stream.Err()
		})
		if err != nil || batch == nil {
			return err
		}
		if err := visit(batch); err != nil {
			return err
		}
	}
	return nil
}

// The methods of tabular.Reader.

func (r *arrowReader) Format() string          { return "Arrow" }
func (r *arrowReader) Fields() []tabular.Field { return r.fields }
func (r *arrowReader) Rows() int               { return -1 }

func (r *arrowReader) Metadata(key string) string {
	value, _ := r.schema.Metadata().GetValue(key)
	return value
}

func (r *arrowReader) Close() error {
	if r.file == nil {
		return nil
	}
	return r.file.Close()
}

// InPlace returns the chosen fields where they lie in the mapping, which the
// caller must then close. It returns nil unless they are uncompressed float64s with no gaps.
func (r *arrowReader) InPlace(fields []int) (*mapped.File, []tabular.Chunk, error) {
	var chunks []tabular.Chunk
	possible := r.indexed != nil
	err := r.batches(func(batch arrow.RecordBatch) error {
		chunk := tabular.Chunk{Len: int(batch.NumRows())}
		for _, f := range fields {
			var values []float64
			if err := damaged("Arrow", func() error {
				values = denseFloats(batch.Column(f), r.fields[f].Size)
				return nil
			}); err != nil {
				return err
			}
			possible = possible && len(values) == chunk.Len*r.fields[f].Width() && (chunk.Len == 0 || r.file.Holds(values))
			chunk.Values = append(chunk.Values, values)
		}
		chunks = append(chunks, chunk)
		return nil
	}, func() bool { return !possible })
	if err != nil || !possible {
		return nil, nil, err
	}
	file := r.file
	r.file = nil
	return file, chunks, nil
}

// denseFloats returns the column's own memory if that is just what is wanted, or nil.
func denseFloats(column arrow.Array, size int) []float64 {
	if column.NullN() > 0 || column.Len() == 0 {
		return nil
	}
	switch c := column.(type) {
	case *array.Float64:
		return c.Float64Values()
	case array.ListLike:
		first, _ := c.ValueOffsets(0)
		_, fixed := c.(*array.FixedSizeList)
		for i := 0; !fixed && i < c.Len(); i++ {
			if from, to := c.ValueOffsets(i); from != first+int64(i*size) || to-from != int64(size) {
				return nil
			}
		}
		if elements, ok := c.ListValues().(*array.Float64); ok && elements.NullN() == 0 {
			return elements.Float64Values()[first:][:c.Len()*size]
		}
	}
	return nil
}

func (r *arrowReader) Read(fields, texts []int, emit func(tabular.Chunk) error) error {
	size, buffers := tabular.ChunkRows(r.fields, fields), make([][]float64, len(fields))
	return r.batches(func(batch arrow.RecordBatch) error {
		for from := 0; from < int(batch.NumRows()); from += size {
			chunk := tabular.Chunk{Len: min(size, int(batch.NumRows())-from)}
			if err := damaged("Arrow", func() error {
				for i, f := range fields {
					part := array.NewSlice(batch.Column(f), int64(from), int64(from+chunk.Len))
					values := denseFloats(part, r.fields[f].Size)
					if r.wide[f] {
						values = appendWide(nil, part, r.fields[f])
					} else if values == nil {
						buffers[i] = appendFloats(buffers[i][:0], part, r.fields[f].Size)
						values = buffers[i]
					}
					chunk.Values = append(chunk.Values, values)
				}
				for _, f := range texts {
					cells, text := make([]string, chunk.Len), arrowText(batch.Column(f))
					for i := range cells {
						cells[i] = text(from + i)
					}
					chunk.Texts = append(chunk.Texts, cells)
				}
				return nil
			}); err != nil {
				return err
			}
			if err := emit(chunk); err != nil {
				return err
			}
		}
		return nil
	}, nil)
}

func appendFloats(dst []float64, column arrow.Array, size int) []float64 {
	lists, isList := column.(array.ListLike)
	for i := range column.Len() {
		if !isList {
			dst = append(dst, arrowFloat(column, i))
			continue
		}
		from, to := lists.ValueOffsets(i)
		for j := range size {
			if lists.IsNull(i) || int(to-from) != size {
				dst = append(dst, math.NaN())
			} else {
				dst = append(dst, arrowFloat(lists.ListValues(), int(from)+j))
			}
		}
	}
	return dst
}

func arrowFloat(column arrow.Array, i int) float64 {
	if column.IsNull(i) {
		return math.NaN()
	}
	scale := 0
	if decimal, ok := column.DataType().(arrow.DecimalType); ok {
		scale = int(decimal.GetScale())
	}
	switch c := column.(type) {
	case *array.Float64:
		return c.Value(i)
	case *array.Float32:
		return float64(c.Value(i))
	case *array.Float16:
		return halfFloat(c.Value(i).Uint16())
	case *array.Int64:
		return float64(c.Value(i))
	case *array.Int32:
		return float64(c.Value(i))
	case *array.Decimal32:
		return shortDecimalFloat(int64(c.Value(i)), scale)
	case *array.Decimal64:
		return shortDecimalFloat(int64(c.Value(i)), scale)
	case *array.Decimal128:
		if n := c.Value(i); n.HighBits() == int64(n.LowBits())>>63 {
			return shortDecimalFloat(int64(n.LowBits()), scale)
		}
		return decimalFloat(c.Value(i).BigInt(), scale)
	case *array.Decimal256:
		return decimalFloat(c.Value(i).BigInt(), scale)
	case *array.Dictionary:
		return arrowFloat(c.Dictionary(), c.GetValueIndex(i))
	case *array.Boolean, *array.String, *array.LargeString, *array.StringView:
		return tabular.TextFloat(c.ValueStr(i))
	}
	if arrow.IsInteger(column.DataType().ID()) {
		return tabular.TextFloat(column.ValueStr(i))
	}
	return math.NaN()
}

func decimalFloat(unscaled *big.Int, scale int) float64 {
	v, _ := strconv.ParseFloat(fmt.Sprintf("%de%d", unscaled, -scale), 64)
	return v
}

// shortDecimalFloat divides where both numbers are exact, since the quotient is then rounded rightly.
func shortDecimalFloat(unscaled int64, scale int) float64 {
	const exactWhole, exactPower = 1 << 53, 22
	if unscaled < -exactWhole || unscaled > exactWhole || scale < 0 || scale > exactPower {
		return decimalFloat(big.NewInt(unscaled), scale)
	}
	return float64(unscaled) / math.Pow10(scale)
}

func halfFloat(bits uint16) float64 {
	exponent, fraction, sign := int(bits>>10&31), float64(bits&1023), 1-2*float64(bits>>15)
	switch exponent {
	case 31:
		return math.NaN()
	case 0:
		return sign * math.Ldexp(fraction, -24)
	}
	return sign * math.Ldexp(1024+fraction, exponent-25)
}

func (r *arrowReader) Records(fields []int, _ []bool, limit int) ([]tabular.Record, error) {
	var records []tabular.Record
	err := r.batches(func(batch arrow.RecordBatch) error {
		for i := range min(int(batch.NumRows()), limit-len(records)) {
			record := tabular.Record{Place: remedy.Place{Text: fmt.Sprintf("row %d", len(records)+1)}, Cells: make([]string, len(fields))}
			for j, f := range fields {
				if column := batch.Column(f); r.wide[f] {
					record.Cells[j] = tabular.Spell(appendWide(nil, array.NewSlice(column, int64(i), int64(i+1)), r.fields[f])[0])
				} else if r.fields[f].Numeric && !arrow.IsInteger(column.DataType().ID()) {
					record.Cells[j] = tabular.Spell(arrowFloat(column, i))
				} else {
					record.Cells[j] = arrowText(column)(i)
				}
			}
			records = append(records, record)
		}
		return nil
	}, func() bool { return len(records) == limit })
	return records, err
}
