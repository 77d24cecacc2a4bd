package study

import (
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Table is the outcome of a study. It holds no times, so that it is the same
// however the tasks were shared out; the Solutions have them.
type Table struct {
	Design   Design          `json:"design"`
	Problem  pipeline.Origin `json:"problem"`
	Label    string          `json:"objective_label,omitempty"`
	Rows     []Row           `json:"rows"`
	Warnings []string        `json:"warnings,omitempty"`
	Notes    []string        `json:"notes,omitempty"`
	// Solutions are indexed by Row.Solve.
	Solutions []*Solution `json:"-"`
}

// A Row is one chance constraint in one solve.
type Row struct {
	Solve       int           `json:"solve" parquet:"solve"`
	Task        int           `json:"task" parquet:"task"`
	Replication int           `json:"replication" parquet:"replication"`
	Scenarios   int           `json:"scenarios" parquet:"scenarios"`
	Method      solver.Method `json:"method" parquet:"method"`
	Minibatch   int           `json:"minibatch" parquet:"minibatch"`
	LevelEpochs int           `json:"level_epochs" parquet:"level_epochs"`
	Status      solver.Status `json:"status" parquet:"status"`
	Epochs      float64       `json:"epochs" parquet:"epochs"`
	Objective   float64       `json:"objective" parquet:"objective"`
	Chance      string        `json:"chance" parquet:"chance"`
	Risk        float64       `json:"risk" parquet:"risk"`
	// TrainingRate is the failure level in training. The fields after it are out-of-sample.
	TrainingRate        float64 `json:"training_rate" parquet:"training_rate"`
	ValidationScenarios int     `json:"validation_scenarios" parquet:"validation_scenarios"`
	ValidationObjective float64 `json:"validation_objective" parquet:"validation_objective"`
	StandardError       float64 `json:"standard_error" parquet:"standard_error"`
	Rate                float64 `json:"rate" parquet:"rate"`
	Lower               float64 `json:"lower" parquet:"lower"`
	Upper               float64 `json:"upper" parquet:"upper"`
}

func newTable(h header, byTask [][]*Solution) *Table {
	t := &Table{Design: h.Design, Problem: h.Problem, Label: h.Label}
	for i, task := range h.Design.tasks() {
		for _, s := range byTask[i] {
			v := s.Validation
			row := Row{
				Solve: len(t.Solutions), Task: i, Replication: task.replication, Scenarios: s.Scenarios, Method: s.Method,
				Minibatch: task.minibatch, LevelEpochs: task.epochs, Status: s.Status, Epochs: s.Epochs, Objective: s.Objective,
				ValidationScenarios: v.Scenarios, ValidationObjective: v.Objective, StandardError: v.StandardError,
			}
			for c, count := range s.Chance {
				row.Chance, row.Risk, row.TrainingRate = count.Name, count.Risk, count.Rate
				row.Rate, row.Lower, row.Upper = v.Chance[c].Rate, v.Chance[c].Lower, v.Chance[c].Upper
				t.Rows = append(t.Rows, row)
			}
			if len(s.Chance) == 0 {
				t.Rows = append(t.Rows, row)
			}
			s.Problem, t.Solutions, t.Notes = &t.Problem, append(t.Solutions, s), slices.Concat(s.Result.Notes, v.Notes)
			for _, warning := range slices.Concat(s.Warnings, v.Warnings) {
				if !slices.Contains(t.Warnings, warning) && len(t.Warnings) < 10 {
					t.Warnings = append(t.Warnings, warning)
				}
			}
		}
	}
	return t
}

func (t *Table) save(dir string) error {
	err := atomicfile.Write(filepath.Join(dir, "table.parquet"), func(file *os.File) error { return tabular.Binary.WriteStructs(file, t.Rows) })
	if err != nil {
		return err
	}
	records := make([][]string, 1+len(t.Rows))
	for field := range reflect.TypeFor[Row]().Fields() {
		records[0] = append(records[0], field.Tag.Get("json"))
		for i, row := range t.Rows {
			value := reflect.ValueOf(row).FieldByIndex(field.Index)
			cell := fmt.Sprint(value)
			if value.Kind() == reflect.String {
				cell = inert(cell)
			}
			records[i+1] = append(records[i+1], cell)
		}
	}
	return atomicfile.Write(filepath.Join(dir, "table.csv"), func(file *os.File) error { return csv.NewWriter(file).WriteAll(records) })
}

// inert keeps a spreadsheet from reading a name as a formula.
func inert(name string) string {
	if trimmed := strings.TrimLeft(name, " \t\r\n"); trimmed != "" && strings.ContainsRune("=+-@＝＋－＠", []rune(trimmed)[0]) || trimmed != name {
		return "'" + name
	}
	return name
}
