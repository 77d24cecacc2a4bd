package fit

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
)

// A group is the elements of a vector, which are fitted together, or else one column.
type group struct {
	name       string
	from, size int      // among the columns
	ranking    []string // describes the best families, if the elements share one
	reach      float64
	warning    string
	notes      []string
	// spread is the check of its totals, and neighbours that of their correlation.
	spread, neighbours Check
	figures            []picture.Figure
}

func (r *Result) columnsOf(g *group) []Column { return r.Columns[g.from:][:g.size] }

// A choice is a law for each element that varies. One is nil where the family does not suit.
type choice struct {
	family  string
	sharing string // which shape, if any
	laws    []*Law
}

// ownFamilyRows let an element tell its family, and the weight of its tail, by itself.
const ownFamilyRows = 200

// cost is Akaike's criterion. The BIC would make elements share a spread that differs between them by a fifth.
func (c choice) cost() (sum float64) {
	for _, law := range c.laws {
		if law == nil {
			return math.Inf(1)
		}
		sum += 2*law.charged - 2*law.LogLikelihood
	}
	return sum
}

func (r *Result) fitColumns(ctx context.Context, threads int) error {
	inner := max(threads/len(r.groups), 1)
	err := parallel.For(ctx, len(r.groups), threads, func(_, i int) error {
		g := r.groups[i]
		if err := g.fit(ctx, r.columnsOf(g), inner); err != nil {
			return err
		}
		g.limit(r.columnsOf(g))
		return nil
	})
	for _, g := range r.groups {
		r.Notes = append(r.Notes, g.notes...)
		if g.warning != "" {
			r.Warnings = append(r.Warnings, g.warning)
		}
	}
	return err
}

func (g *group) fit(ctx context.Context, columns []Column, threads int) error {
	var (
		varying  []*Column
		elements []sample
		values   []float64
	)
	for i := range columns {
		c := &columns[i]
		c.sample, c.Block = newSample(c.values), 1
		if c.isConstant() {
			c.Laws = []Law{*discreteLaw(c.sample)}
			continue
		}
		varying, elements, values = append(varying, c), append(elements, c.sample), append(values, c.sample.x...)
	}
	if varying == nil {
		return nil
	}
	all := newSample(values)
	variants, discrete := variantsFor(all)
	if len(elements) > 1 {
		variants = append(variants, baseVariants(all)...)
	}
	found := make([][]choice, len(variants))
	err := parallel.For(ctx, len(variants), threads, func(_, i int) error {
		found[i] = variants[i].choices(all, elements)
		return nil
	})
	if err != nil {
		return err
	}
	choices := slices.Concat(found...)
	if discrete || !slices.ContainsFunc(choices, func(c choice) bool { return !slices.Contains(c.laws, nil) }) {
		choices = slices.Insert(choices, 0, asSeen(varying))
	}
	slices.SortStableFunc(choices, func(a, b choice) int { return cmp.Compare(a.cost(), b.cost()) })
	if len(elements) == 1 || differInKind(choices, len(elements[0].x)) {
		for i, c := range varying {
			c.Laws = lawsOf(choices, i)
			slices.SortStableFunc(c.Laws, func(a, b Law) int { return cmp.Compare(a.BIC, b.BIC) })
		}
	} else {
		g.share(varying, choices, all)
	}
	return parallel.For(ctx, len(varying), threads, func(_, i int) error {
		varying[i].testLaws()
		return nil
	})
}

func asSeen(columns []*Column) choice {
	seen := choice{family: "discrete"}
	for _, c := range columns {
		seen.laws = append(seen.laws, discreteLaw(c.sample))
	}
	return seen
}

// choices fits the variant with one shape for all elements, and with a shape for each.
func (v variant) choices(all sample, elements []sample) (choices []choice) {
	views, parameters := make([]sample, len(elements)), float64(len(v.parameters))
	for i, s := range elements {
		views[i] = v.view(s)
	}
	title := Law{Name: v.lawName(), Mirrored: v.mirrored}.title()
	if v.origin != 0 && !v.hasMass() {
		title = table.Digits(v.origin, 3) + " + " + title
	}
	shared, own := choice{family: title, laws: make([]*Law, len(elements))}, choice{family: title, laws: make([]*Law, len(elements))}
	if shape, ok := shapes[v.name]; ok && len(elements) > 1 && v.suitsAll(v.view(all)) {
		value := v.sharedShape(v.view(all), views)
		shared.sharing = fmt.Sprintf(", with one %s of %s", shape.name, table.Digits(value, 3))
		charge := math.Log(float64(len(all.x))) / 2 // the BIC's, as the shape decides the tail
		for i, view := range views {
			shared.laws[i] = v.lawOf(elements[i], v.maximise(view, v.given(value)), parameters-1+charge/float64(len(elements)))
		}
		choices = append(choices, shared)
	}
	bendsTail := len(v.parameters) > 2 && !v.hasMass()
	if len(elements) > 1 && bendsTail && len(elements[0].x) < ownFamilyRows {
		return choices
	}
	if len(elements) > 1 && (v.name == "uniform" || v.name == "pareto") {
		parameters *= 2 // an end that is fitted to the values gains twice as much by chance
	}
	for i, view := range views {
		own.laws[i] = shared.laws[i] // for an element that has too few values above 0
		if v.suits(view) {
			own.laws[i] = v.lawOf(elements[i], v.maximise(view, v.estimate), parameters)
		}
	}
	return append(choices, own)
}

