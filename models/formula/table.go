package formula

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A table is an entry of [tables]. Its exported fields are what a definition stores of it.
type table struct {
	Rows    int                     `json:"rows"`
	Columns map[string]*tableColumn `json:"columns"`          // the keys', and those that the file mentions
	Matrix  []string                `json:"matrix,omitempty"` // the columns of numbers, if the file indexes the table

	axis
	file   string
	key    []string       // the names of its columns; none if the rows go by position
	places []remedy.Place // of the rows, in the file
	header []string
	matrix *value
}

// A tableColumn holds numbers, in Go's syntax, or else text.
type tableColumn struct {
	Cells   []string `json:"cells"`
	Numeric bool     `json:"numeric,omitempty"`

	table   *table
	name    string
	value   *value
	rows    map[string][]int // that have each cell
	checked bool             // to hold only keys
}

// An axis names the elements along one side of a vector or a matrix.
type axis struct {
	name   string
	labels []string
	place  map[string]int
	table  *table // nil for columns of data, or for a decision that has no labels of its own
	// A decision borrows the labels of what it is paired with, unless those disagree.
	borrowed *axis
	torn     bool
}

func (t *table) placeOf(row int) remedy.Place {
	if t.places != nil {
		return t.places[row]
	}
	return remedy.Place{Text: fmt.Sprint("row ", row+1)}
}

func (t *table) fail(row int, format string, args ...any) {
	panic(dataError{remedy.Errorf("%s: %s: %s", remedy.File(t.file), t.placeOf(row), fmt.Sprintf(format, args...))})
}

// tablesMark starts the last line of a definition, which holds the tables so that no file is needed to compile it again.
const tablesMark = "\n# chancery tables: "

func splitDefinition(text string) (file string, stored map[string]*table) {
	at := strings.LastIndex(text, tablesMark)
	if at < 0 {
		return text, nil
	} else if err := json.Unmarshal([]byte(text[at+len(tablesMark):]), &stored); err != nil {
		panic(&fault{message: "the tables that are stored with the problem are damaged: " + err.Error()})
	}
	return text[:at], stored
}

func (c *compilation) definition() string {
	if len(c.tables) == 0 {
		return c.text + c.imported.line()
	}
	stored, _ := json.Marshal(c.tables)
	return c.text + c.imported.line() + tablesMark + string(stored)
}

func (c *compilation) readTables(folder string, stored map[string]*table) {
	for _, e := range c.root.get("tables").members() {
		if e.kind != unstable.Table || e.get("file") == nil {
			e.fail(`table %s needs a file, as in { file = "%[1]s.csv", key = "name" }`, e.key)
		}
		e.allowOnly("file", "key", "sheet", "table", "decimal", "delimiter", "encoding")
		t := stored[e.key]
		if t == nil {
			t = new(table)
		}
		t.name, t.table, t.file = e.key, t, e.get("file").string()
		for _, item := range e.get("key").items() {
			t.key = append(t.key, item.string())
		}
		if stored[e.key] == nil {
			if !filepath.IsAbs(t.file) {
				t.file = filepath.Join(folder, t.file)
			}
			c.files = append(c.files, t.file)
			reading := readingOf(e)
			reading.Key, reading.Warn = cmp.Or(t.key...), func(warning string) { c.warn(position{&source{line: e.line}, 0}, "%s: %s", t.file, warning) }
			reading.Corner = slices.Contains(t.key, "")
			if err := t.read(reading, c.mentionedColumns(e.key), c.isIndexed(e.key)); err != nil {
				e.fail("table %s: %v", e.key, err)
			}
		}
		t.check(e)
		t.index()
		t.refuseTotals()
		c.tables[e.key] = t
	}
	c.warnOfSpellings()
}

func readingOf(e *entry) (o tabular.Options) {
	o.Serials = true // a formula counts with days
	for key, field := range map[string]*string{"sheet": &o.Sheet, "decimal": &o.Decimal, "delimiter": &o.Delimiter, "encoding": &o.Encoding} {
		if own := e.get(key); own != nil {
			*field = own.string()
		}
	}
	if own := e.get("table"); own != nil {
		if o.Table = int(own.number); o.Table < 1 {
			own.fail("table is the number of one of several in the file, from 1")
		}
	}
	return o
}

