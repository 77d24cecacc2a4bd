package pipeline

import (
	"fmt"
	"math"
	"net/url"
	"slices"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// partitionKey is the metadata under which a keyedReader gives its keys.
const partitionKey = "chancery.partition"

// A folderKey comes from a folder named key=value.
type folderKey struct {
	Name, Value string // the name is still escaped
	Text        bool   // some folder has a value for it that is no number
}

// nullKey is what Hive and pyarrow write for a missing value.
const nullKey = "__HIVE_DEFAULT_PARTITION__"

func unescaped(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

func (k folderKey) isWord() bool { return math.IsNaN(tabular.TextFloat(k.Value)) }

// typeKeys gives each key one type in all parts, so that the ticker 0700 stays text beside AAPL.
func typeKeys(parts []part) {
	text := map[string]bool{}
	for _, p := range parts {
		for _, key := range p.keys {
			text[key.Name] = text[key.Name] || key.isWord() && key.Value != nullKey
		}
	}
	for _, p := range parts {
		for i, key := range p.keys {
			p.keys[i].Text = text[key.Name]
		}
	}
}

// A keyedReader adds the columns that a partitioned folder keeps in its folders' names.
type keyedReader struct {
	tabular.Reader
	keys []folderKey
}

func withKeys(r tabular.Reader, keys []folderKey, naive bool) tabular.Reader {
	var own []folderKey
	for _, key := range keys {
		switch {
		case naive:
			key.Text = key.isWord()
		case key.Value == nullKey:
			key.Name, key.Value = unescaped(key.Name), ""
		default:
			key.Name = unescaped(key.Name)
		}
		if !slices.ContainsFunc(r.Fields(), func(f tabular.Field) bool { return f.Name == key.Name }) {
			own = append(own, key)
		}
	}
	if own == nil {
		return r
	}
	return keyedReader{r, own}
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
		field := tabular.Field{Name: key.Name, Type: "text", Numeric: !key.Text}
		if field.Numeric {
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
				chunk.Texts = slices.Insert(chunk.Texts, i, slices.Repeat([]string{r.keys[key].Value}, chunk.Len))
			}
		}
		for i, f := range fields {
			if key := f - len(r.Reader.Fields()); key >= 0 {
				chunk.Values = slices.Insert(chunk.Values, i, slices.Repeat([]float64{tabular.TextFloat(r.keys[key].Value)}, chunk.Len))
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
				records[n].Cells = slices.Insert(records[n].Cells, i, r.keys[key].Value)
			}
		}
	}
	return records, err
}
