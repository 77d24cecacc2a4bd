package study

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/version"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// formatVersion covers solutions, studies and shards of a validation.
const formatVersion = 2

// A Solution is a result with where it came from, and how it has held since.
type Solution struct {
	solver.Result
	Validation  *Validation   `json:"validation,omitempty"`
	Guarantee   *Guarantee    `json:"guarantee,omitempty"`
	Calibration *Calibration  `json:"calibration,omitempty"`
	Period      *Period       `json:"period,omitempty"` // of a back-test
	Worth       *Worth        `json:"worth,omitempty"`  // of a value study
	HeldOut     *HeldOut      `json:"held_out,omitempty"`
	Folds       []*Validation `json:"folds,omitempty"`
	// Breakdowns are failure levels by group on all rows, those of the training too: for the groups in which a run has found
	// too many failures, or for those of Options.By if it holds out no rows.
	Breakdowns []Breakdown      `json:"breakdowns,omitempty"`
	Problem    *pipeline.Origin `json:"problem,omitempty"`
	Training   *Training        `json:"training,omitempty"`
	// Previous has the decisions that previous(w) stood for, if the problem calls it.
	Previous solver.Decisions `json:"previous,omitempty"`
	// Columns has, for each random variable, the data columns that it was read from, in order.
	Columns map[string][]string `json:"columns,omitempty"`
	// Labels has the keys of the elements, for each decision that has any.
	Labels map[string][]string `json:"labels,omitempty"`
	// KeyCells has the Keys of each decision whose key has several columns.
	KeyCells map[string][][]string `json:"key_cells,omitempty"`
	// ByLabel says that the elements may stand in any order, as in a spreadsheet. One that has no key has its position as its label.
	ByLabel bool     `json:"by_label,omitempty"`
	Notes   []string `json:"notes,omitempty"`
	// Cautions are those of the warnings that belong in the verdict.
	Cautions []string `json:"cautions,omitempty"`
	Version  int      `json:"format_version"`
	// Program is the version of Chancery that made it.
	Program string `json:"version,omitempty"`
}

// Training identifies the scenarios that a solution has seen.
type Training struct {
	Path        string         `json:"path,omitempty"`
	Plan        *pipeline.Plan `json:"plan,omitempty"` // if they were sampled
	Fingerprint string         `json:"fingerprint"`
	// Rows has a short hash of each, by which Validate finds them among others. A large sample has only its Plan.
	Rows string `json:"rows,omitempty"`
}

// Solve is solver.Solve with a record of the problem and the scenarios, by which
// Validate can tell a misuse.
func Solve(ctx context.Context, model solver.Model, data solver.Source, settings solver.Settings) (*Solution, error) {
	solution, err := solveRecorded(ctx, model, data, settings)
	if err != nil {
		return nil, err
	}
	train := rows.Of(data)
	solution.caution(tooFewRows(model.Spec(), train, &solution.Result))
	return solution, solution.remember(ctx, model.Spec(), train)
}

func solveRecorded(ctx context.Context, model solver.Model, data solver.Source, settings solver.Settings) (*Solution, error) {
	result, err := solver.Solve(ctx, model, data, settings)
	if err != nil {
		return nil, err
	}
	return newSolution(model.Spec(), rows.Of(data), result)
}

func newSolution(spec solver.Spec, train *rows.Set, result *solver.Result) (*Solution, error) {
	training, err := identify(spec, train.Whole())
	if err != nil {
		return nil, err
	}
	solution := &Solution{
		Result:   withWarnings(*result, dataWarnings(spec, train)),
		Problem:  new(pipeline.OriginOf(spec)),
		Training: training,
		Columns:  train.Sources,
		Labels:   labelsOf(spec),
		KeyCells: keyCellsOf(spec),
		Notes:    slices.Concat(result.Notes, patternNotes(spec, train.Sources)),
		Version:  formatVersion,
		Program:  version.String(),
	}
	if spec.Previous != nil {
		solution.Previous = shapedLike(result.Decisions, spec.Previous)
	}
	solution.caution(fitCaution(fittedRows(spec, train)))
	return solution, nil
}

func withWarnings(result solver.Result, warnings []string) solver.Result {
	result.Warnings = slices.Concat(result.Warnings, warnings)
	return result
}