func (c *compilation) mentionedColumns(table string) (names []string) {
	for _, match := range regexp.MustCompile(regexp.QuoteMeta(table)+`\.([\pL_][\pL\pN_]*)`).FindAllStringSubmatch(c.text+fmt.Sprint(c.set), -1) {
		names = append(names, match[1])
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// read passes over a mentioned column that the file lacks, as the formula that uses it can say where.
func (t *table) read(options tabular.Options, mentioned []string, asMatrix bool) error {
	wanted := slices.Concat(t.key, mentioned)
	return tabular.Use(t.file, options, tabular.Among(slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return name == "" })...), func(r tabular.Reader) error {
		if err := tabular.Survey(r); err != nil {
			return err
		}
		if asMatrix {
			t.Matrix = t.matrixColumns(r.Fields())
			wanted = append(wanted, t.Matrix...)
		}
		index, all := tabular.NewIndex(r.Fields(), wanted), r.Fields()
		for _, f := range all {
			t.header = append(t.header, strings.ReplaceAll(tabular.Clean(f.Name), " ", "_"))
		}
		var (
			names   []string
			fields  []int
			numeric []bool
		)
		for i, name := range wanted {
			if i >= len(t.key) && !index.Has(name) || slices.Contains(names, name) {
				continue
			}
			f, err := index.Find(name)
			if err != nil && i < len(t.key) && all[0].Name == "" {
				return fmt.Errorf("%w; the first column has no name, and %s takes it", err, cornerKey)
			} else if err != nil {
				return err
			} else if all[f].Size > 0 {
				return fmt.Errorf("the column %q holds lists, and a table's cells are numbers or text", name)
			}
			names, fields, numeric = append(names, name), append(fields, f), append(numeric, false)
		}
		records, err := r.Records(fields, numeric, maxElements+1)
		if err != nil {
			return err
		}
		t.Rows, t.Columns = len(records), map[string]*tableColumn{}
		for k, name := range names {
			column := &tableColumn{Cells: make([]string, len(records))}
			for i, record := range records {
				column.Cells[i] = tabular.Clean(record.Cells[k])
			}
			// Codes such as 007 stay text, and so do keys of which only some are numbers.
			numeric[k] = !slices.ContainsFunc(column.Cells, isCode) && (all[fields[k]].Numeric || !slices.Contains(t.key, name) && mostlyNumbers(column.Cells))
			t.Columns[name], column.Numeric = column, numeric[k]
		}
		if slices.Contains(numeric, true) {
			if records, err = r.Records(fields, numeric, maxElements+1); err != nil {
				return err
			}
		}
		for i, record := range records {
			t.places = append(t.places, record.Place)
			for k, name := range names {
				if number, err := strconv.ParseFloat(record.Cells[k], 64); numeric[k] && err == nil {
					t.Columns[name].Cells[i] = keyOf(number)
				} else if numeric[k] {
					t.Columns[name].Cells[i] = ""
				}
			}
		}
		return nil
	})
}

func isCode(cell string) bool {
	const mostDigits = 15 // that a float holds
	return strings.Trim(cell, "0123456789") == "" && (len(cell) > 1 && cell[0] == '0' || len(cell) > mostDigits)
}

func mostlyNumbers(cells []string) bool {
	numbers := 0
	for _, cell := range cells {
		if _, err := strconv.ParseFloat(cell, 64); err == nil {
			numbers++
		}
	}
	return 2*numbers > len(cells)
}

// keyOf spells a number as a key.
func keyOf(number float64) string {
	if size := math.Abs(number); size != 0 && (size < 1e-6 || size > 1e18) {
		return strconv.FormatFloat(number, 'g', -1, 64)
	}
	return strconv.FormatFloat(number+0, 'f', -1, 64)
}

