package pipeline

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A Recipe says how a dataset was prepared from observed data.
type Recipe struct {
	Sources []Source `json:"sources,omitempty"`
	Reading Reading  `json:"reading,omitzero"`
	Steps   []Step   `json:"steps,omitempty"`
	// Overlap, if above 1, is the number of neighbouring rows that share observations.
	Overlap int `json:"overlap,omitempty"`
	// Resampled, for a bootstrap, is the number of independent rows that it drew from.
	Resampled int `json:"resampled_from,omitempty"`
}

// A Source is a file that a recipe reads.
type Source struct {
	// Path is relative to the prepared file, unless it was given as an absolute one.
	Path     string    `json:"path"`
	Hash     string    `json:"hash"`
	Manifest *Manifest `json:"manifest,omitempty"` // its own, if it has one

	stat os.FileInfo // when it was read
}

// String names the source, with the start of its hash.
func (s Source) String() string {
	if s.Hash == "" {
		return cmp.Or(tabular.Name(s.Path), "rows in memory")
	}
	return fmt.Sprintf("%s (%.19s…)", tabular.Name(s.Path), s.Hash)
}

// Reading holds the Options that change what is read.
type Reading struct {
	Delimiter string   `json:"delimiter,omitempty"`
	Decimal   string   `json:"decimal,omitempty"`
	Encoding  string   `json:"encoding,omitempty"`
	Sheet     string   `json:"sheet,omitempty"`
	Table     int      `json:"table,omitempty"`
	Missing   []string `json:"missing,omitempty"`
	Label     string   `json:"label,omitempty"`
	Dates     string   `json:"dates,omitempty"`
}

func (o Options) reading() Reading {
	return Reading{o.Delimiter, o.Decimal, o.Encoding, o.Sheet, o.Table, o.Missing, o.Label, o.Dates}
}

// with fills in the options that are not set.
func (o Options) with(r Reading) Options {
	o.Delimiter, o.Decimal, o.Encoding, o.Sheet = cmp.Or(o.Delimiter, r.Delimiter), cmp.Or(o.Decimal, r.Decimal), cmp.Or(o.Encoding, r.Encoding), cmp.Or(o.Sheet, r.Sheet)
	o.Table, o.Label, o.Dates = cmp.Or(o.Table, r.Table), cmp.Or(o.Label, r.Label), cmp.Or(o.Dates, r.Dates)
	if o.Missing == nil {
		o.Missing = r.Missing
	}
	return o
}

// A Step changes a table. It sets one of the groups of fields. Formulas need package models/formula to be imported.
type Step struct {
	// Where keeps the rows for which a formula holds.
	Where string `json:"where,omitempty"`
	// With is the name of a column to add or replace, and Formula its value.
	With    string `json:"with,omitempty"`
	Formula string `json:"formula,omitempty"`
	// Pivot names three columns of a long table: a row's label, a column's name, and the value. The label may be several that make up a time.
	Pivot []string `json:"pivot,omitempty"`
	// Sort puts the rows in the order of their dates.
	Sort bool `json:"sort,omitempty"`
	// Columns keeps the labels, and the columns that match. * and ? are wildcards.
	Columns []string `json:"columns,omitempty"`
	// Rows keeps those from Rows[0] to Rows[1]-1, counted from 0.
	Rows []int `json:"rows,omitempty"`
	// Numbers leaves out the columns of text, but for the labels and those that are Named. A period or a window keeps the first of such texts.
	Numbers bool     `json:"numbers,omitempty"`
	Named   []string `json:"named,omitempty"`
	// Complete refuses a missing value, unless Options.Missing has declared it. DropMissing leaves out the rows that have any.
	Complete    bool `json:"complete,omitempty"`
	DropMissing bool `json:"drop_missing,omitempty"`
	// Per makes one row of each whole hour, day, week, month or year. Take is its mean, the default, or its sum, min, max or last.
	// Weeks start on Monday, or on 1 January if windows of a year follow.
	Per  string `json:"per,omitempty"`
	Take string `json:"take,omitempty"`
	// Returns divides each value by the one before, and takes 1 away.
	Returns bool `json:"returns,omitempty"`
	// Vector is the name of one column to make of those that match Of.
	Vector string   `json:"vector,omitempty"`
	Of     []string `json:"of,omitempty"`
	// Window makes one row of so many, in which each column is a vector. One starts every Stride rows, by default every Window.
	Window int `json:"window,omitempty"`
	Stride int `json:"step,omitempty"`
	// Period makes a window of each whole day, week or year.
	Period string `json:"period,omitempty"`
	// Bootstrap draws so many rows with replacement, in runs of Block, which wrap round at the end.
	Bootstrap int    `json:"bootstrap,omitempty"`
	Block     int    `json:"block,omitempty"`
	Seed      uint64 `json:"seed,omitempty"`
}

