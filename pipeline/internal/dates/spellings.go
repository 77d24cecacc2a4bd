package dates

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Parse reads a label. With an Unknown order, an ambiguous date is read with its day first.
func Parse(label string, order Order) (Date, bool) {
	d, ok := ParsePlain(label, order)
	if ok {
		return d.inSummer(label), true
	}
	const longest = 64
	if len(label) > longest || !strings.ContainsAny(label, "0123456789") {
		return d, false
	}
	if m := isoWeek().FindStringSubmatch(label); m != nil {
		return mondayOf(number(m[1]), number(m[2]))
	}
	plain := respell(label)
	if plain == label {
		return d, false
	}
	d, ok = ParsePlain(plain, order)
	return d.inSummer(plain), ok
}

// summerZones are an hour ahead of their winter's. Only that difference matters, as it orders the hour that comes twice.
var summerZones = []string{"EDT", "CDT", "MDT", "PDT", "ADT", "BST", "CEST", "EEST", "WEST", "MESZ", "AEDT", "ACDT", "NZDT"}

func (d Date) inSummer(label string) Date {
	if d.Zoned || label[len(label)-1] != 'T' && label[len(label)-1] != 'Z' && label[len(label)-1] != ')' {
		return d
	}
	if zone := label[strings.LastIndexByte(label, ' ')+1:]; slices.Contains(summerZones, strings.Trim(zone, "()")) {
		d.Offset = time.Hour
	}
	return d
}

var isoWeek = lazily(`^([12]\d{3})[- ]?W(\d\d?)$`)

func mondayOf(year, week int) (Date, bool) {
	fourth := time.Date(year, time.January, 4, 0, 0, 0, 0, time.UTC) // which is always in the first week
	monday := fourth.AddDate(0, 0, 7*(week-1)-SinceMonday(fourth))
	_, found := monday.ISOWeek()
	return Date{Clock: monday}, found == week
}

// SinceMonday counts the days of the week before this one.
func SinceMonday(t time.Time) int { return (int(t.Weekday()) + 6) % 7 }

const weekdayPattern = `(?:mon|tue|wed|thu|fri|sat|sun)(?:day|s|sday|nesday|r|rs|rsday|urday)?`

// respellings turn other spellings into plain ones, in this order.
var respellings = []struct {
	pattern lazyPattern
	plain   string
}{
	{lazily(`(?i)^` + weekdayPattern + `\.?,? +|,? +\(?` + weekdayPattern + `\)?$`), ""},
	{lazily(`(?i)(\d)(?:st|nd|rd|th)\b(?: of)?`), "$1"},
	{lazily(`(?i) at (\d)`), " $1"},
	{lazily(`(?i)([ap])\.m\.`), "${1}m"},
	{lazily(`^(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]`), "$1-$2-$3"},
	{lazily(`^(\d{4}) ?[年년] ?(\d\d?) ?[月월]$`), "$1-$2"},
	{lazily(`^(\d\d?)([A-Za-z]{3})(\d{4}|\d\d)(?:[: ]|$)`), "$1-$2-$3 "},
	{lazily(`^([12]\d{3})(\d\d)(\d\d)[ T_:]+(\d\d)(\d\d)(\d\d)?(Z|[+-][\d:]+)?$`), "$1-$2-$3 $4:$5:0$6$7"},
	{lazily(`:0(\d\d)(Z|[+-][\d:]+)?$`), ":$1$2"},
	{lazily(`:0(Z|[+-][\d:]+)?$`), "$1"},
	{lazily(`^([12]\d{3})(\d\d)(\d\d)[ T_]+(\d)`), "$1-$2-$3 $4"},
	{lazily(`^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T:]+(\d\d?)( ?[AaPp][Mm]|Z|[+-]\d\d(?::?\d\d)?)?$`), "$1 $2:00$3"},
	{lazily(`(?:UTC|GMT)([+-]\d\d)`), "$1"},
	{lazily(`^[Qq]([1-4])[-/ ]?([12]\d{3})$`), "${2}Q$1"},
	{lazily(`^([12]\d{3})[-/ ]([A-Za-z]{3,9})$`), "$2 $1"},
	{lazily(`^([A-Za-z]{3})[- ](\d\d)$`), "1-$1-$2"},
	{lazily(`^(\d\d?)\. ?([A-Za-z]{3,9})\.? `), "$1 $2 "},
}

