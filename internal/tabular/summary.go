package tabular

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
)

var (
	// summaryWords label a summary wherever they stand, unless isCalledAverage says otherwise.
	summaryWords = append([]string{
		"total", "totals", "grand total", "subtotal", "sub-total", "sum", "summe", "gesamt", "insgesamt",
		"totale", "totaal", "total général", "summa", "celkem", "razem", "toplam", "итого", "всего", "合计", "总计", "合計", "総計", "합계",
	}, meanWords...)
	// statisticWords could name a scenario too, so they count only beside a summary or a gap, or with the right value.
	statisticWords = []string{"min", "max", "minimum", "maximum", "median", "count", "n", "sd", "std", "stdev", "std dev", "standard deviation", "var", "variance", "all", "25%", "50%", "75%"}
)

func labelAmong(r row, words []string) string {
	for _, cell := range r.cells[:min(len(r.cells), 2)] {
		if len(cell) < 24 && cell != "" && (cell[0] > '9' || cell[len(cell)-1] == '%') && slices.Contains(words, strings.ToLower(strings.Trim(cell, " :.*"))) {
			return cell
		}
	}
	return ""
}

func summaryLabel(r row) string { return labelAmong(r, summaryWords) }

// A witness is a column by which rows that sum up others are recognised.
type witness struct {
	column       int
	all, section moments // since the top, and since the last summary
	rest         moments // without the first row
	value, first float64
	unit         float64 // of the last digit written, in the row in hand
	firstUnit    float64
}

type moments struct{ count, nonzero, sum, squares, low, high float64 }

func (m *moments) add(v float64) {
	if m.count == 0 {
		m.low, m.high = v, v
	}
	m.count, m.sum, m.squares = m.count+1, m.sum+v, m.squares+v*v
	if v < m.low {
		m.low = v
	} else if v > m.high {
		m.high = v
	}
	if v != 0 {
		m.nonzero++
	}
}

func (m *moments) merge(other moments) {
	if m.count > 0 {
		other.low, other.high = min(m.low, other.low), max(m.high, other.high)
	}
	*m = moments{m.count + other.count, m.nonzero + other.nonzero, m.sum + other.sum, m.squares + other.squares, other.low, other.high}
}

// mostWitnesses keeps the search cheap in a wide table. They are the same whichever columns are read.
const mostWitnesses = 4

// A summaryFinder marks the rows that sum up others. It holds each row back until
// it has seen the next, as a last row needs less evidence.
type summaryFinder struct {
	grid      *grid
	visit     func(row) error
	witnesses []witness
	held      row
	holding   bool
	first     row
	label     string // of the last scenario
	spaced    bool   // that scenario had a gap above it
	after     bool   // the row above is a summary
}

func (g *grid) newSummaryFinder(visit func(row) error) *summaryFinder {
	f := &summaryFinder{grid: g, visit: visit}
	for column, field := range g.fields {
		if field.Numeric && (column > 0 || !g.firstIsLabel()) {
			f.witnesses = append(f.witnesses, witness{column: column})
		}
	}
	if extra := len(f.witnesses) - mostWitnesses; extra > 0 {
		f.witnesses = slices.Delete(f.witnesses, mostWitnesses/2, mostWitnesses/2+extra)
	}
	return f
}

// run visits the rows of the table.
func (f *summaryFinder) run(rows scan) error {
	err := f.grid.body(rows, func(r row) (err error) {
		if f.holding {
			err = f.release(&r)
		}
		r.cells, r.kinds = append(f.held.cells[:0], r.cells...), append(f.held.kinds[:0], r.kinds...)
		f.held, f.holding = r, true
		return err
	})
	if f.holding && err == nil {
		err = f.release(nil)
		if err == nil {
			err = f.checkFirst()
		}
	}
	return err
}

// skip passes on the row that is held, and takes note of ordinary lines that follow it.
func (f *summaryFinder) skip(b *block, lines batch) error {
	err := f.release(&f.held) // which they are like
	f.holding = false
	for i := range f.witnesses {
		w := &f.witnesses[i]
		var own moments
		for _, v := range b.values[w.column][lines.row:][:lines.count] {
			own.add(v)
		}
		w.all.merge(own)
		w.section.merge(own)
		w.rest.merge(own)
	}
	return err
}

