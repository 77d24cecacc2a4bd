package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
)

// print shows a result: the value as JSON, or else the text.
func (a *app) print(value any, text any) (err error) {
	a.progress.clear()
	if a.json {
		if wantsEvents() {
			shown(value, text).send(a.log)
		}
		a.result, err = json.Marshal(value)
		return err
	}
	_, err = fmt.Fprintln(a.out, table.Printable(fmt.Sprint(text)))
	return err
}

// say is for what is not the result.
func (a *app) say(text string) {
	a.progress.clear()
	fmt.Fprintln(a.log, table.Printable(text))
}

// warn repeats on standard error what --json puts out of sight.
func (a *app) warn(warnings []string) {
	if a.json {
		a.warnAloud(warnings)
	}
}

func (a *app) warnAloud(warnings []string) {
	for _, warning := range warnings {
		a.say("Warning: " + warning + ".")
	}
}

// asksForJSON finds --json among arguments that may be wrong in other ways.
func asksForJSON(args []string) (asked bool) {
	for _, arg := range args {
		if arg == "--" {
			break
		}
		if arg == "--json" {
			asked = true
		}
		if value, ok := strings.CutPrefix(arg, "--json="); ok {
			asked, _ = strconv.ParseBool(value)
		}
	}
	return asked
}

// writeJSON prints one object: the result, the failure, or the result with the failure as a further key.
func writeJSON(out io.Writer, result []byte, failure *remedy.Details) error {
	if failure != nil {
		details, _ := json.Marshal(failure) // of strings and a number
		members := bytes.TrimSuffix(bytes.TrimPrefix(result, []byte("{")), []byte("}"))
		if len(members) > 0 {
			members = append(members, ',')
		}
		result = fmt.Appendf(nil, `{%s"error":%s}`, members, details)
	}
	if result == nil {
		return nil
	}
	_, err := out.Write(append(result, '\n'))
	return err
}
