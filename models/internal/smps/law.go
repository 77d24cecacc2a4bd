package smps

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"

	"github.com/chancery-opt/chancery/internal/portable"
)

// A law is that of the numbers of the core that are random.
type law struct {
	places   []place
	usual    []float64 // the core's value at each
	sources  []*source
	warnings []string
}

// A source is independent of the others, and sets its own places: an element of INDEP, a block, or all the scenarios.
type source struct {
	name     string
	at       line
	outcomes []*outcome
	below    []float64 // the probability up to and including each outcome
	// draw, for a law that is not discrete, turns a uniform number into the one value that it sets.
	draw  func(u float64) float64
	value int
}

// An outcome has its parent's values, apart from its own.
type outcome struct {
	probability float64
	parent      *outcome
	depth       int
	values      []int // numbers among the law's places
	settings    []float64
}

func (o *outcome) apply(scenario []float64) {
	if o.parent != nil {
		o.parent.apply(scenario)
	}
	for k, value := range o.values {
		scenario[value] = o.settings[k]
	}
}

func (s *source) apply(u float64, scenario []float64) {
	if s.draw != nil {
		scenario[s.value] = s.draw(u)
		return
	}
	at := sort.Search(len(s.below)-1, func(k int) bool { return s.below[k] > u })
	s.outcomes[at].apply(scenario)
}

type lawReader struct {
	*core
	law
	section, distribution, change string
	numbers                       map[place]int
	owners                        []*source // of each place
	named                         map[string]*source
	scenarios                     map[string]*outcome
	source                        *source
	outcome                       *outcome
}

func (c *core) readLaw(lines []line) *law {
	r := &lawReader{core: c, numbers: map[place]int{}, named: map[string]*source{}, scenarios: map[string]*outcome{}}
	for _, l := range lines[:len(lines)-1] {
		if name := l.heading("CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD", "NODES", "DISTRIB"); name != "" {
			l.refuse("the section %s is not supported: the sections are INDEP, BLOCKS and SCENARIOS", name)
		}
		if name := l.heading("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS"); name != "" {
			r.begin(l, name)
			continue
		}
		switch word := strings.ToUpper(l.words[0]); {
		case r.section == "INDEP":
			r.readIndependent(l)
		case r.section == "BLOCKS" && word == "BL" && !r.isEntry(l):
			r.readBlock(l)
		case r.section == "SCENARIOS" && word == "SC" && !r.isEntry(l):
			r.readScenario(l)
		case r.outcome != nil:
			r.readSettings(l)
		default:
			l.fail("%q begins no section, block or scenario of a stochastic file", l.words[0])
		}
	}
	if r.places == nil {
		lines[len(lines)-1].fail("nothing in the problem is random")
	}
	for _, s := range r.sources {
		r.addUp(s)
	}
	r.warnOfRandomFirstStage()
	return &r.law
}

// warnOfRandomFirstStage names a random row to which nothing can react, as that is mostly a slip in the time file.
func (r *lawReader) warnOfRandomFirstStage() {
	reacts := map[int]bool{r.objective: true}
	for _, at := range slices.Concat(r.order, r.places) {
		if at.column != rightSide && r.columns[at.column].second {
			reacts[at.row] = true
		}
	}
	found := slices.IndexFunc(r.places, func(at place) bool { return !reacts[at.row] })
	if found >= 0 {
		r.warnings = append(r.warnings, fmt.Sprintf("%s is random, but its row has no column of the second stage, so the first stage must meet it in every scenario: "+
			"if that is not meant, check the time file", r.describe(r.places[found])))
	}
}

// isEntry tells a column that is named BL or SC from the start of a block or a scenario.
func (r *lawReader) isEntry(l line) bool {
	_, isColumn := r.columnAt[l.words[0]]
	_, isRow := r.rowAt[l.words[min(1, len(l.words)-1)]]
	return isColumn && isRow
}

