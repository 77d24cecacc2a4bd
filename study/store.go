package study

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/version"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// A header is study.json: all that a study's results depend on.
type header struct {
	Version  int             `json:"format_version"`
	Program  string          `json:"version,omitempty"`
	Identity string          `json:"identity"`
	Design   Design          `json:"design"`
	Problem  pipeline.Origin `json:"problem"`
	Label    string          `json:"objective_label,omitempty"`
	Settings storedSettings  `json:"settings"`

	Sense *gapSense `json:"sense,omitempty"`
	// Overlap is that of a back-test's windows.
	Overlap int `json:"overlap,omitempty"`

	redrawn string
}

type storedSettings struct {
	Scenarios  int                `json:"scenarios,omitempty"`
	Fresh      int                `json:"fresh,omitempty"`
	Seed       uint64             `json:"seed"`
	Data       string             `json:"data_hash,omitempty"`
	Split      Split              `json:"split,omitzero"`
	Method     solver.Method      `json:"method"`
	Risk       float64            `json:"risk,omitempty"`
	Risks      map[string]float64 `json:"risks,omitempty"`
	Start      []float64          `json:"start,omitempty"`
	Previous   []float64          `json:"previous,omitempty"`
	SolverSeed uint64             `json:"solver_seed,omitempty"`
	MaxEpochs  float64            `json:"max_epochs,omitempty"`
	Gap        float64            `json:"gap,omitempty"`
	TimeLimit  float64            `json:"time_limit_seconds,omitempty"`
	Descent    solver.Descent     `json:"descent,omitzero"`
	Sampling   pipeline.Sampling  `json:"sampling,omitempty"`
	Held       string             `json:"solution_hash,omitempty"`
	Cases      []string           `json:"case_hashes,omitempty"`
	DrawnAgain bool               `json:"drawn_again,omitempty"` // see Options.Rebind
}

func newHeader(spec solver.Spec, design Design, o Options) header {
	s := o.Solver
	settings := storedSettings{
		Fresh: o.Fresh, Seed: o.Seed, Split: o.Split, Sampling: o.Sampling,
		Method: cmp.Or(s.Method, solver.Auto), Risk: s.Risk, Risks: s.Risks, Start: s.Start, Previous: spec.Previous, SolverSeed: s.Seed,
		MaxEpochs: s.MaxEpochs, Gap: s.Gap, TimeLimit: s.TimeLimit.Seconds(), Descent: s.Descent,
	}
	if o.Data == nil {
		settings.Scenarios = o.trainingPlan().Rows
	}
	return header{
		Version: formatVersion, Program: version.String(), Design: design, Settings: settings,
		Problem: pipeline.OriginOf(spec), Label: spec.Objective.Label, redrawn: spec.Redrawn,
	}
}

// identify completes the header with the content of the data.
func (h *header) identify(spec solver.Spec, data *rows.Set, cases []solver.Source) (err error) {
	h.Settings.Data, err = contentHash(spec, data)
	if err != nil {
		return err
	}
	for _, own := range cases {
		hash, err := contentHash(spec, rows.Of(own))
		if err != nil {
			return err
		}
		h.Settings.Cases = append(h.Settings.Cases, hash)
	}
	h.Identity = identity(spec, data, h.Design, h.Problem, h.Settings)
	return nil
}

// claim marks the folder as this study's, unless it is another's. Of two that start together, one gets it.
func (h header) claim(dir string) error {
	if dir == "" {
		return nil
	}
	atomicfile.Sweep(filepath.Join(dir, "tasks"))
	path := filepath.Join(dir, "study.json")
	text, err := encodeJSON(path, h)
	if err != nil {
		return err
	}
	if err := atomicfile.Create(path, text); !errors.Is(err, fs.ErrExist) {
		return err
	}
	var stored header
	if err := readJSON(path, &stored); err != nil || stored.Identity == h.Identity {
		return err
	}
	difference := "other settings or data"
	if other := stored.Problem.Difference(h.Problem); other != "" {
		difference = other
	} else if hashOf(stored.Design) != hashOf(h.Design) {
		difference = "another design"
	} else if stored.Version == 1 && h.redrawn != "" {
		return fmt.Errorf("%s holds a study of format version 1, in which %s: choose another folder", dir, h.redrawn)
	}
	return fmt.Errorf("%s holds a study with %s: choose another folder, or repeat what its study.json says", dir, difference)
}

type storedTask struct {
	Version   int         `json:"format_version"`
	Identity  string      `json:"identity"`
	Task      int         `json:"task"`
	Solutions []*Solution `json:"solutions"`
}

func taskPath(dir string, index int) string {
	return filepath.Join(dir, "tasks", fmt.Sprintf("%06d.json", index))
}

func (h header) saveTask(dir string, index int, solutions []*Solution) error {
	if dir == "" {
		return nil
	}
	return saveJSON(taskPath(dir, index), storedTask{formatVersion, h.Identity, index, solutions})
}

// readTask returns nil for a task that has not been saved.
func (h header) readTask(dir string, index int, t task) ([]*Solution, error) {
	path := taskPath(dir, index)
	if _, err := os.Stat(path); dir == "" || errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var stored storedTask
	err := readJSON(path, &stored)
	incomplete := func(s *Solution) bool {
		return s == nil || s.Validation == nil || len(s.Validation.Chance) != len(s.Chance)
	}
	if err == nil && (stored.Identity != h.Identity || stored.Task != index) {
		err = fmt.Errorf("%s belongs to another study or task", path)
	} else if err == nil && (len(stored.Solutions) != t.solves() || slices.ContainsFunc(stored.Solutions, incomplete)) {
		err = fmt.Errorf("%s is incomplete", path)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; remove that file to have the task done again", err)
	}
	return stored.Solutions, nil
}

// Open reads the finished study in a folder.
func Open(dir string) (*Table, error) {
	var h header
	if err := readJSON(filepath.Join(dir, "study.json"), &h); err != nil {
		return nil, err
	}
	if layoutOf(h.Design.Kind) == nil || h.Design.check() != nil || len(h.Design.tasks()) == 0 {
		return nil, fmt.Errorf("the design in %s is damaged", filepath.Join(dir, "study.json"))
	}
	var all [][]*Solution
	for i, t := range h.Design.tasks() {
		solutions, err := h.readTask(dir, i, t)
		if solutions == nil {
			return nil, cmp.Or(err, fmt.Errorf("the study in %s lacks task %d: run it again to finish it", dir, i))
		}
		all = append(all, solutions)
	}
	return newTable(h, all)
}