func (g *grid) firstIsLabel() bool {
	var labels []string
	for _, r := range g.sample[:max(len(g.sample)-1, 0)] {
		labels = append(labels, r.cells[0])
	}
	return g.fields[0].Name == "" || len(g.fields) > 1 && counting(labels)
}

// release passes on the row that is held. next is nil after the last.
func (f *summaryFinder) release(next *row) error {
	r := f.held
	for i := range f.witnesses {
		w := &f.witnesses[i]
		w.value, _ = f.grid.number(&r, w.column) // a fault here is reported if the column is read
	}
	r.known = f.witnesses
	if why := f.whySummary(r, next); why != "" {
		r.fault = remedy.Errorf("%s %s, so it is a summary and no scenario", f.grid.place(r), why)
		for i := range f.witnesses {
			f.witnesses[i].section = moments{}
		}
		f.after = true
		return f.visit(r)
	}
	for i := range f.witnesses {
		w := &f.witnesses[i]
		if f.first.cells == nil {
			w.first, w.firstUnit = w.value, lastDigit(r.cell(w.column), w.value)
		} else if w.value == w.value {
			w.rest.add(w.value)
		}
		if w.value == w.value {
			w.all.add(w.value)
			w.section.add(w.value)
		}
	}
	if f.first.cells == nil {
		f.first = r.clone()
	}
	f.label, f.spaced, f.after = r.cells[0], r.gap && r.number != f.first.number, false
	return f.visit(r)
}

// The chance that scenarios match a sum by accident, below which a last row is refused or doubted.
const (
	certainSum   = 0.02
	doubtfulSum  = 0.2
	ordinaryOdds = 50
	certainMean  = 1e-6 // a designed experiment may well end at its centre
)

func (f *summaryFinder) whySummary(r row, next *row) string {
	if f.isSummaryByLabel(r, next == nil) {
		return fmt.Sprintf("is labelled %q", summaryLabel(r))
	}
	if r.sums != "" {
		return fmt.Sprintf("has the formula =%.40s", r.sums)
	}
	apart := r.gap && !f.spaced && f.first.cells != nil
	if !apart && next != nil && isFigure(r.cells[0]) && isFigure(f.label) && (len(r.cells) == 1 || isFigure(r.cells[1])) {
		return ""
	}
	unlikeLast := looksNumeric(f.label) != looksNumeric(r.cells[0]) && f.first.cells != nil && !f.grid.quotedLabels
	unlabelled := filled(f.label) && !filled(r.cells[0]) || unlikeLast
	statistic := labelAmong(r, statisticWords)
	if statistic != "" && len(statistic) > 1 && (f.after || apart || next != nil && summaryLabel(*next) != "" && !f.isCalledAverage(*next)) && !looksNumeric(statistic) || statistic != "" && f.after {
		return fmt.Sprintf("is labelled %q", statistic)
	}
	if f.isCalledAverage(r) {
		return ""
	}
	totalled := speaksOfTotal(r.cells[0]) || summaryLabel(r) != ""
	if !apart && !unlabelled && statistic == "" && !totalled && next != nil {
		return ""
	}
	for i := range f.witnesses {
		w := &f.witnesses[i]
		w.unit = lastDigit(r.cell(w.column), w.value)
	}
	if statistic != "" && f.mostAgree(func(w witness) bool { return w.isStatistic(statistic) }) {
		return fmt.Sprintf("is labelled %q", statistic)
	}
	sumChance, meanChance := f.chance(witness.sumChance), f.chance(witness.meanChance)
	marked := apart || unlabelled || statistic != "" || totalled
	switch {
	case marked && f.mostAgree(func(w witness) bool { return w.sumChance() < 1 }) && (next == nil || sumChance < doubtfulSum || totalled || unlabelled && sumChance < 1),
		sumChance < certainSum && f.witnesses[0].all.count >= 3:
		return "holds the sums of the rows above it"
	case marked && next == nil && f.mostAgree(func(w witness) bool { return w.sumChance() < 1 || w.meanChance() < 1 }), meanChance < certainMean:
		return "holds the means of the rows above it"
	case sumChance < doubtfulSum && next == nil && f.witnesses[0].all.count >= 3:
		f.grid.options.warn("%s equals the sum of the rows above it: if it is their total, delete it or label it Total", f.grid.place(r))
	}
	return ""
}

