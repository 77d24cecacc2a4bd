package pipeline

import (
	"context"
	"errors"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// Batches makes a table a run of rows at a time. Each run that it gives to add has the same columns, and a first one of text labels the rows.
type Batches func(add func([]Series) error) error

// Save streams the rows into a file, in the format of its extension. The file appears only when it is whole.
func (produce Batches) Save(path string) error {
	_, err := save(path, 0, func() (*Manifest, error) { return nil, nil }, produce.stream)
	return err
}

// Table gathers the rows in memory.
func (produce Batches) Table() (*Table, error) {
	t := new(Table)
	t.styles = &styles{scan: t.scanCells}
	if err := produce.stream(t.collect); err != nil {
		return nil, err
	}
	return t, nil
}

func (produce Batches) stream(into sink) error {
	var out consumer
	done := 0
	err := produce(func(columns []Series) (err error) {
		var (
			s schema
			b batch
		)
		for _, c := range columns {
			field := tabular.Field{Name: c.Name, Text: c.Texts != nil, Numeric: c.Texts == nil, Size: c.Size}
			s.fields = append(s.fields, field)
			b.Values, b.Texts = append(b.Values, c.Numbers), append(b.Texts, c.Texts)
			b.Len = len(c.Texts) + len(c.Numbers)/field.Width()
		}
		for range b.Len {
			done++
			b.Lines = append(b.Lines, done)
		}
		if out.add == nil {
			s.labelled = s.fields[0].Text
			s.clock = clockOf(s, b)
			if out, err = into(s); err != nil {
				return err
			}
		}
		return out.add(b)
	})
	if err != nil {
		return err
	}
	if out.add == nil {
		return errors.New("there are no rows")
	}
	return out.finish()
}

// LabelColumn returns the labels or dates of all rows, under their name in the file. Its Texts are nil if there are none.
func (d *Dataset) LabelColumn(ctx context.Context) (Series, error) {
	t, err := d.original(ctx, func(s schema) []bool {
		if !s.labelled {
			return nil
		}
		return make([]bool, len(s.fields))
	})
	if errors.Is(err, errNothingNeeded) || err == nil && !t.labelled {
		return Series{}, nil
	}
	if err != nil {
		return Series{}, err
	}
	rows := make([]int, t.rows)
	for i := range rows {
		rows[i] = i
	}
	if labels := t.labelsOf(rows); len(labels) == t.rows {
		return Series{Name: t.fields[0].Name, Texts: labels}, nil
	}
	return t.series(0)
}