func (r *lawReader) begin(l line, section string) {
	r.section, r.distribution, r.change, r.outcome = section, "DISCRETE", "REPLACE", nil
	if section == "STOCH" || section == "NAME" {
		return
	}
	for _, word := range l.words[1:] {
		switch word = strings.ToUpper(word); {
		case word == "ADD" || word == "MULTIPLY" || word == "REPLACE":
			r.change = word
		case word == "DISCRETE" || section == "INDEP" && (word == "NORMAL" || word == "UNIFORM"):
			r.distribution = word
		default:
			l.refuse("%s %s is not supported: the laws are DISCRETE, and in INDEP also NORMAL and UNIFORM", section, word)
		}
	}
}

func (r *lawReader) sourceNamed(l line, name string) *source {
	if r.named[name] == nil {
		r.named[name] = &source{name: name, at: l}
		r.sources = append(r.sources, r.named[name])
	}
	return r.named[name]
}

// placeOf reads the words that name a number of the core, and returns those after the first name.
func (r *lawReader) placeOf(l line, words []string) (column int, bound int, rest []string) {
	bounds := map[string]int{"LO": lowerBound, "UP": upperBound, "FX": fixedValue}
	name := words[0]
	j, isColumn := r.columnAt[name]
	switch {
	case name == r.sides:
	case isColumn:
		return j, 0, words[1:]
	case bounds[name] != 0 && len(words) > 3:
		return r.columnNamed(l, words[2]), bounds[name], words[2:]
	case r.ranges != "" && strings.EqualFold(name, r.ranges):
		l.refuse("a random range is not supported: write the row as two, with random right-hand sides")
	case !slices.Contains([]string{strings.ToUpper(r.sides), "RHS", "RIGHT"}, strings.ToUpper(name)):
		l.fail("%s is neither a column of the core nor its right-hand side, %s", name, cmp.Or(r.sides, "RHS"))
	}
	return rightSide, 0, words[1:]
}

func (r *lawReader) placeIn(l line, column, bound int, row string) place {
	if bound == 0 {
		return place{r.rowNamed(l, row), column}
	}
	if !r.columns[column].second {
		l.refuse("%s is decided before the scenario is known, so its bound cannot be random", r.columns[column].name)
	}
	return place{bound, column}
}

// numberOf makes a place random, by the source in hand.
func (r *lawReader) numberOf(l line, at place) int {
	number, known := r.numbers[at]
	if known && r.owners[number] != r.source {
		l.fail("%s has a law on line %d too", r.describe(at), r.owners[number].at.number)
	}
	if known {
		return number
	}
	usual := r.entries[at]
	if at.row == upperBound {
		usual = r.columns[at.column].upper
	} else if at.row < 0 {
		usual = r.columns[at.column].lower
	}
	r.numbers[at] = len(r.places)
	r.places, r.owners = append(r.places, at), append(r.owners, r.source)
	r.usual = append(r.usual, min(max(usual, -infinite), infinite))
	return len(r.places) - 1
}

// changed applies the section's way of changing the core's value.
func changed(change string, usual, value float64) float64 {
	switch change {
	case "ADD":
		return usual + value
	case "MULTIPLY":
		return portable.Mul(usual, value)
	}
	return value
}

func (r *lawReader) set(l line, at place, word string) {
	number := r.numberOf(l, at)
	r.outcome.values = append(r.outcome.values, number)
	r.outcome.settings = append(r.outcome.settings, changed(r.change, r.usual[number], l.value(word)))
}

func (r *lawReader) addOutcome(l line, probability string, parent *outcome) {
	const deepest = 10_000
	r.outcome = &outcome{probability: l.value(probability), parent: parent}
	if p := r.outcome.probability; p < 0 || p > 1 {
		l.fail("the probability is %v: it must lie between 0 and 1", p)
	}
	if parent != nil {
		r.outcome.depth = parent.depth + 1
	}
	if r.outcome.depth > deepest {
		l.fail("scenarios branch from one another more than %d deep", deepest)
	}
	r.source.outcomes = append(r.source.outcomes, r.outcome)
}