func (t *table) check(e *entry) {
	if t.Rows < 1 || t.Rows > maxElements {
		e.fail("table %s must have from 1 to %d rows, and %s has %d or more", t.name, maxElements, t.file, max(t.Rows, 0))
	}
	for name, column := range t.Columns {
		if column == nil || len(column.Cells) != t.Rows {
			e.fail("the stored table %s is damaged", t.name)
		}
		column.table, column.name = t, name
	}
	for _, name := range t.key {
		if t.Columns[name] == nil {
			e.fail("the stored table %s lacks its key", t.name)
		}
		t.Columns[name].checkFilled()
	}
}

func (c *tableColumn) checkFilled() {
	if row := slices.Index(c.Cells, ""); row >= 0 {
		c.table.fail(row, "the cell of %q is empty", c.name)
	}
}

const keySeparator = ", "

func (t *table) keyCells(row int) (cells []string) {
	for _, name := range t.key {
		cells = append(cells, t.Columns[name].Cells[row])
	}
	if cells == nil {
		return []string{strconv.Itoa(row)}
	}
	return cells
}

func (t *table) index() {
	t.labels, t.place = make([]string, t.Rows), make(map[string]int, t.Rows)
	for row := range t.Rows {
		label := strings.Join(t.keyCells(row), keySeparator)
		if first, repeats := t.place[label]; repeats && t.places != nil {
			t.fail(row, "the key %q repeats that of %s", label, t.places[first])
		}
		t.labels[row], t.place[label] = label, row
	}
}

var totalsLabel = regexp.MustCompile(`(?i)^(grand |sub)?(totals?|sum|summe|gesamt|celkem|totale|totaal)\b`)

// refuseTotals catches a last row that sums up the others, as spreadsheets often have.
func (t *table) refuseTotals() {
	last := t.Rows - 1
	if last < 2 || !totalsLabel.MatchString(t.labels[last]) {
		return
	}
	for _, column := range t.Columns {
		sum := 0.0
		for _, cell := range column.Cells[:last] {
			number, _ := strconv.ParseFloat(cell, 64)
			sum += number
		}
		if total, _ := strconv.ParseFloat(column.Cells[last], 64); sum != 0 && math.Abs(total-sum) <= 1e-3*math.Abs(sum) {
			t.fail(last, "%q is the sum of the rows above it: remove it from the table", t.labels[last])
		}
	}
}

// numbered reports whether a key is a number.
func (t *table) numbered() bool {
	return t.key == nil || len(t.key) == 1 && t.Columns[t.key[0]].Numeric
}

func (t *table) column(at position, name string) *tableColumn {
	column := t.Columns[name]
	if column == nil {
		at.fail("table %s has no column %q%s", t.name, name, suggest.OrList(name, t.header))
	}
	return column
}

func (b *builder) columnValue(c *tableColumn) value {
	if c.value == nil {
		c.checkFilled()
		c.value = &value{shape: []int{len(c.Cells)}, ids: make([]expr.ID, len(c.Cells)), axes: []*axis{&c.table.axis}, column: c, keyed: true}
		for i, cell := range c.Cells {
			number, _ := strconv.ParseFloat(cell, 64)
			c.value.ids[i] = b.Number(number)
		}
		if !c.Numeric {
			c.value.texts = c.Cells
		}
	}
	return *c.value
}

// having returns the rows whose cell is this.
func (c *tableColumn) having(cell string) []int {
	if c.rows == nil {
		c.rows = map[string][]int{}
		for row, own := range c.Cells {
			c.rows[own] = append(c.rows[own], row)
		}
	}
	return c.rows[cell]
}

// checkReferences refuses a cell that is compared with the keys of a table and is the key of no table,
// as its row would be left out in silence. Numbers that are their own table's key are not references.
func (b *builder) checkReferences(c *tableColumn, to *table) {
	if c.checked || slices.Equal(c.table.key, []string{c.name}) && c.table == to {
		return
	}
	c.checked = true
	others := slices.DeleteFunc(slices.Collect(maps.Values(b.tables)), func(t *table) bool { return t == c.table && t != to || t.key == nil && t != to })
	for row, cell := range c.Cells {
		if !slices.ContainsFunc(others, func(t *table) bool { _, ok := t.place[cell]; return ok }) {
			c.table.fail(row, "%q in the column %q is not a key of %s%s", cell, c.name, to.name, suggest.Hint(cell, to.labels))
		}
	}
}
