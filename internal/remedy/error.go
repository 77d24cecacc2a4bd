package remedy

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
)

// A Place is where an error lies. It prints as Text.
type Place struct {
	Text string
	File string // empty if an error further out names it
	Line int    // 0 if it is not known
}

func (p Place) String() string { return p.Text }

// File is a whole file as a place.
func File(path string) Place { return Place{Text: path, File: path} }

// Line is a line as a place, as in "line 3".
func Line(number int) Place { return Place{Text: fmt.Sprint("line ", number), Line: number} }

// A described error keeps the arguments of its message.
type described struct {
	error
	format string
	args   []any
}

func (e *described) Unwrap() error {
	if cause := errors.Unwrap(e.error); cause != nil {
		return cause
	}
	return e.error // which may wrap several
}

// Errorf is fmt.Errorf, but keeps each Remedy and Place among the arguments as data. The error speaks of flags.
func Errorf(format string, args ...any) error {
	return &described{fmt.Errorf(format, args...), format, args}
}

type unsupported struct{ error }

func (e unsupported) Unwrap() error        { return e.error }
func (e unsupported) Is(target error) bool { return target == errors.ErrUnsupported }

// Unsupported is Errorf for features that do not go together. The error is an errors.ErrUnsupported.
func Unsupported(format string, args ...any) error { return unsupported{Errorf(format, args...)} }

// At gives an error a place, and leaves its message as it is.
func At(err error, file string, line int) error {
	return Errorf("%s%w", Place{File: file, Line: line}, err)
}

// causes lists the errors that err wraps.
func causes(err error) []error {
	switch e := err.(type) {
	case interface{ Unwrap() error }:
		if cause := e.Unwrap(); cause != nil {
			return []error{cause}
		}
	case interface{ Unwrap() []error }:
		return e.Unwrap()
	}
	return nil
}

// InCalls returns the message of an error for a notebook. Users' text stays as it is, even if it looks like a flag.
func InCalls(err error) string { return AdviceInCalls(inCalls(err)) }

// withCausesInCalls looks further down where a message does not quote a cause whole, as when that joins several.
func withCausesInCalls(message string, err error) string {
	for _, cause := range causes(err) {
		if strings.Contains(message, cause.Error()) {
			message = strings.Replace(message, cause.Error(), inCalls(cause), 1)
		} else {
			message = withCausesInCalls(message, cause)
		}
	}
	return message
}

func inCalls(err error) string {
	e, ok := err.(*described)
	if !ok {
		return withCausesInCalls(err.Error(), err)
	}
	args := slices.Clone(e.args)
	for i, arg := range args {
		switch arg := arg.(type) {
		case Remedy:
			args[i] = arg.Call
		case error:
			args[i] = inCalls(arg)
		}
	}
	return fmt.Sprintf(strings.ReplaceAll(e.format, "%w", "%v"), args...)
}

// Details are an error as data, for the command's JSON.
type Details struct {
	Message string `json:"message"`
	File    string `json:"file,omitempty"`
	Line    int    `json:"line,omitempty"`
	// Remedy is the flag that the message advises. Several are joined by " or ".
	Remedy string `json:"remedy,omitempty"`
	// Unsupported says that the request combines features that do not go together.
	Unsupported bool `json:"unsupported,omitempty"`
}

// DetailsOf gathers what an error and its causes know. The innermost place counts.
func DetailsOf(err error) Details {
	d := Details{Message: err.Error()}
	var flags []string
	visit(err, func(item any) {
		switch item := item.(type) {
		case Remedy:
			if !item.mention && !slices.Contains(flags, item.Flag) {
				flags = append(flags, item.Flag)
			}
		case Advice:
			flags = append(flags, item.remedy)
		case Place:
			d.moveTo(item)
		case *fs.PathError:
			d.moveTo(File(item.Path))
		case interface{ Place() Place }:
			d.moveTo(item.Place())
		}
	})
	d.Remedy = strings.Join(flags, " or ")
	d.Unsupported = errors.Is(err, errors.ErrUnsupported)
	return d
}

func (d *Details) moveTo(place Place) {
	if place.File != "" {
		d.File = place.File
	}
	d.Line = place.Line
}

// visit calls see for an error, its arguments and its causes, from the outside in.
func visit(item any, see func(any)) {
	see(item)
	switch e := item.(type) {
	case *described:
		for _, arg := range e.args {
			visit(arg, see)
		}
	case error:
		for _, cause := range causes(e) {
			visit(cause, see)
		}
	}
}