var word = lazily(`\pL{3,}\.?`)

func respell(label string) string {
	label = strings.ReplaceAll(strings.TrimSpace(label), " de ", " ")
	label = word().ReplaceAllStringFunc(label, func(name string) string {
		if month := Month(name); month > 0 {
			return time.Month(month).String()[:3]
		}
		return name
	})
	for _, r := range respellings {
		label = r.pattern().ReplaceAllString(label, r.plain)
	}
	return strings.TrimSpace(label)
}

// monthNames are in English, German, French, Spanish, Italian, Portuguese and Dutch.
var monthNames = [12]string{
	"january januar jänner janvier enero gennaio janeiro januari",
	"february februar février fevrier febrero febbraio fevereiro februari",
	"march märz mrz mars marzo março maart mrt",
	"april avril abril aprile",
	"may mai mayo maggio maio mei",
	"june juni juin junio giugno junho",
	"july juli juillet julio luglio julho",
	"august août aout agosto augustus",
	"september septembre septiembre settembre setembro",
	"october oktober octobre octubre ottobre outubro",
	"november novembre noviembre novembro",
	"december dezember décembre decembre diciembre dicembre dezembro",
}

// Month returns the month, from 1, whose name starts with three letters or more. It is 0 unless there is just one.
func Month(name string) (month int) {
	name = strings.ToLower(strings.TrimSuffix(name, "."))
	for i, names := range monthNames {
		if len(name) < 3 || !strings.Contains(" "+names, " "+name) {
			continue
		}
		if month != 0 {
			return 0
		}
		month = i + 1
	}
	return month
}

// The letter or the star marks the hour that comes twice, and what follows a dash is the end of the row's period.
var timeOfDay = lazily(`^(?:H|HE ?)?(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:\.\d+)?))?)?[ABX*]? ?([AaPp][Mm])?(?: ?[-–] ?\d\d?(?::\d\d)*(?: ?[AaPp][Mm])?)?$`)

// TimeOfDay reads a cell such as 13:30, 1:30 PM or 13 - 14.
func TimeOfDay(cell string) (sinceMidnight time.Duration, ok bool) {
	m := timeOfDay().FindStringSubmatch(cell)
	if m == nil {
		return 0, false
	}
	hour := number(m[1])
	if m[4] != "" {
		hour %= 12
	}
	if strings.EqualFold(m[4], "pm") {
		hour += 12
	}
	seconds, _ := time.ParseDuration(m[3] + "s")
	return time.Duration(hour)*time.Hour + time.Duration(number(m[2]))*time.Minute + seconds, hour <= 25 && number(m[2]) < 60
}

// SpellTime writes a time of day, up to 24:00.
func SpellTime(sinceMidnight time.Duration) string {
	text := fmt.Sprintf("%02d:%02d", int(sinceMidnight.Hours()), int(sinceMidnight.Minutes())%60)
	if rest := sinceMidnight % time.Minute; rest != 0 {
		text += time.Time{}.Add(rest).Format(":05.999999")
	}
	return text
}

var midnight = lazily(`(?i)[T ]+(?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? ?AM)$`)

// WithoutMidnight cuts from a date the time of 00:00 that databases add.
func WithoutMidnight(cell string) string {
	if !strings.Contains(cell, ":") {
		return cell
	}
	return midnight().ReplaceAllString(cell, "")
}

// NearClockChange reports whether clocks are put forward or back about then: on a Sunday night in spring or autumn.
// A file that numbers its hours puts the missing or the extra one at the end of that day.
func NearClockChange(t time.Time) bool {
	_, month, day := t.Date()
	date := 100*int(month) + day
	inSeason := date >= 308 && date <= 407 || date >= 924 && date <= 1107
	return inSeason && t.Weekday() == time.Sunday && (t.Hour() <= 3 || t.Hour() == 23)
}
