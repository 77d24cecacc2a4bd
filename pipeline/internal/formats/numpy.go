package formats

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/mapped"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A numpyReader reads the .npy format: an array of one or two dimensions, or of records.
type numpyReader struct {
	file    *mapped.File
	data    []byte
	rows    int
	stride  int // bytes from one row to the next
	fields  []tabular.Field
	columns []numpyColumn
}

type numpyColumn struct {
	offset, size int
	float        func([]byte) float64
}

func (formats) OpenNumPy(path string) (tabular.Reader, error) {
	file, err := mapped.Open(path)
	if err != nil {
		return nil, err
	}
	r := &numpyReader{file: file}
	if err := r.readHeader(); err != nil {
		file.Close()
		return nil, err
	}
	return r, nil
}

const (
	numpyType      = `'([<>|=]?)([a-zA-Z])(\d*)(\[\w+\])?'`
	numpyRecord    = `\((?:'([^']*)'|"([^"]*)"), ` + numpyType + `(?:, \((\d+),\))?\)`
	mostNumPyWidth = 500_000 // as for text
)

func (r *numpyReader) readHeader() error {
	all, start, length := r.file.Bytes, 10, math.MaxInt32
	if len(all) >= 12 && all[6] == 1 {
		length = int(binary.LittleEndian.Uint16(all[8:]))
	} else if len(all) >= 12 {
		start, length = 12, int(binary.LittleEndian.Uint32(all[8:]))
	}
	if start+length > len(all) {
		return damage("NumPy", errors.New("its header is incomplete"))
	}
	header := string(all[start : start+length])
	r.data = all[start+length:]
	shape := regexp.MustCompile(`'shape': ?\(([\d, L]*)\)`).FindStringSubmatch(header)
	plain := regexp.MustCompile(`'descr': ?` + numpyType).FindStringSubmatch(header)
	records := regexp.MustCompile(`'descr': ?\[(.*)\]`).FindStringSubmatch(header)
	if shape == nil || plain == nil && records == nil {
		return damage("NumPy", errors.New("its header lacks the shape or the type"))
	}
	sizes := strings.FieldsFunc(shape[1], func(r rune) bool { return r < '0' || r > '9' })
	if len(sizes) == 0 || len(sizes) > 2 || plain == nil && len(sizes) > 1 {
		return fmt.Errorf("the NumPy array has the shape (%s): reshape it to a row for each scenario", shape[1])
	}
	r.rows, _ = strconv.Atoi(sizes[0])
	var err error
	if plain != nil {
		width, _ := strconv.Atoi(append(sizes, "1")[1])
		err = r.addArray(plain[1:], width, strings.Contains(header, "'fortran_order': True"))
	} else {
		err = r.addRecords(records[1])
	}
	return err
}

func (r *numpyReader) addArray(kind []string, width int, byColumn bool) error {
	column, numeric := numpyColumnOf(kind)
	if !numeric {
		return fmt.Errorf("the NumPy array has the type %s, which is not read: save it as floats, with astype(float)", strings.Join(kind[1:], ""))
	} else if width > mostNumPyWidth {
		return fmt.Errorf("the NumPy array has %d columns, and the limit is %d: is it transposed?", width, mostNumPyWidth)
	}
	r.stride = width * column.size
	if err := r.checkSize(); err != nil {
		return err
	}
	for j := range width {
		column.offset = j * column.size
		if byColumn {
			column.offset, r.stride = j*column.size*r.rows, column.size
		}
		r.columns, r.fields = append(r.columns, column), append(r.fields, tabular.Field{Name: strconv.Itoa(j), Numeric: true, Type: "number", Unnamed: true})
	}
	return nil
}

