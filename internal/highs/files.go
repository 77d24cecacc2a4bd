package highs

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A Model is a programme as a file has it: with names, in its own units, and with its own sense.
type Model struct {
	Columns               []Column
	Rows                  []Row
	ColumnNames, RowNames []string
	Offset                float64
	Maximize              bool
}

// Endings are those of the formats that the engine reads and writes.
var Endings = []string{".mps", ".lp"}

// Of highs_c_api.h.
const (
	senseMaximize                 = -1
	continuousColumn, wholeColumn = 0, 1
)

// leastCoefficient is the least that the engine can be made to keep. By default it drops those of up to 1e-9.
const leastCoefficient = 1e-12

// inScratch lends an instance, and a path with the ending by which the engine tells the format.
func (l *Library) inScratch(ending string, use func(in *instance, path string) error) error {
	dir, err := os.MkdirTemp("", "chancery-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	in := l.newUninterrupted()
	defer in.close()
	in.api.SetDoubleOptionValue(in.handle, "small_matrix_value", leastCoefficient)
	return use(in, filepath.Join(dir, "model"+ending))
}

// The engine would take what there is of a file, and of a number.
var (
	lastLine     = regexp.MustCompile(`(?im)^\s*end(ata)?\s*$`)
	decimalComma = regexp.MustCompile(`(?m)^(?:[^*\\\n][^\\\n]*)?[ \t=]([-+]?\d+,\d+)(?:\s|$)`)
)

// Read takes the text of a file with one of the Endings. What the engine would pass over is an error.
func (l *Library) Read(text, ending string) (m *Model, err error) {
	if !lastLine.MatchString(text) {
		return nil, errors.New("it lacks its last line, ENDATA or END, so it may be cut short")
	}
	if at := decimalComma.FindStringSubmatchIndex(text); at != nil {
		return nil, fmt.Errorf("line %d has the number %s, and the format needs a decimal point", 1+strings.Count(text[:at[2]], "\n"), text[at[2]:at[3]])
	}
	err = l.inScratch(ending, func(in *instance, path string) error {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			return err
		}
		api, log := in.api, path+".log"
		api.SetBoolOptionValue(in.handle, "log_to_console", 0)
		api.SetBoolOptionValue(in.handle, "output_flag", 1)
		api.SetStringOptionValue(in.handle, "log_file", log)
		status := api.ReadModel(in.handle, path)
		api.SetStringOptionValue(in.handle, "log_file", "")
		said, _ := os.ReadFile(log)
		if complaint := complaintIn(string(said), path); complaint != "" {
			return errors.New("the LP engine says: " + complaint)
		}
		if status == statusError && ending == ".lp" {
			return errors.New("the LP engine cannot read it as LP: if a name has a character such as = < > + - : or a bracket, write the model as MPS")
		}
		if status == statusError {
			return errors.New("the LP engine cannot read it as MPS")
		}
		m, err = in.model(len(text))
		return err
	})
	return m, err
}

// complaintIn returns the first line of a log that tells of an error, or of a part of the file that was left out.
func complaintIn(log, path string) string {
	for line := range strings.Lines(log) {
		kind, text, _ := strings.Cut(line, ":")
		lower := strings.ToLower(text)
		loses := strings.Contains(lower, "ignored") || strings.Contains(lower, "same name") || strings.Contains(lower, "duplicate")
		// Those are coefficients that are only rounding, and counts of what has had its own line.
		negligible := strings.Contains(lower, "less than or equal to") || strings.Contains(lower, "section: ignored")
		if kind == "ERROR" && !strings.Contains(text, path) || kind == "WARNING" && loses && !negligible {
			return strings.Join(strings.Fields(text), " ")
		}
	}
	return ""
}

