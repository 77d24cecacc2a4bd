package pipeline

import (
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// A returner divides each row by the one before it.
type returner struct {
	*flow
	schema   schema
	timeline *timeline
	out      consumer
	last     batch
	moves    []moves // of each column
	negative roll
	spanning roll // the returns that would reach over a period which was left out
}

func (f *flow) returns(s schema, next sink) (consumer, error) {
	line, err := f.newTimeline(s, false)
	if err != nil {
		return consumer{}, err
	}
	r := &returner{flow: f, schema: s, timeline: line, last: s.newBatch(), moves: make([]moves, len(s.fields))}
	if s.clock != nil && s.clock.resumed != nil {
		r.out, err = filter(s, next, r.followsDirectly, nil)
	} else {
		r.out, err = next(s)
	}
	return consumer{add: r.add, finish: r.finish}, err
}

func (r *returner) followsDirectly(b batch, row int) (bool, error) {
	label := b.Texts[0][row]
	if r.schema.clock.resumed[label] {
		r.spanning.add(func() string { return label })
	}
	return !r.schema.clock.resumed[label], nil
}

func (r *returner) add(b batch) error {
	for row := range b.Len {
		if _, err := r.timeline.add(b, row); err != nil {
			return err
		}
	}
	s, both := r.schema, r.last
	s.appendRows(&both, b, 0, b.Len)
	own := s.newBatch()
	s.appendRows(&own, both, 1, both.Len)
	for c, field := range s.fields {
		for j, now := range own.Values[c] {
			before, row := both.Values[c][j], j/field.Width()
			own.Values[c][j] = now/before - 1
			if before == 0 {
				return remedy.Errorf("%s has 0 in the column %q, so no return follows from it: if 0 means missing, give %s",
					r.place(s, both, row), field.Name, remedy.MissingAs("0"))
			}
			if before < 0 {
				r.negative.add(func() string { return field.Name + " at " + r.place(s, both, row).Text })
			} else if r.moves[c].add(now / before) {
				r.moves[c].leaps = append(r.moves[c].leaps, leap{now / before, r.place(s, own, row).Text})
			}
		}
	}
	r.last = s.newBatch()
	s.appendRows(&r.last, b, b.Len-1, b.Len)
	if own.Len == 0 {
		return nil
	}
	return r.out.add(own)
}

func (r *returner) finish() error {
	r.timeline.warnIfUndated("")
	r.warnOf(r.negative, "a value is negative, so it is no price, and its return means little",
		"values are negative, so they are no prices (are they returns already?)")
	var wild roll
	for c, m := range r.moves {
		for _, l := range m.wild() {
			wild.add(func() string {
				return fmt.Sprintf("%+.1f%% in %q at %s", 100*(l.ratio-1), r.schema.fields[c].Name, l.place)
			})
		}
	}
	r.warnOf(wild, "a return is wildly unlike the others of its column, as after a split, a slip or a change of units",
		"returns are wildly unlike the others of their columns, as after a split, a slip or a change of units")
	if r.schema.clock == nil || r.schema.clock.resumed == nil {
		r.warnOf(r.timeline.gaps(), "the dates have a gap, which one return spans", "gaps lie in the dates, and one return spans each")
	}
	r.warnOf(r.spanning, "a return was left out, as the period before it was", "returns were left out, as the periods before them were")
	return r.out.finish()
}

// moves sums up the ratios of a column, and remembers those that may be wild.
type moves struct {
	count, sum float64 // of the sizes of their logarithms, without the leaps
	leaps      []leap
}

type leap struct {
	ratio float64
	place string
}

const (
	// leastLeap is beyond a crash, and within a split of two for one.
	leastLeap = 1.8
	// wildFactor times the mean move is what a leap must exceed. The worst days of stock indices have 15 to 35 times theirs.
	wildFactor = 12
	// mostLeaps in a column make them its habit, and they then count towards the mean move.
	mostLeaps = 100
)

// add reports whether the ratio is a leap, which the caller then records.
func (m *moves) add(ratio float64) bool {
	switch {
	case math.IsNaN(ratio) || ratio < 0:
	case ratio < leastLeap && ratio > 1/leastLeap:
		m.count, m.sum = m.count+1, m.sum+2*math.Abs(ratio-1)/(ratio+1) // near enough to the logarithm
	case len(m.leaps) < mostLeaps:
		return true
	case ratio > 0:
		m.count, m.sum = m.count+1, m.sum+math.Abs(math.Log(ratio))
	}
	return false
}

func (m moves) wild() (wild []leap) {
	for _, l := range m.leaps {
		if m.count >= 2*float64(len(m.leaps)) && math.Abs(math.Log(l.ratio)) > wildFactor*m.sum/m.count {
			wild = append(wild, l)
		}
	}
	return wild
}
