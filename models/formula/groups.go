package formula

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A [[chance]] with by is a constraint for each value that a formula has in the rows. So its file is compiled twice:
// first as if it had no by, to find those values, and then with a constraint for each.

// mostGroups leaves room for the days of a year.
const mostGroups = 400

// A grouping is the by of one [[chance]].
type grouping struct {
	at     position
	chance string
	key    expr.ID
	text   *variable // if the key is one of text
}

// readGrouping returns nil for a [[chance]] that has no by.
func (c *compilation) readGrouping(t *tracer, e *entry, chance string) *grouping {
	if e == nil {
		return nil
	}
	formula := parseExpression(e.source())
	g, v := &grouping{at: formula.at, chance: chance}, t.eval(formula)
	switch {
	case v.isCondition() && v.elements == nil:
		g.key = c.all(v.clauses...).truth
	case v.isCondition() || len(v.shape) > 0:
		formula.at.fail("by must be one number for each scenario, and this has several")
	default:
		g.key = c.numeric(formula.at, v).ids[0]
	}
	if c.Decided(g.key) || !c.Varying(g.key) {
		formula.at.fail("by must depend on the scenario, and on no decision")
	}
	g.text = c.asText(g.key)
	c.groupings = append(c.groupings, g)
	return g
}

// addByGroup is addChance for each group. Within one the key is a constant, so reserve[month - 1] is one decision.
func (c *compilation) addByGroup(g *grouping, chance solver.Chance, clauses ...namedClause) {
	if g == nil {
		c.addChance(chance, clauses...)
		return
	}
	chance.By = tidy(g.at.text)
	if c.groups == nil {
		c.addChance(chance, clauses...)
		return
	}
	prefix := chance.Name + ": "
	if chance.Group != "" {
		prefix = chance.Name + ", "
	}
	for _, key := range c.groups[g.chance] {
		own := slices.Clone(clauses)
		for i := range own {
			ids := c.substituted(g.at, g.key, c.Number(key), own[i].margin, own[i].truth)
			own[i].margin, own[i].truth = ids[0], ids[1]
		}
		name := prefix + chance.By + " = " + strconv.FormatFloat(key, 'f', -1, 64)
		if g.text != nil {
			name = prefix + chance.By + " = " + c.groupTexts[key]
		}
		c.addChance(solver.Chance{Name: name, Risk: chance.Risk, Group: g.chance, By: chance.By, Split: true}, own...)
		inside, parts := c.Apply(vec.Equal, g.key, c.Number(key)), c.parts[len(c.parts)-1]
		for k, margin := range parts {
			parts[k] = c.Apply(vec.Select, inside, margin, c.Number(solver.Outside))
			c.insides[len(c.partLines)-len(parts)+k] = inside
		}
	}
}

// substituted returns the roots with one node in the place of another.
func (b *builder) substituted(at position, old, by expr.ID, roots ...expr.ID) []expr.ID {
	changed := map[expr.ID]expr.ID{old: by}
	replace := func(ids []expr.ID) (differs bool) {
		for i, id := range ids {
			if other, is := changed[id]; is {
				ids[i], differs = other, true
			}
		}
		return differs
	}
	needed := b.Needed(roots...)
	b.spend(at, len(needed))
	for _, id := range needed {
		op, _, isOperation := b.Operation(id)
		if args := slices.Clone(b.Operands(id)); isOperation && id != old && replace(args) {
			changed[id] = b.Apply(op, args...)
		}
	}
	replace(roots)
	return roots
}

func (c *compilation) groupKeys() (keys []expr.ID) {
	for _, g := range c.groupings {
		keys = append(keys, g.key)
	}
	return keys
}

// A survey is what a model must learn from its rows: the groups, whether each random index picks an element, and whether each text occurs.
type survey struct {
	groupings []*grouping
	lookups   []*lookup
	tests     []textTest
	// program gives each grouping's key, then each lookup's index, and then whether each lookup strays.
	program *expr.Program
}

// newSurvey returns nil if there is nothing to learn.
func (c *compilation) newSurvey() *survey {
	if c.groups != nil {
		return nil
	}
	outputs := c.groupKeys()
	lookups, strays := c.strayLookups(slices.Concat(slices.Concat(c.parts...), c.measured(), c.stagedRoots(), outputs, []expr.ID{c.objective}))
	for _, l := range lookups {
		outputs = append(outputs, l.index)
	}
	if outputs == nil && c.compared == nil {
		return nil
	}
	return &survey{c.groupings, lookups, c.compared, c.compile(append(outputs, strays...), nil)}
}