func (s Step) phrases() (phrases []string) {
	say := func(set bool, format string, args ...any) {
		if set {
			phrases = append(phrases, fmt.Sprintf(format, args...))
		}
	}
	say(s.Where != "", "keep the rows where %s", s.Where)
	say(s.With != "", "set %s to %s", s.With, s.Formula)
	say(s.Pivot != nil, "pivot by %s", strings.Join(s.Pivot, ", "))
	say(s.Sort, "sort by date")
	say(s.Columns != nil, "keep the columns %s", strings.Join(s.Columns, ", "))
	say(s.Rows != nil, "keep the rows %v", s.Rows)
	say(s.Numbers, "keep the numbers")
	say(s.Complete, "refuse gaps")
	say(s.DropMissing, "drop rows with a missing value")
	say(s.Per != "", "take the %s of each %s", cmp.Or(s.Take, "mean"), s.Per)
	say(s.Period != "", "make a window of each %s", s.Period)
	say(s.Returns, "take returns")
	say(s.Vector != "", "make the vector %s of %s", s.Vector, strings.Join(s.Of, ", "))
	say(s.Window != 0, "make windows of %d rows, one every %d", s.Window, cmp.Or(s.Stride, s.Window))
	say(s.Bootstrap != 0, "draw %s rows in blocks of %d, with seed %d", table.Count(s.Bootstrap), max(s.Block, 1), s.Seed)
	return phrases
}

// String says what the step does.
func (s Step) String() string { return strings.Join(s.phrases(), " and ") }

func (s Step) check() error {
	switch {
	case len(s.phrases()) != 1:
		return fmt.Errorf("a step does one thing, and this one does %d", len(s.phrases()))
	case s.Pivot != nil && len(s.Pivot) < 3:
		return errors.New("a pivot takes three columns: the one that labels a row, the one that names a column, and the one of values")
	case s.Rows != nil && (len(s.Rows) != 2 || s.Rows[0] < 0 || s.Rows[1] < s.Rows[0]):
		return fmt.Errorf("there are no rows %v: give the first, from 0, and the one after the last", s.Rows)
	case s.Per != "" && periods[s.Per] == nil:
		return fmt.Errorf("there is no period %q: it must be hour, day, week, month or year", s.Per)
	case s.Take != "" && (s.Per == "" || !slices.Contains(takes, s.Take)):
		return fmt.Errorf("%q cannot be taken of each period: it must be mean, sum, min, max or last", s.Take)
	case s.Period != "" && !slices.Contains([]string{"day", "week", "year"}, s.Period):
		return fmt.Errorf("there are no windows of a %q: they are of a day, a week, a year or a number of rows", s.Period)
	case s.Period != "" && s.Stride != 0:
		return remedy.Unsupported("windows of a %s do not overlap, so they take no step: give their length in rows", s.Period)
	case min(s.Window, s.Stride, s.Bootstrap, s.Block) < 0:
		return errors.New("a window, its step, a bootstrap and its block must be positive")
	}
	return nil
}