// suitsAll is for the values of all elements together, whose means may spread them more than the family allows each.
func (v variant) suitsAll(all sample) bool {
	if v.name == "binomial" || v.name == "negbinomial" {
		return all.areCounts() && all.high > 1
	}
	return v.suits(all)
}

// lawsOf lists an element's laws, in the order of the choices.
func lawsOf(choices []choice, element int) (laws []Law) {
	for _, c := range choices {
		if law := c.laws[element]; law != nil && !slices.ContainsFunc(laws, func(other Law) bool { return other.Formula == law.Formula }) {
			laws = append(laws, *law)
		}
	}
	return laws
}

// differInKind reports whether many rows show that a family for each element is better than the first choice.
func differInKind(choices []choice, rows int) bool {
	var apart choice
	for i := range choices[0].laws {
		apart.laws = append(apart.laws, new(slices.MinFunc(lawsOf(choices, i), func(a, b Law) int { return cmp.Compare(a.BIC, b.BIC) })))
	}
	naming := float64(len(apart.laws)) * math.Log(float64(rows))
	return rows >= ownFamilyRows && apart.cost()+naming < choices[0].cost()
}

// share ranks every element's laws as they rank for the whole vector.
func (g *group) share(columns []*Column, choices []choice, all sample) {
	likeliest := choices[0]
	replaced := preferSpread(choices, all, columns)
	reach := choices[0].reachOf(all, columns)
	g.reach = cmp.Or(reach, reaches[0])
	if reach == 0 && len(columns[0].values) <= mostKept {
		choices = slices.Insert(choices, 0, asSeen(columns))
		g.warning = fmt.Sprintf("no family has the spread of %s, so each element draws only the values that it had, and none beyond its record", g.name)
	} else if replaced {
		g.notes = append(g.notes, fmt.Sprintf("The likeliest family for %s (%s%s) was passed over for one that is nearer to the spread of its rows.",
			g.name, likeliest.family, likeliest.sharing))
	}
	for i, c := range columns {
		c.Laws = lawsOf(choices, i)
	}
	for _, c := range choices {
		if len(g.ranking) < shownLaws && !slices.Contains(g.ranking, c.family) && !slices.Contains(c.laws, nil) {
			g.ranking = append(g.ranking, c.family)
		}
	}
	g.ranking[0] += choices[0].sharing
}

// A vector's laws are cut off at some times its record, if more than rarePaths of their paths would go beyond that. The rows say nothing
// of such values, and one of them outweighs a whole path. The nearer reaches are for laws that would otherwise be much wider than the record.
var reaches = []float64{10, 5, 3, 2}

const rarePaths = 1e-6

func (g *group) limit(columns []Column) {
	record, chance := 0.0, 0.0
	for _, c := range columns {
		record = max(record, c.sample.high, -c.sample.low)
	}
	if g.size == 1 || record == 0 {
		return
	}
	reach := cmp.Or(g.reach, reaches[0])
	limit := reach * record
	for _, c := range columns {
		chance += 1 - c.Laws[0].CDF(limit) + c.Laws[0].CDF(-limit)
	}
	if !(chance > rarePaths) {
		return
	}
	for _, c := range columns {
		law, least := &c.Laws[0], rarePaths/float64(2*g.size)
		if 1-law.CDF(limit) > least {
			law.Formula = fmt.Sprintf("min(%s, %s)", law.Formula, spell(limit, 0))
		}
		if law.CDF(-limit) > least {
			law.Formula = fmt.Sprintf("max(%s, %s)", law.Formula, spell(-limit, 0))
		}
	}
	g.notes = append(g.notes, fmt.Sprintf("The laws of %s are cut off at %v times its record, which one path in %s would pass. Delete their min and max if such values can occur.",
		g.name, reach, table.Digits(1/chance, 2)))
}
