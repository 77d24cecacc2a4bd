package rows

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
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
// It has a short hash of each row of the data, in order, and whether that row was trained on. The upper part of a hash is of the values
// in single precision, so that a row is still known after a spreadsheet has dropped its last digits. Measurements are known
// by their hashes alone. Counts and rounded values repeat by chance, so those are known by the runs in which they come.
type Memory struct {
	keys []uint64 // a hash, whose lowest bit is 1 for a training row
	// step is a power of 2, above 1 for large data, of which only the rows whose hashes it divides are kept.
	step uint64
	// coincidence is the chance that two unrelated rows are equal, from how finely their values are rounded.
	coincidence coincidence
}

type coincidence struct{ exact, coarse float64 }

const (
	keyBytes = 6
	// mostRemembered rows take 1 MB of a solution.
	mostRemembered = 1 << 17
	// hashedValues, spread over a wide row, tell it from others as well as all would.
	hashedValues = 32
	trained      = 1
	// exactBits of a key, with its flag, are from the exact values.
	exactBits = 16
	exactMask = 1<<exactBits - 1
)

// A Layout says which values make up a row, and in which order, so that two files with the same rows give the same keys.
type Layout struct {
	Columns []solver.Column
	Orders  map[int][]int // see scan.Scan
}

// A place is that of a value in a row.
type place struct{ column, width, element int }

// hashedPlaces goes by the columns' names, as a problem may declare them in any order.
func (s *Set) hashedPlaces(layout Layout) []place {
	var all []place
	for c, column := range layout.Columns {
		if column.Use == solver.Nowhere || column.Name == weighted.Column || s.Drawn(column) {
			continue
		}
		for j := range column.Width() {
			if order := layout.Orders[c]; order != nil {
				j = order[j]
			}
			all = append(all, place{column: c, width: column.Width(), element: j})
		}
	}
	slices.SortStableFunc(all, func(a, b place) int { return cmp.Compare(layout.Columns[a.column].Name, layout.Columns[b.column].Name) })
	chosen := make([]place, min(len(all), hashedValues))
	for k := range chosen {
		chosen[k] = all[k*len(all)/len(chosen)]
	}
	return chosen
}

// hashRows gives the hash of each row in turn, and returns the chance of a coincidence.
func (s *Set) hashRows(ctx context.Context, layout Layout, visit func(hash uint64)) (chance coincidence, err error) {
	const gridRows = 256 // show how finely a column is rounded
	places := s.hashedPlaces(layout)
	values := make([]float64, len(places))
	coarse := make([]float64, len(places))
	grids := make([]grid, len(places))
	done := 0
	err = s.View(layout.Columns, func(blocks []solver.Block) error {
		for _, b := range blocks {
			for row := range b.Len {
				for k, p := range places {
					values[k] = b.Columns[p.column][row*p.width+p.element] + 0 // −0 is 0
					coarse[k] = float64(float32(values[k]))
				}
				for k := 0; done < gridRows && k < len(grids); k++ {
					grids[k] = append(grids[k], values[k])
				}
				upper := xxh3.Hash(vec.Bytes(coarse)) >> (64 - 8*keyBytes) &^ exactMask
				visit(upper | xxh3.Hash(vec.Bytes(values))&exactMask&^trained)
				done++
			}
			if ctx.Err() != nil {
				return ctx.Err()
			}
		}
		return nil
	})
	chance = coincidence{exact: 1, coarse: 1}
	for _, g := range grids {
		own := g.coincidence()
		chance.exact *= own.exact
		chance.coarse *= own.coarse
	}
	chance.coarse = max(chance.coarse, math.Ldexp(1, exactBits-8*keyBytes))
	chance.exact = max(chance.exact, math.Ldexp(chance.coarse, 1-exactBits))
	return chance, err
}

// A grid is some values of a column.
type grid []float64

// coincidence is about the chance that two values are equal: the step of their last decimal, over their spread.
func (g grid) coincidence() coincidence {
	const mostDecimals, rounding = 12, 1e-3
	const commonRepeats = 4 // values that come so often are a few levels, such as the codes of texts, however finely they are written
	sorted := slices.Compact(slices.Sorted(slices.Values(g)))
	if len(sorted) < 2 {
		return coincidence{exact: 1, coarse: 1}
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
	exact := min(step/spread, 1/float64(len(sorted)))
	if len(sorted)*commonRepeats <= len(g) {
		exact = 1 / float64(len(sorted))
	}
	singleStep := math.Ldexp(math.Abs(sorted[len(sorted)/2])+spread, -23)
	return coincidence{exact: exact, coarse: min(max(exact, singleStep/spread), 1)}
}

// Remember records the whole of the set's source, with the set's own rows as those that were trained on.
func (s *Set) Remember(ctx context.Context, columns []solver.Column) (*Memory, error) {
	whole, spans := s.Whole(), s.Sorted().spans
	m := &Memory{step: 1 << bits.Len(uint((whole.Len()-1)/mostRemembered))}
	m.keys = make([]uint64, 0, whole.Len()/int(m.step))
	row := 0
	var err error
	m.coincidence, err = whole.hashRows(ctx, Layout{Columns: columns}, func(key uint64) {
		if len(spans) > 0 && row >= spans[0].To {
			spans = spans[1:]
		}
		if len(spans) > 0 && row >= spans[0].From {
			key |= trained
		}
		if m.keeps(key) && len(m.keys) < 2*mostRemembered { // which only a few values, much repeated, can exceed
			m.keys = append(m.keys, key)
		}
		row++
	})
	return m, err
}

// OfAll returns the memory in which the rows that were held out count as training rows too.
func (m *Memory) OfAll() *Memory {
	all := *m
	all.keys = slices.Clone(m.keys)
	for i := range all.keys {
		all.keys[i] |= trained
	}
	return &all
}

func (m *Memory) keeps(key uint64) bool { return key>>exactBits&(m.step-1) == 0 }

// String writes the step and the coincidences, and then the keys in base 64.
func (m *Memory) String() string {
	packed := make([]byte, 0, keyBytes*len(m.keys)+8)
	for _, key := range m.keys {
		packed = binary.LittleEndian.AppendUint64(packed, key)[:len(packed)+keyBytes]
	}
	return fmt.Sprintf("%d %.3g %.3g %s", m.step, m.coincidence.exact, m.coincidence.coarse, base64.StdEncoding.EncodeToString(packed))
}

// ParseMemory reads what String wrote.
func ParseMemory(text string) (*Memory, error) {
	damaged := errors.New(`the solution's record of its training rows is damaged: remove "rows" from its "training"`)
	fields := strings.Split(text, " ")
	if len(fields) != 4 {
		return nil, damaged
	}
	step, badStep := strconv.ParseUint(fields[0], 10, 32)
	exact, badExact := strconv.ParseFloat(fields[1], 64)
	coarse, badCoarse := strconv.ParseFloat(fields[2], 64)
	packed, badKeys := base64.StdEncoding.DecodeString(fields[3])
	chances := exact > 0 && exact <= coarse && coarse <= 1
	if errors.Join(badStep, badExact, badCoarse, badKeys) != nil || bits.OnesCount64(step) != 1 || !chances || len(packed)%keyBytes != 0 {
		return nil, damaged
	}
	m := &Memory{step: step, coincidence: coincidence{exact: exact, coarse: coarse}}
	for key := range slices.Chunk(packed, keyBytes) {
		m.keys = append(m.keys, binary.LittleEndian.Uint64(append(slices.Clone(key), 0, 0)))
	}
	return m, nil
}
