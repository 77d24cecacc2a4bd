package pipeline

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/internal/wildcard"
)

// through returns a sink that takes rows through the steps, and then into another.
func (f *flow) through(steps []Step, last sink) sink {
	if len(steps) == 0 {
		return last
	}
	step, next := steps[0], f.through(steps[1:], last)
	return func(s schema) (consumer, error) {
		switch err := step.check(); {
		case err != nil:
			return consumer{}, err
		case step.Where != "":
			return f.where(step.Where, s, next)
		case step.With != "" && s.clock.has(step.With):
			return f.gathered(s, rowsInOrder(len(s.fields)), func(s schema) (consumer, error) { return f.with(step, s, next) })
		case step.With != "":
			return f.with(step, s, next)
		case step.Pivot != nil:
			return f.pivot(step.Pivot, s, next)
		case step.Sort:
			return f.withoutSummaries(s, func(s schema) (consumer, error) { return f.sort(s, next) })
		case step.Columns != nil || step.Numbers:
			return f.columns(step, s, next)
		case step.Rows != nil:
			row := -1
			return filter(s, next, func(batch, int) (bool, error) { row++; return row >= step.Rows[0] && row < step.Rows[1], nil }, nil)
		case step.Complete:
			return f.complete(s, next)
		case step.DropMissing:
			return f.dropMissing(s, next)
		case step.Per != "":
			return f.timed(s, false, func(s schema) (consumer, error) { return f.per(step, s, next) })
		case step.Returns:
			return f.timed(s, false, func(s schema) (consumer, error) { return f.returns(s, next) })
		case step.Vector != "":
			return f.vector(step, s, next)
		case step.Period != "":
			return f.timed(s, false, func(s schema) (consumer, error) { return f.calendarWindows(step.Period, s, next) })
		case step.Window > 0:
			return f.timed(s, true, func(s schema) (consumer, error) {
				return f.windows(step.Window, cmp.Or(step.Stride, step.Window), s, next)
			})
		}
		return f.bootstrap(step, s, next)
	}
}

// filter passes on the rows that keep says, which it asks in order. done may be nil.
func filter(s schema, next sink, keep func(b batch, row int) (bool, error), done func()) (consumer, error) {
	out, err := next(s)
	return consumer{add: func(b batch) error {
		kept, from := s.newBatch(), 0
		for row := range b.Len {
			if ok, err := keep(b, row); err != nil {
				return err
			} else if !ok {
				s.appendRows(&kept, b, from, row)
				from = row + 1
			}
		}
		if from == 0 {
			return out.add(b)
		} else if s.appendRows(&kept, b, from, b.Len); kept.Len == 0 {
			return nil
		}
		return out.add(kept)
	}, finish: func() error {
		if done != nil {
			done()
		}
		return out.finish()
	}}, err
}

// A roll counts things, and names the first few.
type roll struct {
	count int
	first []string
}

func (r *roll) add(name func() string) {
	const named = 3
	r.count++
	if r.count <= named {
		r.first = append(r.first, name())
	}
}

func (r roll) String() string {
	if more := r.count - len(r.first); more > 0 {
		return fmt.Sprintf("%s; and %s more", strings.Join(r.first, "; "), table.Count(more))
	}
	return strings.Join(r.first, "; ")
}

func (f *flow) warnOf(r roll, one, many string) {
	if r.count == 1 {
		f.warn(one + ": " + r.String())
	} else if r.count > 1 {
		f.warn(table.Count(r.count) + " " + many + ": " + r.String())
	}
}

func (f *flow) where(text string, s schema, next sink) (consumer, error) {
	keep, done, err := f.condition(text, s)
	if err != nil {
		return consumer{}, err
	}
	return filter(s, next, keep, done)
}

// condition returns the arguments of filter for a formula.
func (f *flow) condition(text string, s schema) (keep func(batch, int) (bool, error), done func(), err error) {
	evaluate, err := f.evaluator(text, s, true)
	var (
		truths  []float64
		unknown roll
	)
	keep = func(b batch, row int) (_ bool, err error) {
		if row == 0 {
			truths, err = evaluate(b)
			if err != nil {
				return false, err
			}
		}
		if math.IsNaN(truths[row]) {
			unknown.add(func() string { return f.place(s, b, row).Text })
		}
		return truths[row] == 1, nil
	}
	return keep, func() {
		f.warnOf(unknown, "a row lacks a value that the condition needs, and was left out", "rows lack a value that the condition needs, and were left out")
	}, err
}