// inherit gives a tightened answer what the plain one says of the problem as it was asked.
func (s *Solution) inherit(plain *Solution) {
	s.Bound = plain.Bound
	s.Training = plain.Training
	s.HeldOut = plain.HeldOut
	s.History = plain.History
	s.Warnings = plain.Warnings
	s.Notes = plain.Notes
}

func identify(spec solver.Spec, data *rows.Set) (*Training, error) {
	fingerprint, err := pipeline.Fingerprint(data, spec.Columns)
	t := &Training{Path: data.Path, Fingerprint: fingerprint}
	if data.Sampled != nil {
		t.Plan = new(data.Sampled.Plan)
	}
	return t, err
}

func dataWarnings(spec solver.Spec, data *rows.Set) (warnings []string) {
	if m := data.Sampled; m != nil {
		if difference := m.Difference(pipeline.OriginOf(spec)); difference != "" {
			warnings = append(warnings, "the dataset was drawn for "+difference)
		} else if flaw := m.Flaw(spec); flaw != "" {
			warnings = append(warnings, flaw)
		}
	}
	return append(warnings, data.Warnings...)
}

// Save writes the solution as JSON. The file appears only when it is whole.
func (s *Solution) Save(path string) error { return saveJSON(path, s) }

func saveJSON(path string, value any) error {
	text, err := encodeJSON(path, value)
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(path, text)
}

func encodeJSON(path string, value any) ([]byte, error) {
	text, err := json.MarshalIndent(value, "", " ")
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", path, err)
	}
	return append(text, '\n'), nil
}

// ReadSolution reads what Save wrote, or any JSON object that has "decisions".
func ReadSolution(path string) (*Solution, error) {
	s := new(Solution)
	err := readJSON(path, s)
	if errors.As(err, new(*json.UnmarshalTypeError)) { // another program's keys may mean other things
		var only struct {
			Decisions solver.Decisions       `json:"decisions"`
			Rules     map[string]solver.Rule `json:"rules"`
		}
		err = readJSON(path, &only)
		*s = Solution{Result: solver.Result{Rules: only.Rules}}
		if err == nil {
			s.Decisions, err = only.Decisions.WithRules(only.Rules)
		}
	}
	if err == nil && len(s.Decisions) == 0 {
		err = fmt.Errorf(`%s has no "decisions"`, path)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

func readJSON(path string, into any) error {
	if info, err := os.Stat(path); err == nil && info.Size() > 1<<30 {
		return fmt.Errorf("%s is too large to be a JSON result", path)
	}
	text, err := tabular.ReadText(path)
	if err != nil {
		return err
	}
	var header struct {
		Version int `json:"format_version"`
	}
	if json.Unmarshal([]byte(text), &header) == nil && header.Version > formatVersion {
		return fmt.Errorf("%s has format version %d, and this Chancery knows %d: upgrade it", path, header.Version, formatVersion)
	}
	err = json.Unmarshal([]byte(text), into)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line := 1 + strings.Count(text[:min(int(syntax.Offset), len(text))], "\n")
		return remedy.At(fmt.Errorf("%s:%d: this is not valid JSON: %w", path, line, err), path, line)
	}
	if err != nil {
		return remedy.Errorf("%s: %w", remedy.File(path), err)
	}
	return nil
}

// riskByName is that of a family whose members are known only by their names, as in a spreadsheet. It is 0 if there is none.
func (s *Solution) riskByName(family string) float64 {
	for _, count := range s.Chance {
		if count.Group == "" && strings.HasPrefix(count.Name, family+": ") {
			return count.Risk
		}
	}
	return 0
}

// risks are those that the solution was made for, where the settings name no others.
func (s *Solution) risks(spec solver.Spec, settings solver.Settings) ([]solver.Chance, error) {
	chance, err := settings.Chance(spec)
	own, ofFamily := map[string]float64{}, map[string]float64{}
	for _, count := range s.Chance {
		own[count.Name] = count.Risk
		ofFamily[count.Group] = count.Risk
	}
	for c := range chance {
		named := settings.Risks[chance[c].Name] != 0 || settings.Risks[chance[c].Group] != 0
		risk := own[chance[c].Name]
		if risk == 0 && chance[c].Split { // a group that the training never saw
			risk = cmp.Or(ofFamily[chance[c].Group], s.riskByName(chance[c].Group))
		}
		if !named && settings.Risk == 0 && risk > 0 && risk < 1 {
			chance[c].Risk = risk
		}
	}
	return chance, err
}