func (r *numpyReader) addRecords(list string) error {
	record := regexp.MustCompile(numpyRecord)
	if strings.Trim(record.ReplaceAllString(list, ""), ", ") != "" || strings.Contains(list, "'|O'") {
		return errors.New("the NumPy array has nested records or Python objects, which are not read: save plain columns")
	}
	for _, match := range record.FindAllStringSubmatch(list, -1) {
		column, numeric := numpyColumnOf(match[3:7])
		field := tabular.Field{Name: match[1] + match[2], Numeric: numeric, Type: "text"}
		if numeric {
			field.Type = "number"
		}
		field.Size, _ = strconv.Atoi(match[7])
		if field.Size > len(r.file.Bytes) || column.size > len(r.file.Bytes) {
			return damage("NumPy", errors.New("a field is larger than the file"))
		}
		column.offset, r.stride = r.stride, r.stride+column.size*field.Width()
		r.columns, r.fields = append(r.columns, column), append(r.fields, field)
	}
	return r.checkSize()
}

func (r *numpyReader) checkSize() error {
	if need := float64(r.rows) * float64(r.stride); need > float64(len(r.data)) {
		return damage("NumPy", fmt.Errorf("it has %d of %.0f bytes of values", len(r.data), need))
	} else if need < float64(len(r.data)) {
		return errors.New("more follows the first NumPy array, as when several are saved to one file: save one array")
	}
	return nil
}

// numpyColumnOf takes the byte order, the letter and the size of a type.
func numpyColumnOf(kind []string) (c numpyColumn, numeric bool) {
	c.size, _ = strconv.Atoi(kind[2])
	bits := func(b []byte) (word uint64) {
		for i := range c.size {
			if kind[0] == ">" {
				word = word<<8 | uint64(b[i])
			} else {
				word |= uint64(b[i]) << (8 * i)
			}
		}
		return word
	}
	switch letter, unused := kind[1], 64-8*c.size; {
	case letter == "f" && c.size == 8:
		c.float = func(b []byte) float64 { return math.Float64frombits(bits(b)) }
	case letter == "f" && c.size == 4:
		c.float = func(b []byte) float64 { return float64(math.Float32frombits(uint32(bits(b)))) }
	case letter == "f" && c.size == 2:
		c.float = func(b []byte) float64 { return halfFloat(uint16(bits(b))) }
	case letter == "i" && unused >= 0 && c.size > 0:
		c.float = func(b []byte) float64 { return float64(int64(bits(b)<<unused) >> unused) }
	case (letter == "u" || letter == "b") && unused >= 0 && c.size > 0:
		c.float = func(b []byte) float64 { return float64(bits(b)) }
	default:
		c.float = func([]byte) float64 { return math.NaN() }
		if letter == "U" {
			c.size *= 4
		}
		return c, false
	}
	return c, true
}

func (r *numpyReader) Format() string          { return "NumPy" }
func (r *numpyReader) Fields() []tabular.Field { return r.fields }
func (r *numpyReader) Metadata(string) string  { return "" }
func (r *numpyReader) Rows() int               { return r.rows }
func (r *numpyReader) Close() error            { return r.file.Close() }

func (r *numpyReader) value(row, field, element int) float64 {
	c := r.columns[field]
	return c.float(r.data[row*r.stride+c.offset+element*c.size:])
}

func (r *numpyReader) Read(fields, texts []int, emit func(tabular.Chunk) error) error {
	size, values := tabular.ChunkRows(r.fields, fields), make([][]float64, len(fields))
	for from := 0; from < r.rows && r.stride > 0; from += size {
		to := min(from+size, r.rows)
		for i, f := range fields {
			values[i] = values[i][:0]
			for row := from; row < to; row++ {
				for j := range r.fields[f].Width() {
					values[i] = append(values[i], r.value(row, f, j))
				}
			}
		}
		cells := make([][]string, len(texts))
		for i, f := range texts {
			for row := from; row < to; row++ {
				cells[i] = append(cells[i], tabular.Spell(r.value(row, f, 0)))
			}
		}
		if err := emit(tabular.Chunk{Len: to - from, Values: values, Texts: cells}); err != nil {
			return err
		}
	}
	return nil
}

func (r *numpyReader) Records(fields []int, _ []bool, limit int) (records []tabular.Record, _ error) {
	for row := range min(r.rows, limit) {
		record := tabular.Record{Place: remedy.Place{Text: fmt.Sprintf("row %d", row+1)}}
		for _, f := range fields {
			record.Cells = append(record.Cells, tabular.Spell(r.value(row, f, 0)))
		}
		records = append(records, record)
	}
	return records, nil
}
