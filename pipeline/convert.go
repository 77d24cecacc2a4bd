package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

// A conversion is what a cache entry remembers beside its values.
type conversion struct {
	Dropped, Marked int
	Warnings        []string
	// Pooled is what the files beside it showed, if the conversion depends on that.
	Pooled *tabular.DecimalMarks `json:",omitempty"`
}

const (
	conversionKey = "chancery.conversion"
	// usualConversionBytes is reserved at the top of an entry, before the conversion is known. It holds a few warnings.
	usualConversionBytes = 768
)

func (c conversion) padded(size int) string {
	text, _ := json.Marshal(c)
	return string(text) + strings.Repeat(" ", max(size-len(text), 0))
}

// mapConverted maps the cached conversion of a file, which it makes if need be.
func (d *Dataset) mapConverted(ctx context.Context, r tabular.Reader, b *binding, options Options, pool *askedPool) error {
	request := fmt.Sprintf("%#v", []any{b.columns, b.fields, b.sources, r.Metadata(partitionKey), options.Delimiter, options.Decimal, options.Encoding, options.Sheet,
		options.Table, options.Missing, options.DropBadRows})
	entry, err := options.Cache.entry(d.Path, request)
	if err != nil {
		return err
	}
	if d.mapEntry(entry, len(b.columns), pool) == nil {
		now := time.Now()
		_ = os.Chtimes(entry, now, now) // a read-only cache still serves
		return nil
	}
	err = atomicfile.Write(entry, func(file *os.File) error {
		if err := d.convert(ctx, file, r, b, options, pool, usualConversionBytes); err != nil {
			return err
		}
		if now, _ := options.Cache.entry(d.Path, request); now != entry {
			return errors.New("the file changed while it was being read")
		}
		// Once it has its name, another process may evict it at any time.
		return errors.Unwrap(d.mapEntry(file.Name(), len(b.columns), pool))
	})
	if errors.As(err, new(*atomicfile.Error)) {
		return fmt.Errorf("%w; CHANCERY_CACHE can name another folder for converted files", err)
	} else if err == nil {
		options.Cache.trim(entry)
	}
	return err
}

func (d *Dataset) mapEntry(entry string, columns int, pool *askedPool) error {
	return tabular.Use(entry, tabular.Options{}, nil, func(r tabular.Reader) error {
		fields := make([]int, columns)
		for i := range fields {
			fields[i] = i
		}
		var c conversion
		arrow, ok := r.(tabular.Mapper)
		if ok && len(r.Fields()) == columns && json.Unmarshal([]byte(r.Metadata(conversionKey)), &c) == nil {
			if c.Pooled != nil && *c.Pooled != pool.ask() {
				return errors.New("the cache entry was made beside other files")
			}
			if err := d.mapInPlace(arrow, fields, true); err != nil || d.files != nil {
				d.Dropped, d.marked, d.warnings = c.Dropped, c.Marked, c.Warnings
				return err
			}
		}
		return errors.New("the cache entry is damaged")
	})
}

func (d *Dataset) convert(ctx context.Context, file *os.File, r tabular.Reader, b *binding, options Options, pool *askedPool, reserved int) error {
	var c conversion
	out, err := tabular.Binary.NewArrowWriter(file, fieldsOf(b.columns), conversionKey, c.padded(reserved))
	if err != nil {
		return err
	}
	batch, finder := solver.NewBlock(b.columns, rowsIn(4<<20, b.columns)), newMarkFinder(r, b.fields, options)
	read, filled := 0, 0
	err = r.Read(b.fields, nil, func(chunk tabular.Chunk) error {
		for from := 0; from < chunk.Len; {
			to, fault := b.cleanRun(chunk, from, min(chunk.Len, from+batch.Len-filled))
			b.copyRows(batch.Slice(filled, filled+to-from), chunk, from)
			finder.add(chunk, from, to, read)
			filled, from = filled+to-from, to
			if _, marked := slices.BinarySearch(chunk.Marked, to); fault >= 0 && marked {
				from, c.Dropped, c.Marked = from+1, c.Dropped+1, c.Marked+1
			} else if fault >= 0 && options.DropBadRows {
				from, c.Dropped = from+1, c.Dropped+1
			} else if fault >= 0 {
				return b.explain(chunk, fault, to, read)
			}
			if filled == batch.Len {
				if err := out.Commit(0, chunkOf(batch)); err != nil {
					return err
				}
				filled = 0
			}
		}
		read += chunk.Len
		options.report(read, r.Rows())
		return ctx.Err()
	})
	if err == nil {
		err = finder.conclude(d.warn)
	}
	if err == nil && filled > 0 {
		err = out.Commit(0, chunkOf(batch.Slice(0, filled)))
	}
	if err != nil {
		return err
	}
	c.Warnings, c.Pooled = d.warnings, pool.answer
	text := c.padded(reserved)
	if len(text) == reserved {
		return out.Finish(text)
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return err
	} else if err := file.Truncate(0); err != nil {
		return err
	}
	return d.convert(ctx, file, r, b, options, pool, len(text))
}

// cleanRun returns the end of the good rows from from on, and which of the
// fields spoils the row there, or -1.
func (b *binding) cleanRun(chunk tabular.Chunk, from, to int) (end, fault int) {
	to, fault = min(to, from+4096), -1
	for i, values := range chunk.Values {
		width := b.all[b.fields[i]].Width()
		if at := vec.FirstNonFinite(values[from*width : to*width]); at >= 0 {
			to, fault = from+at/width, i
		}
	}
	return to, fault
}

func (b *binding) copyRows(dst solver.Block, chunk tabular.Chunk, from int) {
	i := 0
	for c, out := range dst.Columns {
		size, offset := b.columns[c].Width(), 0
		for range b.counts[c] {
			width := b.all[b.fields[i]].Width()
			in := chunk.Values[i][from*width:]
			if width == size {
				copy(out, in)
			}
			for row := 0; width < size && row < dst.Len; row++ {
				if width == 1 { // which is too little to call copy for
					out[row*size+offset] = in[row]
				} else {
					copy(out[row*size+offset:], in[row*width:][:width])
				}
			}
			i, offset = i+1, offset+width
		}
	}
}

func (b *binding) explain(chunk tabular.Chunk, fault, row, rowsBefore int) error {
	err, field := chunk.Fault, b.all[b.fields[fault]]
	if err == nil {
		values := chunk.Values[fault][row*field.Width():][:field.Width()]
		what := "is empty or NaN"
		switch bad := values[vec.FirstNonFinite(values)]; {
		case math.IsInf(bad, 0):
			what = fmt.Sprintf("is %v, which is not finite", bad)
		case !field.Numeric:
			what = "holds " + field.Type + " that is not a number"
		case field.Size > 0:
			what = fmt.Sprintf("is not a list of %d finite numbers", field.Size)
		}
		err = fmt.Errorf("row %d, column %q %s", rowsBefore+row+1, field.Name, what)
	}
	return remedy.Errorf("%w (%s leaves such rows out)", err, remedy.DropBadRows)
}