// model reads no name that is longer than the file was.
func (in *instance) model(fileBytes int) (*Model, error) {
	const longestMadeUp = 512
	api, h := in.api, in.handle
	columns, rows, entries := api.GetNumCol(h), api.GetNumRow(h), api.GetNumNz(h)
	if columns == 0 {
		return nil, errors.New("it has no columns")
	}
	if api.GetHessianNumNz(h) > 0 {
		return nil, errors.New("its objective is quadratic, and a model's must be linear")
	}
	room := make([]byte, fileBytes+longestMadeUp)
	name := func(get func(uintptr, int32, []byte) int32, i int32, kind string) string {
		if get(h, i, room) == statusError || room[0] == 0 {
			return fmt.Sprint(kind, i)
		}
		return strings.ToValidUTF8(string(room[:bytes.IndexByte(room, 0)]), "?")
	}
	m := new(Model)
	var sense, count, nonzeros int32
	api.GetObjectiveSense(h, &sense)
	api.GetObjectiveOffset(h, &m.Offset)
	m.Maximize = sense == senseMaximize
	size := max(columns, rows) + 1
	costs, lower, upper := make([]float64, size), make([]float64, size), make([]float64, size)
	starts, index, values := make([]int32, size), make([]int32, entries+1), make([]float64, entries+1)
	api.GetColsByRange(h, 0, columns-1, &count, costs, lower, upper, &nonzeros, starts, index, values)
	for j := range columns {
		var kind int32
		api.GetColIntegrality(h, j, &kind)
		m.ColumnNames = append(m.ColumnNames, name(api.GetColName, j, "c"))
		if kind != continuousColumn && kind != wholeColumn {
			return nil, fmt.Errorf("its column %s is semi-continuous: write that with a binary column", m.ColumnNames[j])
		}
		m.Columns = append(m.Columns, Column{Cost: costs[j], Lower: lower[j], Upper: upper[j], Integer: kind == wholeColumn})
	}
	if rows > 0 {
		api.GetRowsByRange(h, 0, rows-1, &count, lower, upper, &nonzeros, starts, index, values)
		starts[rows] = nonzeros
	}
	for i := range rows {
		from, to := starts[i], starts[i+1]
		m.Rows = append(m.Rows, Row{Index: index[from:to], Values: values[from:to], Lower: lower[i], Upper: upper[i]})
		m.RowNames = append(m.RowNames, name(api.GetRowName, i, "r"))
	}
	return m, nil
}

// Write changes the names as far as the formats need.
func (l *Library) Write(m *Model, ending string, to io.Writer) error {
	return l.inScratch(ending, func(in *instance, path string) error {
		in.send(m)
		if in.refused || in.api.WriteModel(in.handle, path) == statusError {
			return fmt.Errorf("%w to write the programme, whose numbers may be too far apart in size", ErrFailed)
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		_, err = io.Copy(to, file)
		return err
	})
}

func (in *instance) send(m *Model) {
	api, h := in.api, in.handle
	var costs, lower, upper, values []float64
	var whole, starts, index []int32
	for j, c := range m.Columns {
		costs, lower, upper = append(costs, c.Cost), append(lower, c.Lower), append(upper, c.Upper)
		if c.Integer {
			whole = append(whole, int32(j))
		}
	}
	in.check(api.AddCols(h, int32(len(costs)), costs, lower, upper, 0, nil, nil, nil))
	if whole != nil {
		in.check(api.ChangeColsIntegralityBySet(h, int32(len(whole)), whole, slices.Repeat([]int32{wholeColumn}, len(whole))))
	}
	lower, upper = nil, nil
	for _, r := range m.Rows {
		factor := readableFactor(r.Values)
		lower, upper, starts = append(lower, factor*r.Lower), append(upper, factor*r.Upper), append(starts, int32(len(index)))
		index = append(index, r.Index...)
		for _, value := range r.Values {
			values = append(values, factor*value)
		}
	}
	in.check(api.AddRows(h, int32(len(starts)), lower, upper, int32(len(index)), starts, index, values))
	in.check(api.ChangeObjectiveOffset(h, m.Offset))
	if m.Maximize {
		in.check(api.ChangeObjectiveSense(h, senseMaximize))
	}
	taken := map[string]int{}
	for j, name := range m.ColumnNames {
		in.check(api.PassColName(h, int32(j), portableName(name, taken)))
	}
	for i, name := range m.RowNames {
		in.check(api.PassRowName(h, int32(i), portableName(name, taken)))
	}
}

// readableFactor is 1, unless all of a row's coefficients are so small or so large that a solver's absolute tolerances
// would misjudge it. It is then the power of ten that brings the nearest of them to 1.
func readableFactor(coefficients []float64) float64 {
	const small, large = 1e-3, 1e6
	least, most := math.Inf(1), 0.0
	for _, value := range coefficients {
		if value != 0 {
			least, most = min(least, math.Abs(value)), max(most, math.Abs(value))
		}
	}
	if most == 0 || most >= small && least <= large {
		return 1
	}
	return math.Pow10(-int(math.Floor(math.Log10(min(max(least, 1), most)))))
}

// Named returns the programme for a file. The costs of a maximisation turn back.
func (p *Program) Named(columns, rows []string, maximize bool) *Model {
	m := &Model{Columns: slices.Clone(p.Columns), Rows: p.Rows, ColumnNames: columns, RowNames: rows, Offset: p.Offset, Maximize: maximize}
	if maximize {
		m.Offset = 0 - m.Offset
		for j := range m.Columns {
			m.Columns[j].Cost = 0 - m.Columns[j].Cost
		}
	}
	return m
}
