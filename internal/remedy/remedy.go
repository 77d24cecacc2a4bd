// Package remedy lets an error carry, as data, where it lies and what the user can do about it.
// The command words a remedy as a flag, and a notebook as a call:
//
//	remedy.Errorf("%s is empty (%s leaves such rows out)", place, remedy.DropBadRows)
package remedy

import "fmt"

// A Remedy is a setting, as the command spells it and as a notebook does. It prints as the flag.
type Remedy struct {
	Flag, Call string
	mention    bool
}

func (r Remedy) String() string { return r.Flag }

// Mention is for a message that speaks of the setting without advising it.
func (r Remedy) Mention() Remedy {
	r.mention = true
	return r
}

// Settings that need no value in a message.
var (
	By          = Remedy{Flag: "--by", Call: "By"}
	Calibration = Remedy{Flag: "--calibrate", Call: "Calibrate()"}
	Columns     = Remedy{Flag: "--columns", Call: "Select"}
	Data        = Remedy{Flag: "--data", Call: "On(table)"}
	Decimal     = Remedy{Flag: "--decimal", Call: "chancery.Options.Decimal"}
	Delimiter   = Remedy{Flag: "--delimiter", Call: "chancery.Options.Delimiter"}
	Draw        = Remedy{Flag: "--draw", Call: "Draw"}
	DropBadRows = Remedy{Flag: "--drop-bad-rows", Call: "DropMissing()"}
	Encoding    = Remedy{Flag: "--encoding", Call: "chancery.Options.Encoding"}
	Label       = Remedy{Flag: "--label", Call: "chancery.Options.Label"}
	Missing     = Remedy{Flag: "--missing", Call: "chancery.Options.Missing"}
	Per         = Remedy{Flag: "--per", Call: "Per"}
	Pivot       = Remedy{Flag: "--pivot", Call: "Pivot"}
	Sheet       = Remedy{Flag: "--sheet", Call: "chancery.Options.Sheet"}
	Sort        = Remedy{Flag: "--sort", Call: "Sort()"}
	Source      = Remedy{Flag: "--source", Call: "chancery.Changes.Sources"}
	Table       = Remedy{Flag: "--table", Call: "chancery.Options.Table"}

	Where = Remedy{Flag: "--where", Call: "Where"}

	AllTables = Remedy{Flag: "--table all", Call: "chancery.Options{Table: -1}"}
	Over      = Remedy{Flag: "--over NAME=1,2,3", Call: `Sweep("name", 1, 2, 3)`}
	// OwnData follows "each with its own".
	OwnData = Remedy{Flag: "--data", Call: "Read"}
)

// DatesAs gives the order of a date's parts.
func DatesAs(order string) Remedy { return valued("--dates %s", "chancery.Options{Dates: %q}", order) }

// DecimalAs gives the decimal mark.
func DecimalAs(mark string) Remedy {
	return valued("--decimal %s", "chancery.Options{Decimal: %q}", mark)
}

// DrawOf draws one variable beside the data.
func DrawOf(name string) Remedy { return valued("--draw %s", "Draw(%q)", name) }

// MissingAs declares a value to mean missing.
func MissingAs(value string) Remedy {
	return valued("--missing %s", "chancery.Options{Missing: []string{%q}}", value)
}

// SamplingBy chooses a way to draw scenarios.
func SamplingBy(way string) Remedy { return valued("--sampling %s", "Sampling(%q)", way) }

// SetOf replaces one constant.
func SetOf(name string) Remedy { return valued("--set %s", "Set(%q)", name) }

// SourceAs applies a recipe to a file.
func SourceAs(path string) Remedy {
	return valued("--source %s", "chancery.Changes{Sources: []string{%q}}", path)
}

// TableNumber chooses one of several tables in a file.
func TableNumber(n int) Remedy { return valued("--table %d", "chancery.Options{Table: %d}", n) }

func valued(flag, call string, value any) Remedy {
	return Remedy{Flag: fmt.Sprintf(flag, value), Call: fmt.Sprintf(call, value)}
}
