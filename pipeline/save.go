package pipeline

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
)

func extensionOf(path string) string { return strings.ToLower(filepath.Ext(path)) }

func keepsManifest(path string) bool {
	return slices.Contains([]string{".arrow", ".feather", ".parquet"}, extensionOf(path))
}

var errOtherHash = errors.New("the recipe or the manifest has changed")

// manifestRoom is for what a manifest gains while its rows are written: its counts, its hash and its sources.
const manifestRoom = 1024

// save writes what produce gives its sink, in the format of the path's extension. manifest is asked at the start
// and again at the end, and may return nil. A hash in it must be matched.
func save(path string, room int, manifest func() (*Manifest, error), produce func(sink) error) (written *Manifest, err error) {
	if !keepsManifest(path) && !slices.Contains([]string{".csv", ".tsv", ".jsonl"}, extensionOf(path)) {
		return nil, fmt.Errorf("cannot tell the format of %s: its name must end in .arrow, .parquet, .csv, .tsv or .jsonl", path)
	}
	err = atomicfile.Write(path, func(file *os.File) error {
		return produce(func(s schema) (consumer, error) {
			m, err := manifest()
			if err != nil {
				return consumer{}, err
			}
			blank := func(m *Manifest, size int) string {
				if m == nil {
					return "null"
				}
				return m.String() + strings.Repeat(" ", max(size-len(m.String()), 0))
			}
			reserved := blank(m, len(blank(m, 0))+manifestRoom+room)
			out, err := newWriter(file, extensionOf(path), s, reserved)
			hash, numeric, rows := newDigest(s.numbers()), s.numericFields(), 0
			return consumer{add: func(b batch) error {
				hash.add(pick(b.Values, numeric))
				rows += b.Len
				return out.add(b)
			}, finish: func() (err error) {
				written, err = manifest()
				if err != nil {
					return err
				} else if written != nil && written.Hash != "" && written.Hash != hash.sum() {
					return fmt.Errorf("the rows have the hash %s, and the manifest says %s: %w, so %s was not written", hash.sum(), written.Hash, errOtherHash, path)
				} else if written != nil {
					written.Rows, written.Hash = rows, hash.sum()
				}
				if text := blank(written, len(reserved)); len(text) == len(reserved) {
					return out.finish(text)
				}
				return fmt.Errorf("the manifest is too long for %s: write Parquet", path)
			}}, err
		})
	})
	return written, err
}

// storedRowBytes is about what a row like those of a batch takes in a file, and rather less than more.
func storedRowBytes(path string, s schema, b batch) float64 {
	const rowsExamined = 1000
	rows, bytes := min(b.Len, rowsExamined), 0
	for c, field := range s.fields {
		switch {
		case field.Text && extensionOf(path) != ".parquet": // which may store a repeated text once
			bytes += len(strings.Join(b.Texts[c][:rows], ""))
		case field.Text:
		case keepsManifest(path):
			bytes += 8 * rows * field.Width()
		default:
			for _, v := range b.Values[c][:rows*field.Width()] {
				bytes += len(tabular.Spell(v)) + len(",")
			}
		}
	}
	return float64(bytes) / float64(rows)
}

func (s schema) numericFields() (places []int) {
	for c, field := range s.fields {
		if !field.Text {
			places = append(places, c)
		}
	}
	return places
}

func (s schema) numbers() (columns []solver.Column) {
	for _, field := range pick(s.fields, s.numericFields()) {
		columns = append(columns, solver.Column{Name: field.Name, Size: field.Size})
	}
	return columns
}

type writer struct {
	add    func(batch) error
	finish func(manifest string) error
}

func newWriter(file *os.File, extension string, s schema, manifest string) (writer, error) {
	named := make(map[string]bool, len(s.fields))
	for _, field := range s.fields {
		if named[field.Name] {
			return writer{}, fmt.Errorf("two columns have the name %q: rename one", field.Name)
		}
		named[field.Name] = true
	}
	switch extension {
	case ".csv":
		return newDelimitedWriter(file, ",", s), nil
	case ".tsv":
		return newDelimitedWriter(file, "\t", s), nil
	case ".jsonl":
		return newJSONWriter(file, s), nil
	case ".parquet":
		const groupBatches, mostColumns = 16, math.MaxUint16
		if len(s.fields) > mostColumns {
			return writer{}, fmt.Errorf("there are %d columns, and Parquet is written with at most %d: write .arrow, or make a vector of them", len(s.fields), mostColumns)
		}
		out, rows := tabular.Binary.NewParquetWriter(file, s.fields, manifestKey, 1), 0
		groupRows := groupBatches * s.batchRows()
		return writer{func(b batch) error {
			if err := out.Prepare(0, b); err != nil {
				return err
			} else if rows += b.Len; rows < groupRows {
				return nil
			}
			rows = 0
			return out.Commit(0, b)
		}, func(manifest string) error {
			if rows > 0 {
				if err := out.Commit(0, batch{}); err != nil {
					return err
				}
			}
			return out.Finish(strings.TrimSpace(manifest))
		}}, nil
	}
	out, err := tabular.Binary.NewArrowWriter(file, s.fields, manifestKey, manifest)
	if err != nil {
		return writer{}, err
	}
	return writer{func(b batch) error { return out.Commit(0, b) }, out.Finish}, nil
}

func newJSONWriter(file *os.File, s schema) writer {
	out := bufio.NewWriter(file)
	quoted := func(text string) string {
		encoded, _ := json.Marshal(text)
		return string(encoded)
	}
	return writer{func(b batch) error {
		for row := range b.Len {
			var members []string
			for c, field := range s.fields {
				var values []string
				for j := range field.Width() {
					if field.Text {
						values = append(values, quoted(b.Texts[c][row]))
					} else if v := b.Values[c][row*field.Width()+j]; math.IsNaN(v - v) {
						values = append(values, "null")
					} else {
						values = append(values, tabular.Spell(v))
					}
				}
				value := strings.Join(values, ",")
				if field.Size > 0 {
					value = "[" + value + "]"
				}
				members = append(members, quoted(field.Name)+":"+value)
			}
			if _, err := out.WriteString("{" + strings.Join(members, ",") + "}\n"); err != nil {
				return err
			}
		}
		return nil
	}, func(string) error { return out.Flush() }}
}