func (r *lawReader) readIndependent(l line) {
	column, bound, rest := r.placeOf(l, l.words)
	skipped := len(l.words) - len(rest)
	l.expect("a column, a row, a value, perhaps a period, and a probability", skipped+3, skipped+4)
	at, last := r.placeIn(l, column, bound, rest[0]), rest[len(rest)-1]
	r.source = r.sourceNamed(l, r.describe(at))
	if r.source.draw != nil || r.distribution != "DISCRETE" && r.source.outcomes != nil {
		l.fail("%s has a law on line %d too", r.describe(at), r.source.at.number)
	}
	if r.distribution == "DISCRETE" {
		r.addOutcome(l, last, nil)
		r.set(l, at, rest[1])
		return
	}
	r.source.value = r.numberOf(l, at)
	first, second := l.value(rest[1]), l.value(last)
	normal, change, usual := r.distribution == "NORMAL", r.change, r.usual[r.source.value]
	if normal && second < 0 || !normal && second < first {
		l.fail("NORMAL takes a mean and a variance, and UNIFORM a lower and an upper end; %v and %v are not those", first, second)
	}
	r.source.draw = func(u float64) float64 {
		if normal {
			return changed(change, usual, first+portable.Mul(math.Sqrt(second), portable.NormalQuantile(u)))
		}
		return changed(change, usual, first+portable.Mul(second-first, u))
	}
}

// readBlock begins an outcome, which has the values of the block's first unless it gives others.
func (r *lawReader) readBlock(l line) {
	l.expect("BL, a block, its period and a probability", 3, 4)
	r.source = r.sourceNamed(l, "the block "+l.words[1])
	var first *outcome
	if r.source.outcomes != nil {
		first = r.source.outcomes[0]
	}
	r.addOutcome(l, l.words[len(l.words)-1], first)
}

func (r *lawReader) readScenario(l line) {
	l.expect("SC, a scenario, its parent, a probability and a period", 4, 5)
	name, parent := l.words[1], r.scenarios[l.words[2]]
	if parent == nil && !strings.EqualFold(l.words[2], "ROOT") {
		l.fail("the parent %s is neither ROOT nor an earlier scenario", l.words[2])
	}
	r.source = r.sourceNamed(l, "the scenarios")
	r.addOutcome(l, l.words[3], parent)
	r.scenarios[name] = r.outcome
}

func (r *lawReader) readSettings(l line) {
	column, bound, rest := r.placeOf(l, l.words)
	if bound != 0 {
		l.expect("the kind of a bound, its set, a column and a value", 4)
	} else {
		l.expect("a column, and one or two rows with their values", 3, 5)
	}
	for pair := range slices.Chunk(rest, 2) {
		r.set(l, r.placeIn(l, column, bound, pair[0]), pair[1])
	}
}

// addUp makes a source's probabilities add up to 1, which files round.
func (r *lawReader) addUp(s *source) {
	const rounding, mistake = 1e-3, 0.05
	total := 0.0
	for _, o := range s.outcomes {
		total += o.probability
		s.below = append(s.below, total)
	}
	switch off := math.Abs(total - 1); {
	case s.draw != nil:
	case off > mistake:
		s.at.fail("the probabilities of %s add up to %.6g, and must add up to 1", s.name, total)
	case off > rounding:
		r.warnings = append(r.warnings, fmt.Sprintf("the probabilities of %s add up to %.6g, and have been scaled to add up to 1", s.name, total))
	}
	for k, o := range s.outcomes {
		o.probability /= total
		s.below[k] /= total
	}
}

// count is the number of scenarios, which may be infinite.
func (l *law) count() float64 {
	count := 1.0
	for _, s := range l.sources {
		if s.draw != nil {
			return math.Inf(1)
		}
		count *= float64(len(s.outcomes))
	}
	return count
}

// scenario sets the values of the one with this number, and returns its probability.
func (l *law) scenario(number int, values []float64) float64 {
	copy(values, l.usual)
	probability := 1.0
	for _, s := range slices.Backward(l.sources) {
		o := s.outcomes[number%len(s.outcomes)]
		o.apply(values)
		probability *= o.probability
		number /= len(s.outcomes)
	}
	return probability
}
