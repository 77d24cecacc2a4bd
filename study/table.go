package study

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/table"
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
	// Program is the version of Chancery that made it.
	Program string `json:"version,omitempty"`
	// Enclosure is the outcome of a gap study.
	*Enclosure
	// Worth is the outcome of a value study.
	*Worth
	// Crossing is where a stress study first finds a rate above its risk, if it does.
	Crossing *Crossing `json:"crossing,omitempty"`
	// Periods and Chance are the outcome of a back-test.
	Periods []Period `json:"periods,omitempty"`
	Chance  []Record `json:"chance,omitempty"`
	// Labels and KeyCells are those of the periods' decisions, as a Solution has them.
	Labels   map[string][]string   `json:"labels,omitempty"`
	KeyCells map[string][][]string `json:"key_cells,omitempty"`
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
	// Value is that of a sweep's or a stress study's constant, or a back-test's first tested row, and File the data of a stress study. Their columns have other names.
	Value float64 `json:"value,omitzero" parquet:"-"`
	File  string  `json:"file,omitempty" parquet:"-"`
	// Seen counts the scenarios of a stress study that its solution was trained on. The row leaves them out, unless they are all.
	Seen int `json:"seen,omitempty" parquet:"-"`
	// Calibrated marks such answers of a size study, which then has a column of that name.
	Calibrated bool `json:"calibrated,omitempty" parquet:"-"`
}

func newTable(h header, byTask [][]*Solution) (*Table, error) {
	t := &Table{Design: h.Design, Problem: h.Problem, Label: h.Label, Program: h.Program}
	for i, task := range h.Design.tasks() {
		for k, solution := range byTask[i] {
			row := Row{Task: i, Replication: task.replication, Minibatch: task.minibatch, LevelEpochs: task.epochs, Calibrated: task.calibrated}
			if task.values != nil {
				row.Value = task.values[k]
			} else if len(h.Design.Files) > 0 {
				row.File = h.Design.Files[task.place]
			}
			t.add(row, solution)
		}
	}
	if err := layoutOf(h.Design.Kind).conclude(t, h); err != nil {
		return nil, err
	}
	return t, nil
}

// add completes a row for each of a solution's chance constraints.
func (t *Table) add(row Row, s *Solution) {
	mostWarnings := 10 + 2*len(t.Design.Files)
	v := cmp.Or(s.Validation.unseen(), s.Validation)
	row.Seen = s.Validation.Seen
	row.Solve = len(t.Solutions)
	row.Scenarios = s.Scenarios
	row.Method = s.Method
	row.Status = s.Status
	row.Epochs = s.Epochs
	row.Objective = s.Objective
	row.ValidationScenarios = v.Scenarios
	row.ValidationObjective = v.Objective
	row.StandardError = v.StandardError
	for c, count := range s.Chance {
		row.Chance = count.Name
		row.Risk = count.Risk
		row.TrainingRate = count.Rate
		row.Rate = v.Chance[c].Rate
		row.Lower, row.Upper = v.Chance[c].Lower, v.Chance[c].Upper
		t.Rows = append(t.Rows, row)
	}
	if len(s.Chance) == 0 {
		t.Rows = append(t.Rows, row)
	}
	s.Problem = &t.Problem
	t.Solutions = append(t.Solutions, s)
	t.Notes = slices.Concat(s.Result.Notes, v.Notes)
	for _, warning := range slices.Concat(s.Warnings, s.Validation.Warnings) {
		if row.File != "" {
			warning = row.File + ": " + warning
		}
		if !slices.Contains(t.Warnings, warning) && len(t.Warnings) < mostWarnings {
			t.Warnings = append(t.Warnings, warning)
		}
	}
}

// stored returns the rows as structs whose fields are the table's columns. A sweep or a stress study has
// what it varies first, and a column of ours that has that name gets the suffix "_result".
func (t *Table) stored() any {
	var fields []reflect.StructField
	add := func(source, name string) {
		field, _ := reflect.TypeFor[Row]().FieldByName(source)
		tag := reflect.StructTag(fmt.Sprintf("parquet:%q", name))
		fields = append(fields, reflect.StructField{Name: source, Type: field.Type, Tag: tag})
	}
	if t.Design.Files != nil {
		add("File", "file")
	} else if t.Design.Over != "" {
		add("Value", t.Design.Over)
	} else if t.Design.Periods > 0 {
		add("Value", "first")
	} else if t.Design.Calibrate {
		add("Calibrated", "calibrated")
	}
	for field := range reflect.TypeFor[Row]().Fields() {
		if name := field.Tag.Get("parquet"); name == t.Design.Over {
			add(field.Name, name+"_result")
		} else if name != "-" {
			add(field.Name, name)
		}
	}
	rows := reflect.MakeSlice(reflect.SliceOf(reflect.StructOf(fields)), len(t.Rows), len(t.Rows))
	for i, row := range t.Rows {
		for f, field := range fields {
			rows.Index(i).Field(f).Set(reflect.ValueOf(row).FieldByName(field.Name))
		}
	}
	return rows.Interface()
}

func (t *Table) save(dir string) error {
	stored := t.stored()
	err := atomicfile.Write(filepath.Join(dir, "table.parquet"), func(file *os.File) error { return tabular.Binary.WriteStructs(file, stored) })
	if err != nil {
		return err
	}
	rows, records := reflect.ValueOf(stored), make([][]string, 1+len(t.Rows))
	for field := range rows.Type().Elem().Fields() {
		records[0] = append(records[0], table.Inert(field.Tag.Get("parquet")))
		for i := range t.Rows {
			value := rows.Index(i).FieldByIndex(field.Index)
			cell := fmt.Sprint(value)
			if value.Kind() == reflect.String {
				cell = table.Inert(cell)
			}
			records[i+1] = append(records[i+1], cell)
		}
	}
	return atomicfile.Write(filepath.Join(dir, "table.csv"), func(file *os.File) error { return csv.NewWriter(file).WriteAll(records) })
}