// speaksOfTotal recognises a label such as "Q1 Total".
func speaksOfTotal(cell string) bool {
	return len(cell) > len("total") && strings.Contains(strings.ToLower(cell), "total")
}

// isFigure quickly recognises most numbers and dates.
func isFigure(cell string) bool { return cell != "" && cell[0] <= '9' && isDigit(cell[len(cell)-1]) }

func (f *summaryFinder) mostAgree(test func(witness) bool) bool {
	present := count(f.witnesses, func(w witness) bool { return w.value == w.value })
	agreeing := count(f.witnesses, test)
	return agreeing > 0 && 2*agreeing >= present
}

// chance is 1 unless every witness that varies agrees.
func (f *summaryFinder) chance(of func(witness) float64) float64 {
	product := 1.0
	for _, w := range f.witnesses {
		if own := of(w); own == 1 && w.value == w.value && w.all.nonzero > 1 {
			return 1
		} else {
			product *= own
		}
	}
	return product
}

// sumChance is 1 if the value is not the sum, and otherwise about the chance of that by accident.
func (w witness) sumChance() float64 {
	return min(w.all.sumChance(w.value, w.unit), w.section.sumChance(w.value, w.unit))
}

func (m moments) sumChance(v, unit float64) float64 {
	slack := unit/2 + 1e-12*math.Sqrt(m.squares*m.count)
	if unit < 1 { // the terms may have been rounded after they were added
		slack += min(unit/2*m.count, unit*math.Sqrt(m.count))
	}
	if m.nonzero < 2 || !(math.Abs(v-m.sum) <= slack) {
		return 1
	}
	width := m.high - m.low
	if v >= m.low-width/2 && v <= m.high+width/2 { // an ordinary value, so far likelier
		return min(ordinaryOdds*max(2*slack, grain(v))/width, 0.5)
	}
	return min(max(2*slack, min(grain(v), 1))/max(width, math.Abs(m.sum)), 0.5)
}

func (w witness) meanChance() float64 {
	m, slack := w.all, w.unit+1e-12*math.Abs(w.value)
	if m.count < 3 || m.low == m.high || !(math.Abs(w.value-m.sum/m.count) <= slack/2+min(w.unit, 0.1)/2) {
		return 1
	}
	return min(2*max(slack, grain(w.value))/(m.high-m.low), 0.5)
}

func (w witness) isStatistic(label string) bool {
	m := w.all
	value := math.Sqrt(max(m.squares-m.sum*m.sum/m.count, 0) / (m.count - 1))
	switch label = strings.ToLower(label); {
	case strings.HasPrefix(label, "min"):
		value = m.low
	case strings.HasPrefix(label, "max"):
		value = m.high
	case strings.HasPrefix(label, "count"), label == "n":
		value = m.count
	case strings.HasPrefix(label, "var"):
		value *= value
	case strings.HasPrefix(label, "median"): // which cannot be found in one pass, and is nobody's name
		return true
	}
	return m.count >= 2 && m.low < m.high && math.Abs(w.value-value) <= w.unit/2
}

// checkFirst finds totals that stand above their rows. These have been passed on already.
func (f *summaryFinder) checkFirst() error {
	chance := f.chance(func(w witness) float64 {
		if w.rest.count < 3 {
			return 1
		}
		return w.rest.sumChance(w.first, w.firstUnit)
	})
	if chance < certainSum {
		return remedy.Errorf("%s holds the sums of the rows below it, so it is a summary and no scenario: delete it, or label it Total and give %s",
			f.grid.place(f.first), remedy.DropBadRows)
	}
	return nil
}

// lastDigit is the worth of the last digit with which v is written in the cell.
func lastDigit(cell string, v float64) float64 {
	mantissa, _, _ := strings.Cut(strings.ToLower(cell), "e")
	digits, _ := Plain(strings.Map(func(r rune) rune {
		if r < '0' || r > '9' {
			return -1
		}
		return r
	}, mantissa))
	if digits == 0 {
		return 0
	}
	return math.Pow(10, math.Round(math.Log10(math.Abs(v)/digits)))
}

// grain is the worth of v's last digit that is not 0. Round numbers match by accident, however they are written.
func grain(v float64) float64 {
	if v == 0 {
		return math.Inf(1)
	}
	return lastDigit(strconv.FormatFloat(v, 'e', -1, 64), v)
}
