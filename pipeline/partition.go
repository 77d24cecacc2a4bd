package pipeline

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// partitionKey is the metadata under which a keyedReader gives its keys.
const partitionKey = "chancery.partition"

// A keyedReader adds the columns that a partitioned folder keeps in its folders' names.
type keyedReader struct {
	tabular.Reader
	keys [][2]string
}

func withKeys(r tabular.Reader, keys [][2]string) tabular.Reader {
	keys = slices.DeleteFunc(slices.Clone(keys), func(key [2]string) bool {
		return slices.ContainsFunc(r.Fields(), func(f tabular.Field) bool { return f.Name == key[0] })
	})
	if len(keys) == 0 {
		return r
	}
	return keyedReader{r, keys}
}

func (r keyedReader) Metadata(key string) string {
	if key == partitionKey {
		return fmt.Sprint(r.keys)
	}
	return r.Reader.Metadata(key)
}

func (r keyedReader) Fields() []tabular.Field {
	fields := slices.Clone(r.Reader.Fields())
	for _, key := range r.keys {
		field := tabular.Field{Name: key[0], Type: "text"}
		if field.Numeric = !math.IsNaN(tabular.TextFloat(key[1])); field.Numeric {
			field.Type = "number"
		}
		fields = append(fields, field)
	}
	return fields
}

// own leaves the keys out of a choice of fields.
func (r keyedReader) own(fields []int) []int {
	return slices.DeleteFunc(slices.Clone(fields), func(f int) bool { return f >= len(r.Reader.Fields()) })
}

func (r keyedReader) Read(fields, texts []int, emit func(tabular.Chunk) error) error {
	return r.Reader.Read(r.own(fields), r.own(texts), func(chunk tabular.Chunk) error {
		chunk.Values, chunk.Texts = slices.Clone(chunk.Values), slices.Clone(chunk.Texts)
		for i, f := range texts {
			if key := f - len(r.Reader.Fields()); key >= 0 {
				chunk.Texts = slices.Insert(chunk.Texts, i, slices.Repeat([]string{r.keys[key][1]}, chunk.Len))
			}
		}
		for i, f := range fields {
			if key := f - len(r.Reader.Fields()); key >= 0 {
				chunk.Values = slices.Insert(chunk.Values, i, slices.Repeat([]float64{tabular.TextFloat(r.keys[key][1])}, chunk.Len))
			}
		}
		return emit(chunk)
	})
}

func (r keyedReader) Records(fields []int, numeric []bool, limit int) ([]tabular.Record, error) {
	var ownNumeric []bool
	for i, f := range fields {
		if f < len(r.Reader.Fields()) {
			ownNumeric = append(ownNumeric, numeric[i])
		}
	}
	records, err := r.Reader.Records(r.own(fields), ownNumeric, limit)
	for n := range records {
		for i, f := range fields {
			if key := f - len(r.Reader.Fields()); key >= 0 {
				records[n].Cells = slices.Insert(records[n].Cells, i, r.keys[key][1])
			}
		}
	}
	return records, err
}