// inherit takes over how the rows of a source depend on one another.
func (r *Recipe) inherit(m *Manifest) {
	if m != nil && m.Recipe != nil {
		r.Overlap, r.Resampled = max(r.Overlap, m.Recipe.Overlap), r.Resampled+m.Recipe.Resampled
	}
}

func (r Recipe) then(step Step) Recipe {
	r.Steps = append(slices.Clip(r.Steps), step)
	return r
}

func hashFile(path string) (string, error) {
	local, err := tabular.Local(path)
	if err != nil {
		return "", err
	}
	file, err := os.Open(local)
	if err != nil {
		return "", err
	}
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, io.NewSectionReader(file, 0, 1<<62))
	return fmt.Sprintf("sha256:%x", hash.Sum(nil)), err
}

// storedBeside returns the recipe as a file at path is to hold it. A source that has changed since it was read gets no hash.
func (r Recipe) storedBeside(path string) (_ *Recipe, err error) {
	r.Sources = slices.Clone(r.Sources)
	for i := range r.Sources {
		s := &r.Sources[i]
		if now, err := os.Stat(s.Path); s.Hash == "" && s.stat != nil && err == nil && now.Size() == s.stat.Size() && now.ModTime().Equal(s.stat.ModTime()) {
			s.Hash, err = hashFile(s.Path)
			if err != nil {
				return nil, err
			}
		}
		if s.stat != nil && !filepath.IsAbs(s.Path) {
			from, _ := filepath.Abs(filepath.Dir(path))
			to, _ := filepath.Abs(s.Path)
			if relative, err := filepath.Rel(from, to); err == nil {
				s.Path = filepath.ToSlash(relative)
			}
		}
	}
	return &r, nil
}

// locate finds the recipe's files for the dataset at path, and refuses those that have changed.
func (r *Recipe) locate(path string) (paths []string, err error) {
	if len(r.Sources) == 0 || slices.ContainsFunc(r.Sources, func(s Source) bool { return s.Path == "" || s.Path == tabular.StandardInput }) {
		return nil, remedy.Errorf("%s was not prepared from a file: %s names one to apply its recipe to", remedy.File(path), remedy.Source)
	}
	for _, s := range r.Sources {
		candidates := []string{filepath.Join(filepath.Dir(path), s.Path), s.Path, filepath.Join(filepath.Dir(path), filepath.Base(s.Path))}
		if filepath.IsAbs(s.Path) {
			candidates = candidates[1:]
		}
		failure := remedy.Errorf("the source of %s, %s, is not there: %s names it, or another file", path, remedy.File(candidates[0]), remedy.Source)
		for _, candidate := range slices.Backward(candidates) {
			if hash, err := hashFile(candidate); err == nil && hash == s.Hash {
				paths, failure = append(paths, candidate), nil
				break
			} else if err == nil {
				failure = remedy.Errorf("%s has changed since %s was prepared from it: %s applies the recipe to the file as it is now",
					remedy.File(candidate), path, remedy.SourceAs(candidate))
			}
		}
		if failure != nil {
			return nil, failure
		}
	}
	return paths, nil
}

// Sampled reports whether the rows were drawn from laws. It is false for nil.
func (m *Manifest) Sampled() bool { return m != nil && m.Recipe == nil }

// joinRecipes keeps, for several files, the marks of those whose rows are not independent.
func joinRecipes(files []string, manifests []*Manifest, rows int) (*Manifest, error) {
	joined := new(Recipe)
	for i, m := range manifests {
		if m.Weighted() && len(manifests) > 1 {
			return nil, fmt.Errorf("%s has weighted rows, which cannot be joined with those of other files", files[i])
		}
		joined.inherit(m)
		joined.Sources = append(joined.Sources, Source{Path: files[i], Manifest: m})
	}
	if joined.Overlap <= 1 && joined.Resampled == 0 {
		return nil, nil
	}
	return &Manifest{Version: formatVersion, Plan: Plan{Rows: rows}, Recipe: joined}, nil
}