// On returns the model for these rows, or for its own laws if none are given. A chance constraint with by becomes one for
// each value that it has there. It fails for a random index that picks no element. A model with neither is returned as it is.
func (m *Model) On(ctx context.Context, sources ...solver.Source) (*Model, error) {
	if m.survey == nil {
		return m, nil
	}
	unit := "row"
	if len(sources) == 0 {
		const pilotRows, pilotValues = 1 << 16, 1 << 23
		width := 1
		for _, column := range m.spec.Columns {
			width += column.Width()
		}
		sampler, err := pipeline.SamplerOf(m)
		if err != nil {
			return nil, err
		}
		plan := pipeline.Plan{Rows: min(pilotRows, 1+pilotValues/width), Stream: pipeline.Calibration}
		pilot, err := pipeline.Draw(ctx, sampler, plan, pipeline.Options{Progress: func(int, int) {}})
		if err != nil {
			return nil, err
		}
		defer pilot.Close()
		unit, sources = "drawn scenario", []solver.Source{pilot}
	}
	found := make([]map[float64]bool, len(m.survey.groupings))
	for i := range found {
		found[i] = map[float64]bool{}
	}
	for _, source := range sources {
		err := source.View(m.spec.Columns, func(blocks []solver.Block) error { return m.surveyRows(ctx, source, blocks, unit, found) })
		if err != nil {
			return nil, err
		}
	}
	warnings, err := m.absentTexts(ctx, sources)
	if err != nil {
		return nil, err
	}
	if len(found) == 0 && warnings == nil {
		return m, nil
	}
	groups, texts := map[string][]float64{}, map[float64]string{}
	for i, g := range m.survey.groupings {
		groups[g.chance] = slices.Sorted(maps.Keys(found[i]))
		if g.text == nil {
			continue
		}
		for _, source := range sources {
			if err := addTexts(ctx, texts, source, g.text); err != nil {
				return nil, err
			}
		}
		slices.SortFunc(groups[g.chance], func(a, b float64) int { return cmp.Compare(texts[a], texts[b]) })
	}
	return m.again(func(o *Options) { o.groups, o.texts, o.warnings = groups, texts, warnings })
}

func (m *Model) surveyRows(ctx context.Context, source solver.Source, blocks []solver.Block, unit string, found []map[float64]bool) error {
	const pieceRows = 4096
	s, first := m.survey, 0
	outputs := slices.Collect(slices.Chunk(make([]float64, (len(s.groupings)+2*len(s.lookups))*pieceRows), pieceRows))
	indices, strays := outputs[len(s.groupings):], outputs[len(s.groupings)+len(s.lookups):]
	for _, whole := range blocks {
		for from := 0; from < whole.Len && ctx.Err() == nil; from += pieceRows {
			b := whole.Slice(from, min(from+pieceRows, whole.Len))
			if err := b.Check(m.spec.Columns, first); err != nil {
				return err
			}
			s.program.Run(m.job(nil, b, outputs...))
			for k, l := range s.lookups {
				row := slices.Index(strays[k][:b.Len], 1)
				if row >= 0 && l.text != nil {
					return m.strayText(ctx, source, l, first+row)
				}
				if row >= 0 {
					return m.faultAt(l.at, "the index is %v in %s %d: it must be %s", indices[k][row], unit, first+row+1, l.wanted())
				}
			}
			for k, g := range s.groupings {
				if err := m.gatherKeys(g, outputs[k][:b.Len], unit, first, found[k]); err != nil {
					return err
				}
			}
			first += b.Len
		}
	}
	return ctx.Err()
}

func (m *Model) strayText(ctx context.Context, source solver.Source, l *lookup, row int) error {
	cells, err := textsOf(ctx, source, l.text)
	if err != nil {
		return err
	}
	return m.faultAt(l.at, "the index is %q in row %d: it must be a key of %s", cells[row], row+1, l.keysOf)
}

func (m *Model) gatherKeys(g *grouping, keys []float64, unit string, first int, found map[float64]bool) error {
	last := math.NaN()
	for row, key := range keys {
		if key == last {
			continue
		}
		if math.IsNaN(key) || math.IsInf(key, 0) {
			return m.faultAt(g.at, "by is %v in %s %d, which is no group", key, unit, first+row+1)
		}
		last = key
		found[key+0] = true // −0 is 0
		if len(found) > mostGroups {
			return m.faultAt(g.at, "by has over %d different values: make bands of them, as in count(x > 10, x > 20)", mostGroups)
		}
	}
	return nil
}

// faultAt is for a mistake in the file that only the rows show.
func (m *Model) faultAt(at position, format string, args ...any) error {
	f := &fault{line: at.lineNumber(), message: fmt.Sprintf(format, args...), excerpt: excerpt(at.text, at.offset), cause: remedy.Errorf(format, args...)}
	return f.in(m.file)
}
