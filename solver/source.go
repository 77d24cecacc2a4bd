package solver

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A Block is a run of scenarios. Columns follows the order of Spec.Columns, and
// element j of a vector in scenario i is Columns[c][i·Size + j].
type Block struct {
	Len     int
	Columns [][]float64
}

// NewBlock returns n scenarios of zeros.
func NewBlock(columns []Column, n int) Block {
	b := Block{Len: n}
	for _, c := range columns {
		b.Columns = append(b.Columns, vec.Aligned(n*c.Width()))
	}
	return b
}

// Slice returns scenarios from to to-1, without copying them.
func (b Block) Slice(from, to int) Block { return Block(scenario.Block(b).Slice(from, to)) }

// A ValueError reports a NaN or an infinity in the data.
type ValueError struct {
	Scenario int // counted from 0
	Column   string
	Value    float64
}

func (e *ValueError) Error() string {
	return fmt.Sprintf("row %d (scenario %d) has %v in column %q: every value must be finite", e.Scenario+1, e.Scenario, e.Value, e.Column)
}

// Check returns a *ValueError if the block, which starts at scenario first, holds
// a value that is not finite.
func (b Block) Check(columns []Column, first int) error {
	return b.check(columns, func(i int) int { return first + i })
}

func (b Block) check(columns []Column, scenario func(i int) int) error {
	for c, values := range b.Columns {
		if at := vec.FirstNonFinite(values); at >= 0 {
			column := columns[c]
			name := column.Name
			if column.Size > 0 {
				name = fmt.Sprintf("%s[%d]", name, at%column.Size)
			}
			return &ValueError{scenario(at / column.Width()), name, values[at]}
		}
	}
	return nil
}

// A Source is a set of stored scenarios, such as a mapped file.
type Source interface {
	Len() int
	// View calls use with all scenarios, in the layout of columns. The blocks
	// are read-only, and valid until use returns. A column of Use Nowhere is nil.
	View(columns []Column, use func(blocks []Block) error) error
}

// Weighted is what a Source adds if its scenarios are not equally likely, whatever the model.
type Weighted interface {
	// Weights names the scalar column that has them, or is "".
	Weights() string
}

// weightsOf names the column of weights, and returns the columns to view: the model's, and perhaps that one after them.
func weightsOf(spec Spec, source Source) (name string, columns []Column) {
	if w, ok := source.(Weighted); ok && spec.Weights == "" && w.Weights() != "" {
		return w.Weights(), append(slices.Clip(spec.Columns), Column{Name: w.Weights()})
	}
	return spec.Weights, spec.Columns
}

// A Table is a Source in memory.
type Table struct {
	Columns []Column
	Blocks  []Block
}

// Len is the number of scenarios.
func (t Table) Len() int {
	n := 0
	for _, b := range t.Blocks {
		n += b.Len
	}
	return n
}

// View finds the columns by name.
func (t Table) View(columns []Column, use func(blocks []Block) error) error {
	place := make(map[string]int, len(t.Columns))
	for c, column := range t.Columns {
		place[column.Name] = c
	}
	stored := slices.DeleteFunc(slices.Clone(t.Blocks), func(b Block) bool { return b.Len <= 0 })
	blocks := make([]Block, len(stored))
	for i, b := range stored {
		blocks[i] = Block{b.Len, make([][]float64, len(columns))}
	}
	for c, want := range columns {
		at, found := place[want.Name]
		switch {
		case want.Use == Nowhere:
			continue
		case !found:
			return fmt.Errorf("the scenarios have no column %q", want.Name)
		case t.Columns[at].Width() != want.Width():
			return fmt.Errorf("column %q has %d values a scenario, and the problem needs %d", want.Name, t.Columns[at].Width(), want.Width())
		}
		for i, b := range stored {
			if at >= len(b.Columns) || len(b.Columns[at]) != b.Len*want.Width() {
				return fmt.Errorf("block %d does not have %d values in column %q", i, b.Len*want.Width(), want.Name)
			}
			blocks[i].Columns[c] = b.Columns[at]
		}
	}
	return use(blocks)
}