// withColumn returns the schema with a column of numbers, and its place.
func (s schema) withColumn(name string) (schema, int, error) {
	at := slices.IndexFunc(s.fields, func(f tabular.Field) bool { return f.Name == name })
	s.fields = slices.Clone(s.fields)
	if at < 0 {
		at, s.fields = len(s.fields), append(s.fields, tabular.Field{})
	} else if at == 0 && s.labelled {
		return s, 0, fmt.Errorf("%q labels the rows: give the new column another name", name)
	}
	s.fields[at] = tabular.Field{Name: name, Numeric: true}
	return s, at, nil
}

func (f *flow) with(step Step, s schema, next sink) (consumer, error) {
	evaluate, err := f.evaluator(step.Formula, s, false)
	if err != nil {
		return consumer{}, err
	}
	wider, at, err := s.withColumn(step.With)
	if err != nil {
		return consumer{}, err
	}
	out, err := next(wider)
	return consumer{finish: out.finish, add: func(b batch) (err error) {
		own := wider.newBatch()
		own.Len, own.Lines = b.Len, b.Lines
		copy(own.Values, b.Values)
		copy(own.Texts, b.Texts)
		own.Values[at], err = evaluate(b)
		if err != nil {
			return err
		}
		own.Texts[at] = nil
		return out.add(own)
	}}, err
}

// match returns the columns that a step keeps, in the order of its patterns.
func (s schema) match(step Step) (kept []int, err error) {
	var names []string
	isNamed := s.namedText(step.Named)
	for c, field := range s.fields {
		names = append(names, field.Name)
		if c == 0 && s.labelled || step.Numbers && (!field.Text || isNamed(c)) {
			kept = append(kept, c)
		}
	}
	index, isKept := tabular.NewIndex(s.fields, nil), make([]bool, len(s.fields))
	for _, c := range kept {
		isKept[c] = true
	}
	for _, pattern := range step.Columns {
		var found []int
		if c, err := index.Find(pattern); err == nil {
			found = []int{c}
		} else if !strings.ContainsAny(pattern, "*?") {
			return nil, err
		}
		for _, flags := range []string{"", "(?i)"} { // letter case counts only if some column matches exactly
			fits := wildcard.Compile(flags, tabular.Clean(pattern))
			for c, exact := 0, len(found); c < len(names) && exact == 0; c++ {
				if fits.MatchString(names[c]) && (c > 0 || !s.labelled) {
					found = append(found, c)
				}
			}
		}
		if found == nil {
			return nil, fmt.Errorf("no column matches %q%s", pattern, suggest.OrList("", names))
		}
		for _, c := range found {
			if !isKept[c] {
				kept, isKept[c] = append(kept, c), true
			}
		}
	}
	return kept, nil
}

func pick[T any](all []T, places []int) (picked []T) {
	for _, at := range places {
		picked = append(picked, all[at])
	}
	return picked
}

func (f *flow) columns(step Step, s schema, next sink) (consumer, error) {
	kept, err := s.match(step)
	if err != nil {
		return consumer{}, err
	}
	if step.Numbers {
		f.warnOfTexts(s, kept)
	}
	if step.Numbers && !slices.ContainsFunc(s.fields, func(f tabular.Field) bool { return !f.Text }) {
		return consumer{}, errors.New("there is no column of numbers")
	}
	if s.losesClock(kept) {
		return f.gathered(s, kept, next)
	}
	out, err := next(s.with(pick(s.fields, kept)))
	return consumer{finish: out.finish, add: func(b batch) error {
		b.Values, b.Texts = pick(b.Values, kept), pick(b.Texts, kept)
		return out.add(b)
	}}, err
}

// namedText returns what tells the columns of text that have one of some names. The labels and the clock are none.
func (s schema) namedText(names []string) func(c int) bool {
	among := tabular.Among(names...)
	return func(c int) bool {
		field := s.fields[c]
		return field.Text && (c > 0 || !s.labelled) && !s.clock.has(field.Name) && among(field.Name)
	}
}

// namedTexts returns the columns of text that the recipe keeps by name.
func (f *flow) namedTexts(s schema) (columns []int) {
	var names []string
	for _, step := range f.recipe.Steps {
		names = append(names, step.Named...)
	}
	isNamed := s.namedText(names)
	return slices.DeleteFunc(rowsInOrder(len(s.fields)), func(c int) bool { return !isNamed(c) })
}

// warnIfMixed takes the cells of a column of text in rows that become one.
func (f *flow) warnIfMixed(field tabular.Field, cells ...string) {
	if slices.ContainsFunc(cells, func(cell string) bool { return cell != cells[0] }) {
		f.warn(fmt.Sprintf("the text in the column %q changes within some periods or windows, and each has that of its first row", field.Name))
	}
}

