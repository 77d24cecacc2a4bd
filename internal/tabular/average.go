package tabular

import (
	"math"
	"slices"
	"strings"
)

// meanWords label a summary, or else a kind of scenario, as between Dry and Wet.
var meanWords = []string{"average", "avg", "mean", "mittelwert", "durchschnitt", "moyenne", "promedio", "平均"}

// nearMean is the share of some rows' range within which a value passes for their mean, as a weighted one would.
const nearMean = 0.05

// isCalledAverage reports whether a row with such a label is a scenario: it stands in a short table of named rows,
// and holds the means neither of those above it nor of those below.
func (f *summaryFinder) isCalledAverage(r row) bool {
	g, label := f.grid, labelAmong(r, meanWords)
	at := slices.IndexFunc(g.sample, func(other row) bool { return other.number == r.number })
	if label == "" || at < 0 || g.options.Naive || r.gap && at > 0 || len(g.sample) == typingRows {
		return false
	}
	column := slices.Index(r.cells, label)
	isNamed := func(other row) bool {
		return isWord(other.cell(column)) && !strings.ContainsAny(other.cell(column), "0123456789")
	}
	isSummary := func(other row) bool { return summaryLabel(other) != "" }
	if count(g.sample, isNamed) < len(g.sample) || len(g.sample) < 3 {
		return false
	}
	from, to := at, at+1
	for from > 0 && !isSummary(g.sample[from-1]) {
		from--
	}
	for to < len(g.sample) && !isSummary(g.sample[to]) {
		to++
	}
	besideSummary := from == at && at > 0 || to == at+1 && to < len(g.sample)
	return !besideSummary && !f.holdsMeans(r, g.sample[from:at]) && !f.holdsMeans(r, g.sample[at+1:to])
}

func (f *summaryFinder) holdsMeans(r row, of []row) bool {
	present, agreeing := 0, 0
	for _, w := range f.witnesses {
		var m moments
		for _, other := range of {
			if v, err := f.grid.number(&other, w.column); err == nil {
				m.add(v)
			}
		}
		r.known = nil
		v, err := f.grid.number(&r, w.column)
		if err != nil || m.count == 0 {
			continue
		}
		present++
		if math.Abs(v-m.sum/m.count) <= nearMean*(m.high-m.low)+lastDigit(r.cell(w.column), v)/2 {
			agreeing++
		}
	}
	return agreeing > 0 && 2*agreeing >= present
}

// isSummaryByLabel warns of a scenario called Average that stands where a summary would.
func (f *summaryFinder) isSummaryByLabel(r row, last bool) bool {
	if summaryLabel(r) == "" || f.grid.isQuotedLabel(r) {
		return false
	}
	if !f.isCalledAverage(r) {
		return true
	}
	if last || f.first.cells == nil {
		f.grid.options.warn("%s is labelled %q, but does not hold the means of the other rows, so it was read as a scenario", f.grid.place(r), summaryLabel(r))
	}
	return false
}
