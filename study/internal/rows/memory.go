package rows

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
)

// A Memory lets a solution recognise its training rows in any other set of rows. It is stored as text.
//
// It has a short hash of each row of the data, in order, and whether that row was trained on. Measurements are known
// by their hashes alone. Counts and rounded values repeat by chance, so those are known by the runs in which they come.
type Memory struct {
	keys []uint64 // a hash, whose lowest bit is 1 for a training row
	// step is above 1 for large data, of which only the rows whose hashes it divides are kept.
	step uint64
	// coincidence is the chance that two unrelated rows are equal, from how finely their values are rounded.
	coincidence float64
}

const (
	keyBytes = 6
	// mostRemembered rows take 2 MB of a solution.
	mostRemembered = 1 << 18
	// hashedValues, spread over a wide row, tell it from others as well as all would.
	hashedValues = 32
	trained      = 1
)

// A Layout says which values make up a row, and in which order, so that two files with the same rows give the same keys.
type Layout struct {
	Columns []solver.Column
	Orders  map[int][]int // see scan.Scan
}

// hashRows also returns the chance of a coincidence.
func (s *Set) hashRows(ctx context.Context, layout Layout) (hashes []uint64, coincidence float64, err error) {
	type place struct{ column, element int }
	var places []place
	for c, column := range layout.Columns {
		if column.Use == solver.Nowhere || column.Name == weighted.Column || s.Drawn(column) {
			continue
		}
		for j := range column.Width() {
			if order := layout.Orders[c]; order != nil {
				j = order[j]
			}
			places = append(places, place{c, j})
		}
	}
	slices.SortStableFunc(places, func(a, b place) int { return cmp.Compare(layout.Columns[a.column].Name, layout.Columns[b.column].Name) })
	values := make([]float64, min(len(places), hashedValues))
	grids := make([]grid, len(values))
	err = s.View(layout.Columns, func(blocks []solver.Block) error {
		for _, b := range blocks {
			for row := range b.Len {
				for k := range values {
					p := places[k*len(places)/len(values)]
					values[k] = b.Columns[p.column][row*layout.Columns[p.column].Width()+p.element] + 0 // −0 is 0
					grids[k].add(values[k])
				}
				hashes = append(hashes, xxh3.Hash(vec.Bytes(values))>>(64-8*keyBytes)&^trained)
			}
			if ctx.Err() != nil {
				return ctx.Err()
			}
		}
		return nil
	})
	coincidence = 1
	for _, g := range grids {
		coincidence *= g.coincidence()
	}
	return hashes, max(coincidence, math.Ldexp(1, 1-8*keyBytes)), err
}

// A grid finds how finely the first values of a column are rounded.
type grid struct{ values []float64 }

func (g *grid) add(value float64) {
	const enough = 256
	if len(g.values) < enough {
		g.values = append(g.values, value)
	}
}

// coincidence is about the chance that two values are equal: the step of their last decimal, over their spread.
func (g grid) coincidence() float64 {
	const mostDecimals, rounding = 12, 1e-3
	sorted := slices.Compact(slices.Sorted(slices.Values(g.values)))
	if len(sorted) < 2 {
		return 1
	}
	spread := sorted[len(sorted)*3/4] - sorted[(len(sorted)-1)/4]
	step := math.Pow(10, math.Floor(math.Log10(spread)))
	for range mostDecimals {
		offGrid := func(v float64) bool { return math.Abs(v/step-math.Round(v/step)) > rounding }
		if !slices.ContainsFunc(sorted, offGrid) {
			break
		}
		step /= 10
	}
	return min(step/spread, 1/float64(len(sorted)))
}

// Remember records the whole of the set's source, with the set's own rows as those that were trained on.
func (s *Set) Remember(ctx context.Context, columns []solver.Column) (*Memory, error) {
	keys, coincidence, err := s.Whole().hashRows(ctx, Layout{Columns: columns})
	if err != nil {
		return nil, err
	}
	for _, span := range s.spans {
		for row := span.From; row < span.To; row++ {
			keys[row] |= trained
		}
	}
	m := &Memory{step: uint64(len(keys)/mostRemembered + 1), coincidence: coincidence}
	m.keys = slices.DeleteFunc(keys, func(key uint64) bool { return !m.keeps(key) })
	m.keys = m.keys[:min(len(m.keys), 2*mostRemembered)] // which only a few values, much repeated, can exceed
	return m, nil
}

func (m *Memory) keeps(key uint64) bool { return key>>1%m.step == 0 }

// String writes the step and the coincidence, and then the keys in base 64.
func (m *Memory) String() string {
	var packed []byte
	for _, key := range m.keys {
		packed = binary.LittleEndian.AppendUint64(packed, key)[:len(packed)+keyBytes]
	}
	return fmt.Sprintf("%d %.3g %s", m.step, m.coincidence, base64.StdEncoding.EncodeToString(packed))
}

// ParseMemory reads what String wrote.
func ParseMemory(text string) (*Memory, error) {
	damaged := errors.New(`the solution's record of its training rows is damaged: remove "rows" from its "training"`)
	fields := strings.Fields(text + " ")
	if len(fields) == 2 {
		fields = append(fields, "")
	}
	if len(fields) != 3 {
		return nil, damaged
	}
	step, badStep := strconv.ParseUint(fields[0], 10, 32)
	coincidence, badCoincidence := strconv.ParseFloat(fields[1], 64)
	packed, badKeys := base64.StdEncoding.DecodeString(fields[2])
	if errors.Join(badStep, badCoincidence, badKeys) != nil || step == 0 || !(coincidence > 0 && coincidence <= 1) || len(packed)%keyBytes != 0 {
		return nil, damaged
	}
	m := &Memory{step: step, coincidence: coincidence}
	for key := range slices.Chunk(packed, keyBytes) {
		m.keys = append(m.keys, binary.LittleEndian.Uint64(append(slices.Clone(key), 0, 0)))
	}
	return m, nil
}