// warnOfTexts names the columns of text that a step does not keep.
func (f *flow) warnOfTexts(s schema, kept []int) {
	var texts roll
	for c, field := range s.fields {
		if field.Text && (c > 0 || !s.labelled) && !s.clock.has(field.Name) && !slices.Contains(kept, c) {
			texts.add(func() string { return field.Name })
		}
	}
	f.warnOf(texts, "a column of text was left out", "columns of text were left out")
}

// lacking returns the first column whose value in a row is missing and passes the test, or -1.
func (s schema) lacking(b batch, row int, test func(float64) bool) int {
	for c, field := range s.fields {
		for j := 0; !field.Text && j < field.Width(); j++ {
			if v := b.Values[c][row*field.Width()+j]; v-v != 0 && test(v) {
				return c
			}
		}
	}
	return -1
}

func isWhole(b batch) bool {
	return !slices.ContainsFunc(b.Values, func(values []float64) bool { return vec.FirstNonFinite(values) >= 0 })
}

func (f *flow) complete(s schema, next sink) (consumer, error) {
	out, err := next(s)
	return consumer{finish: out.finish, add: func(b batch) error {
		for row, whole := 0, isWhole(b); row < b.Len && !whole; row++ {
			if c := s.lacking(b, row, func(v float64) bool { return !isDeclared(v) }); c >= 0 {
				err := remedy.Errorf("%s has no number in the column %q", f.place(s, b, row), s.fields[c].Name)
				if f.fault != nil && regexp.MustCompile(fmt.Sprintf(`^%s %d\b`, f.unit, b.Lines[row])).MatchString(f.fault.Error()) {
					err = f.fault
				}
				return remedy.Errorf("%w (%s leaves out the scenarios that need it)", err, remedy.DropBadRows)
			}
		}
		return out.add(b)
	}}, err
}

func (f *flow) dropMissing(s schema, next sink) (consumer, error) {
	var (
		dropped roll
		whole   bool
	)
	return filter(s, next, func(b batch, row int) (bool, error) {
		if row == 0 {
			whole = isWhole(b)
		}
		if whole || s.lacking(b, row, func(float64) bool { return true }) < 0 {
			return true, nil
		}
		dropped.add(func() string { return f.place(s, b, row).Text })
		return false, nil
	}, func() {
		f.warnOf(dropped, "a row was dropped for a missing value", "rows were dropped for a missing value")
	})
}

// gather collects all rows, for a step that needs them at once.
func gather(s schema, use func(all batch) error) consumer {
	all := s.newBatch()
	return consumer{finish: func() error { return use(all) }, add: func(b batch) error {
		s.appendRows(&all, b, 0, b.Len)
		return nil
	}}
}

// deal passes on so many rows of all, which row chooses one after another.
func (f *flow) deal(s schema, all batch, rows int, row func(i int) int, next sink) error {
	out, err := next(s)
	for from, size := 0, s.batchRows(); from < rows && err == nil; from += size {
		b := s.newBatch()
		for i := from; i < min(from+size, rows); i++ {
			at := row(i)
			s.appendRows(&b, all, at, at+1)
		}
		err = cmp.Or(out.add(b), f.ctx.Err())
	}
	if err != nil {
		return err
	}
	return out.finish()
}

// reserve refuses at once to make so many rows like those of all, if they are the result and there is no room for them.
func (f *flow) reserve(s schema, all batch, rows int) error {
	if last := f.recipe.Steps[len(f.recipe.Steps)-1]; last.Bootstrap != rows {
		return nil // a later step may leave few
	}
	if f.output != "" {
		return atomicfile.Reserve(f.output, float64(rows)*storedRowBytes(f.output, s, all))
	}
	if bytes := float64(rows) * float64(rowBytes(s.numbers())); bytes > maxInMemory {
		return fmt.Errorf("the table would take %s, too much to hold in memory: chancery prepare writes it to an Arrow file, which is mapped", atomicfile.Size(bytes))
	}
	return nil
}

func (f *flow) bootstrap(step Step, s schema, next sink) (consumer, error) {
	return gather(s, func(all batch) error {
		block := max(step.Block, 1)
		if all.Len < block {
			return fmt.Errorf("there are %d rows to draw from, fewer than a block of %d", all.Len, block)
		}
		if err := f.reserve(s, all, step.Bootstrap); err != nil {
			return err
		}
		independent := max(all.Len/max(f.recipe.Overlap, 1), 1)
		f.recipe.Resampled = min(cmp.Or(f.recipe.Resampled, independent), independent)
		random, start := rand.NewPCG(step.Seed, 0x626f6f74), uint64(0) // whose numbers are promised to stay, unlike IntN's
		return f.deal(s, all, step.Bootstrap, func(i int) int {
			if i%block == 0 {
				start, _ = bits.Mul64(random.Uint64(), uint64(all.Len))
			}
			return (int(start) + i%block) % all.Len
		}, next)
	}), nil
}
