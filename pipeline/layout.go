package pipeline

import (
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// This file decides which columns of a table are no data: its labels, its clock and its index.

// The patterns match names as tabular.Fold spells them.
var (
	// labelName recognises a first column of numbers that is no variable.
	labelName = regexp.MustCompile(`^(|unnamed:0|indexlevel0|date|datum|datetime|time|timestamp|day|week|month|year|period|id|index|row|scenario|label|#|yyyymm(dd)?)$`)
	dateName  = regexp.MustCompile(`date|datum|time|day|month|week`)
	// stampName recognises a column anywhere whose numbers may be dates.
	stampName     = regexp.MustCompile(`(date|datum|fecha|time|timestamp)(utc|ms|ns)?$|^(ts|t|dt|epoch|unix|index|indexlevel0|yyyymmdd(hh)?)$`)
	endingName    = regexp.MustCompile(`(hour|hr|interval|time)end(ing)?($|\()|^he$`)
	universalName = regexp.MustCompile(`utc|gmt`)
	codeName      = regexp.MustCompile(`^id|(id|key|code|number)$`)
)

// roleNames recognise the parts of a clock.
var roleNames = [roles]*regexp.Regexp{
	yearRole:      regexp.MustCompile(`^(year|yyyy|yr|yy|jahr|ann[ée]e|a[ñn]n?o|jaar)$`),
	quarterRole:   regexp.MustCompile(`^(quarter|qtr|quartal)$`),
	monthRole:     regexp.MustCompile(`^(month|mm|mo|mon|monat|mois|m[eê]se?|maand)$`),
	weekRole:      regexp.MustCompile(`^(week|wk|woche|kw|semaine|semana)$`),
	dayOfYearRole: regexp.MustCompile(`^(doy|dayofyear|yday|jday|julianday)$`),
	dayRole:       regexp.MustCompile(`^(day|dd|dy|da|tag|jour|d[ií]a|giorno|dag)$`),
	hourRole: regexp.MustCompile(`^<?(delivery|opr|operating|trading|local|start|utc)?` +
		`(hours?|hr|hh(mm)?|he|time|stunde|uhrzeit|zeit|heures?|hora|ora|uur|start|begin|from|von|anfang|beginn|d[ée]but)` +
		`(end|ending|beginning|start|ofday|utc|local)?>?(\(.*\))?$`),
	intervalRole: regexp.MustCompile(`^(settlement|trading|delivery)?(period|periodo|interval)$|^sp$`),
	minuteRole:   regexp.MustCompile(`^(minutes?|min|mn|mi|mm)$`),
}

// noLabel, as Options.Label, says that no column labels the rows.
const noLabel = "none"

// A glance is the first cells of the columns that may be no data.
type glance struct {
	fields []tabular.Field
	cells  map[int][]string
	listed []int // the keys of cells, in order
}

// glanceRows outweigh a few odd labels at the top, and show that dates repeat.
const glanceRows = 100

// worthAGlance lists the columns of text, and those of numbers whose place or name says that they may be no data.
func worthAGlance(fields []tabular.Field, named func(name string) bool) (listed []int) {
	const longestName = 40
	for i, f := range fields {
		name := tabular.Fold(f.Name)
		hasRole := func(pattern *regexp.Regexp) bool { return pattern != nil && pattern.MatchString(name) }
		numbered := name != "" && name[len(name)-1] <= '9' && name != "indexlevel0" // as nearly all columns of a wide table are
		telling := !numbered && len(name) <= longestName && (slices.ContainsFunc(roleNames[:], hasRole) || hasRole(stampName) || hasRole(codeName))
		if f.Size == 0 && (i == 0 || !f.Numeric || telling || named(f.Name)) {
			listed = append(listed, i)
		}
	}
	return listed
}

func glanceAt(r tabular.Reader, named func(name string) bool) glance {
	g := glance{fields: r.Fields(), cells: map[int][]string{}}
	g.listed = worthAGlance(g.fields, named)
	records, _ := r.Records(g.listed, make([]bool, len(g.listed)), glanceRows) // a fault shows when the rows are read
	for _, record := range records {
		for at, i := range g.listed {
			g.cells[i] = append(g.cells[i], record.Cells[at])
		}
	}
	return g
}

func (g glance) name(i int) string { return tabular.Fold(g.fields[i].Name) }

// most reports whether at least half of a column's filled cells pass a test.
func (g glance) most(i int, test func(cell string) bool) bool {
	passed, failed := 0, 0
	for _, cell := range g.cells[i] {
		switch {
		case cell == "":
		case test(cell):
			passed++
		default:
			failed++
		}
		if 2*failed > len(g.cells[i]) {
			return false
		}
	}
	return passed > 0 && passed >= failed
}

// every reports whether the first cell is filled, and the filled ones among the first twenty pass a test.
func (g glance) every(i int, test func(cell string) bool) bool {
	cells := g.cells[i][:min(len(g.cells[i]), 20)]
	return len(cells) > 0 && cells[0] != "" && !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" && !test(cell) })
}

// hasDates takes numbers for dates only if they are as long as 20240131.
func (g glance) hasDates(i int) bool {
	if !g.fields[i].Numeric {
		return g.most(i, func(cell string) bool {
			_, ok := dates.Parse(cell, dates.Unknown)
			return ok && (len(cell) > len("yyyy") || g.every(i, isYear))
		})
	}
	const earliest = 1800 // below which ten digits are rather seconds since 1970
	isDate := func(cell string) bool {
		d, ok := dates.ParsePlain(cell, dates.Unknown)
		return ok && (len(cell) == len("yyyymmdd") || len(cell) > len("yyyymmdd") && d.Clock.Year() >= earliest)
	}
	if stampName.MatchString(g.name(i)) {
		return g.most(i, isDate)
	}
	return i == 0 && g.every(i, isDate)
}

func isYear(cell string) bool {
	_, ok := yearRole.numberIn(cell)
	return ok
}

// epochOf returns the unit in which a column counts from 1970, or 0. The counts must have an order, as durations have none.
func (g glance) epochOf(i int) time.Duration {
	const earliest, latest = 3e8, 5e9 // seconds: 1979 and 2128
	var counts []float64
	for _, cell := range g.cells[i] {
		if n := tabular.TextFloat(cell); !math.IsNaN(n) { // an odd label is refused by the step that needs it
			counts = append(counts, n)
		}
	}
	if len(counts) == 0 || !stampName.MatchString(g.name(i)) || slices.ContainsFunc(counts, func(n float64) bool { return n != math.Trunc(n) }) {
		return 0
	}
	size := max(slices.Max(counts), -slices.Min(counts))
	wholeDays := func(unit time.Duration) bool {
		return !slices.ContainsFunc(counts, func(n float64) bool { return math.Mod(n, float64(day/unit)) != 0 })
	}
	if strings.Contains(g.name(i), "date") && size >= earliest && size < 1000*latest && wholeDays(time.Millisecond) {
		return time.Millisecond // as pandas writes any day, even one before 1970
	}
	for _, unit := range []time.Duration{time.Second, time.Millisecond, time.Microsecond, time.Nanosecond} {
		perSecond := float64(time.Second / unit)
		if slices.Min(counts) >= earliest*perSecond && size < latest*perSecond && (i == 0 || isOrdered(counts) || wholeDays(unit)) {
			return unit
		}
	}
	return 0
}

func isOrdered(values []float64) bool {
	backwards := slices.Clone(values)
	slices.Reverse(backwards)
	return slices.IsSorted(values) || slices.IsSorted(backwards)
}

// fits reports whether most cells of a column could have a role.
func (g glance) fits(i int, r role) bool {
	return g.most(i, func(cell string) bool {
		n, counted := countIn(cell)
		switch r {
		case hourRole:
			_, isTime := dates.TimeOfDay(cell)
			return isTime || counted && (n <= 24 && 4*n == math.Trunc(4*n) || n <= 2400 && math.Mod(n, 5) == 0 && math.Mod(n, 100) < 60)
		case intervalRole:
			return counted && n >= 1 && n <= 300 && n == math.Trunc(n)
		case minuteRole:
			return counted && n < 60 && n == math.Trunc(n)
		}
		_, ok := r.numberIn(cell)
		return ok
	})
}

// repeats reports whether two rows agree in all these columns, which then cannot be the whole clock.
func (g glance) repeats(columns []int) bool {
	seen := map[string]bool{}
	for row := range g.cells[columns[0]] {
		key := ""
		for _, i := range columns {
			key += g.cells[i][row] + "|"
		}
		if seen[key] {
			return true
		}
		seen[key] = true
	}
	return false
}

// clockFrom returns the clock that starts in a column, or nil. Its other parts are among the candidates.
// If the user chose those, their names need not tell their roles.
func (g glance) clockFrom(first int, candidates []int, chosen bool) *clock {
	c, used := new(clock), []int{first}
	take := func(r role) bool {
		for _, i := range candidates {
			if !slices.Contains(used, i) && g.suits(i, r, chosen) && g.fits(i, r) {
				used, c.parts = append(used, i), append(c.parts, clockPart{r, tabular.Clean(g.fields[i].Name)})
				return true
			}
		}
		return false
	}
	finer := func(r role) bool { return (chosen || g.repeats(used)) && take(r) }
	isTimed := func(cell string) bool {
		_, isDate := dates.Parse(cell, dates.Unknown)
		return isDate && strings.Contains(dates.WithoutMidnight(cell), ":")
	}
	switch {
	case g.suits(first, yearRole, chosen) && g.fits(first, yearRole):
		daily := take(dayOfYearRole)
		if !daily && take(monthRole) {
			daily = take(dayRole)
		}
		if !daily && c.parts == nil && !finer(weekRole) {
			finer(quarterRole)
		}
		if !daily {
			return c
		}
	case g.hasDates(first) && !slices.ContainsFunc(g.cells[first], isTimed):
	case g.hasDates(first):
		c.ending = endingName.MatchString(g.name(first)) || slices.ContainsFunc(g.cells[first], endsDay)
		return c
	default:
		c.epoch = g.epochOf(first)
		if c.epoch == 0 {
			return nil
		}
		return c
	}
	hourly := finer(hourRole)
	inHours := hourly && !strings.Contains(strings.Join(g.cells[used[len(used)-1]], ""), ":")
	if !hourly || inHours && !finer(minuteRole) {
		finer(intervalRole)
	}
	return c
}

func endsDay(cell string) bool {
	d, ok := dates.Parse(cell, dates.Unknown)
	return ok && d.Ending
}

// suits reports whether a column's name allows it a role. A chosen column whose name says nothing has one of the usual ones.
func (g glance) suits(i int, r role, chosen bool) bool {
	matches := func(pattern *regexp.Regexp) bool { return pattern != nil && pattern.MatchString(g.name(i)) }
	usual := slices.Contains([]role{yearRole, monthRole, dayRole, hourRole, minuteRole}, r)
	return matches(roleNames[r]) || chosen && usual && !slices.ContainsFunc(roleNames[:], matches)
}

// findClock prefers dates to a year with its parts, and that to a count from 1970. first is -1 if there is no clock.
func (g glance) findClock(candidates []int) (first int, c *clock) {
	tests := []func(i int) bool{
		func(i int) bool { return g.hasDates(i) && !g.every(i, isYear) },
		func(i int) bool {
			return g.suits(i, yearRole, false) && g.clockFrom(i, g.listed, false).startsWithYear()
		},
		func(i int) bool { return g.epochOf(i) != 0 },
		g.hasDates,
	}
	for _, test := range tests {
		if at := slices.IndexFunc(candidates, test); at >= 0 {
			return g.bestClock(candidates[at], candidates[at+1:])
		}
	}
	return -1, nil
}

// bestClock weighs the first column of dates against later ones. One that never moves, such as the day of publication, yields to
// one that keeps a steady step.
func (g glance) bestClock(first int, later []int) (int, *clock) {
	c := g.clockFrom(first, g.listed, false)
	if c == nil || c.scattered() {
		return first, c
	}
	for _, i := range later {
		if !g.hasDates(i) || slices.Equal(g.cells[i], g.cells[first]) || !g.isSteady(i) {
			continue
		}
		if len(slices.Compact(slices.Clone(g.cells[first]))) == 1 {
			return i, g.clockFrom(i, g.listed, false)
		}
		if g.repeats([]int{first}) || universalName.MatchString(g.name(first)) != universalName.MatchString(g.name(i)) {
			c.rival = tabular.Clean(g.fields[i].Name)
			break
		}
	}
	return first, c
}

// isSteady reports whether a column's dates mostly follow one another at one step, in either direction.
func (g glance) isSteady(i int) bool {
	const fewest = 5
	var times []dates.Date
	for _, cell := range g.cells[i] {
		if d, ok := dates.Parse(cell, dates.Unknown); ok {
			times = append(times, d)
		}
	}
	if len(times) < fewest {
		return false
	}
	if times[1].Clock.Before(times[0].Clock) {
		slices.Reverse(times)
	}
	r := rhythmOf(times, nil)
	return r.regular && r.sharing == 1
}

// roundIntegers spells a typed column of numbers as the first releases did, through a float.
func (g glance) roundIntegers() {
	for i, cells := range g.cells {
		for row := 0; row < len(cells) && g.fields[i].Numeric; row++ {
			cells[row] = tabular.Spell(tabular.TextFloat(cells[row]))
		}
	}
}

// plainLabel is the choice of the first releases: the first column of plain dates, or else a first column of text or of counts.
func (g glance) plainLabel(candidates []int, format string) int {
	chosen := -1
	for _, i := range candidates {
		f := g.fields[i]
		if i > 0 && f.Numeric && g.name(i) != "indexlevel0" {
			continue
		}
		isDate := g.every(i, func(cell string) bool {
			_, ok := dates.ParsePlain(cell, dates.Unknown)
			return ok && (!f.Numeric || len(cell) >= len("yyyymmdd"))
		})
		if isDate {
			return i
		}
		whole := format == "xlsx" || g.every(i, func(cell string) bool { return !strings.Contains(cell, ".") })
		if chosen < 0 && (f.Numeric && labelName.MatchString(g.name(i)) && whole || i == 0 && !f.Numeric) {
			chosen = i
		}
	}
	return chosen
}

// chosenLabel follows Options.Label, which names one column, or the columns of a clock with commas between them.
func (g glance) chosenLabel(label string) (first int, _ *clock, _ error) {
	index, names := tabular.NewIndex(g.fields, nil), []string{label}
	if !index.Has(label) {
		names = strings.Split(label, ",")
	}
	var columns []int
	for _, name := range names {
		i, err := index.Find(name)
		if err != nil {
			return 0, nil, err
		}
		if g.fields[i].Size > 0 {
			return 0, nil, fmt.Errorf("the column %q holds lists, and cannot label the rows", name)
		}
		columns = append(columns, i)
	}
	if len(columns) == 1 {
		return columns[0], g.clockFrom(columns[0], g.listed, false), nil
	}
	c := g.clockFrom(columns[0], columns, true)
	if c == nil || len(c.parts) != len(columns)-1 {
		return 0, nil, fmt.Errorf("the columns %q do not make up a time: name a date and then its hour, or a year, a month, a day and so on", names)
	}
	return columns[0], c, nil
}

// isCode recognises whole numbers that name something, and are too long for a float.
func (g glance) isCode(i int) bool {
	const mostDigits = 15
	isLong := func(cell string) bool { return len(cell) > mostDigits && strings.Trim(cell, "-0123456789") == "" }
	return codeName.MatchString(g.name(i)) && slices.ContainsFunc(g.cells[i], isLong)
}

// pandasIndex lists the columns in which pandas stored the index of a frame.
func pandasIndex(r tabular.Reader) (names []string) {
	var frame struct {
		Index []any `json:"index_columns"` // a range is no column
	}
	_ = json.Unmarshal([]byte(r.Metadata("pandas")), &frame)
	for _, level := range frame.Index {
		if name, ok := level.(string); ok {
			names = append(names, name)
		}
	}
	return names
}

// A layout says which fields of a file are no data.
type layout struct {
	label  int // or -1
	clock  *clock
	index  map[int]bool // other fields that only name the rows
	glance glance
}

func layoutOf(r tabular.Reader, options Options) (l layout, err error) {
	levels := pandasIndex(r)
	isChosen := tabular.Among(append(strings.Split(options.Label, ","), options.Label)...)
	g := glanceAt(r, func(name string) bool { return slices.Contains(levels, name) || options.Label != "" && isChosen(name) })
	if options.naive && (strings.HasPrefix(r.Format(), "Parquet") || strings.HasPrefix(r.Format(), "Arrow")) {
		g.roundIntegers()
	}
	m, _ := parseManifest(r.Metadata(manifestKey))
	// Chancery's own numbers are all data, and so is a column that stands alone.
	candidates := slices.DeleteFunc(slices.Clone(g.listed), func(i int) bool { return g.fields[i].Numeric && (m != nil || len(g.fields) == 1) })
	l = layout{label: -1, index: map[int]bool{}, glance: g}
	switch {
	case options.Label == noLabel:
		return l, nil
	case options.Label != "":
		l.label, l.clock, err = g.chosenLabel(options.Label)
	case !options.naive:
		l.label, l.clock = g.findClock(candidates)
	}
	isLevel := func(i int) bool { return !options.naive && slices.Contains(levels, g.fields[i].Name) }
	if at := slices.IndexFunc(candidates, isLevel); l.label < 0 && at >= 0 {
		l.label = candidates[at]
	}
	if l.label < 0 {
		l.label = g.plainLabel(candidates, r.Format())
	}
	if options.naive {
		l.clock = nil
		return l, err
	}
	for _, i := range candidates {
		l.index[i] = isLevel(i) || g.isCode(i)
	}
	return l, err
}

// schemaOf decides which fields are text, and which of them labels the rows. It returns their numbers in the file.
func schemaOf(r tabular.Reader, options Options) (s schema, places []int, err error) {
	if err := tabular.Survey(r); err != nil {
		return s, nil, err
	}
	l, err := layoutOf(r, options)
	if err != nil {
		return s, nil, err
	}
	s.clock = l.clock
	for i, f := range r.Fields() {
		f.Name = tabular.Clean(f.Name)
		if f.Type == tabular.TimeType && i != l.label && !l.clock.has(f.Name) {
			f.Numeric = true // a duration, which a workbook holds as a share of a day
		}
		f.Text = i == l.label || !f.Numeric || l.index[i]
		if i == l.label && slices.Contains([]string{"", "Unnamed: 0", "__index_level_0__"}, f.Name) {
			f.Name = "label"
			if l.clock != nil && l.clock.epoch != 0 {
				f.Name = "time" // by which name it is recognised again
			}
		}
		if i == l.label {
			s.fields, places, s.labelled = slices.Insert(s.fields, 0, f), slices.Insert(places, 0, i), true
		} else if f.Name != "" && (f.Numeric || f.Size == 0) {
			s.fields, places = append(s.fields, f), append(places, i)
		}
	}
	return s, places, nil
}

// clockOf finds the clock of rows in memory, which starts in their labels.
func clockOf(s schema, b batch) *clock {
	if !s.labelled {
		return nil
	}
	g := glance{fields: s.fields, cells: map[int][]string{}, listed: worthAGlance(s.fields, func(string) bool { return false })}
	for _, i := range g.listed {
		for row := range min(b.Len, glanceRows) {
			g.cells[i] = append(g.cells[i], cellOf(b, i, row))
		}
	}
	return g.clockFrom(0, g.listed, false)
}

// excelDate writes a workbook's count of days as a date, if it can be one.
func excelDate(cell string, earliest float64) string {
	const latest, secondsInDay = 80_000, 86_400 // the year 2119
	days := tabular.TextFloat(cell)
	if !(days > earliest && days < latest) {
		return cell
	}
	t := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC).Add(time.Duration(math.Round(days*secondsInDay)) * time.Second)
	return strings.TrimSuffix(t.Format(time.DateTime), " 00:00:00")
}

// earliestSerial returns the least number that is taken for a date among labels that have no date's format, or infinity.
// The first releases went by the column's name alone.
func earliestSerial(r tabular.Reader, s schema, naive bool) float64 {
	if !s.labelled || r.Format() != "xlsx" || !s.fields[0].Numeric {
		return math.Inf(1)
	}
	name := tabular.Fold(s.fields[0].Name)
	switch {
	case naive && dateName.MatchString(name):
		return 3000 // beyond any year
	case (strings.Contains(name, "date") || strings.Contains(name, "datum")) && r.Metadata(tabular.FirstYearKey) != "1904":
		return 10_000 // 1927
	}
	return math.Inf(1)
}
